"""A whole fit with `calibrate: true`, 199 draws, from a data frame in memory."""

from pathlib import Path

import pandas as pd
from design import best_of

import defactor

CIGAR = ("cigar", "state", "log(sales) ~ log(price/cpi) + log(ndi/cpi)")
PWT = ("pwt", "isocode", "log(rgdpna/emp) ~ log(rnna/emp) + log(hc)")
LAGGED = (*CIGAR[:2], CIGAR[2].replace("~", "~ lag(log(sales)) +"))
JOBS = [
    (CIGAR, "bai", 1),
    (PWT, "bai", 5),
    (CIGAR, "ccemg", None),
    (LAGGED, "iv", None),
    (LAGGED, "qmle", None),
    (("pwt_unbalanced", *PWT[1:]), "bai", None),
]


def calibration():
    print("| panel | estimator | time | target |")
    print("|---|---|---|---|")
    for (name, unit, formula), estimator, target in JOBS:
        frame = pd.read_csv(Path(__file__).parents[1] / "data" / f"{name}.csv")

        def action(frame=frame, unit=unit, formula=formula, estimator=estimator):
            return defactor.fit(frame, formula, unit, "year", estimator=estimator, calibrate=True)

        seconds = best_of(action, runs=5, budget=4)[0]
        verdict = f"{target} s{', missed' * (seconds > target)}" if target else ""
        print(f"| {name} | `{estimator}` | {seconds:.2f} s | {verdict} |", flush=True)

"""What `defaults: cautious` costs, against the classic defaults."""

from functools import partial
from pathlib import Path

import pandas as pd
from default_fit import growth_with_gaps, in_turn, simulated

import defactor


def growth():
    frame = pd.read_csv(Path(__file__).parents[1] / "data" / "pwt.csv")
    formula = "log(rgdpna/emp) ~ log(rnna/emp) + log(hc)"
    return partial(defactor.fit, frame, formula, unit="isocode", time="year", tests=[])


UNBALANCED = {
    "1000 x 200, 20% missing": partial(simulated, 1000, 200, 0.2),
    "`pwt_unbalanced`": growth_with_gaps,
}
# The estimator, its panels, and the target for the cautious fit's time over the classic one's.
JOBS = [
    ("bai", {"`pwt`": growth, "1000 x 200": partial(simulated, 1000, 200)}, 4),
    ("bai", UNBALANCED, 10),
    ("ccep", UNBALANCED, 3),
    ("ccemg", UNBALANCED, 3),
    ("iv", UNBALANCED, 10),
]


def defaults():
    print("| estimator | panel | cautious | classic | ratio | target |\n|---|---|---|---|---|---|")
    for estimator, panels, target in JOBS:
        for name, make in panels.items():
            fit = partial(make(), estimator=estimator)
            own, classic = in_turn(partial(fit, defaults="cautious"), fit, runs=3, budget=4.0)
            verdict = f"{own / classic:.1f} | {target}{', missed' * (own / classic > target)}"
            print(
                f"| `{estimator}` | {name} | {own:.2f} s | {classic:.2f} s | {verdict} |",
                flush=True,
            )

"""Whole fits with `bias: bootstrap` and 199 draws, and `awz` against `bai` at the same count."""

import tracemalloc
from functools import partial
from pathlib import Path

import pandas as pd
from design import FORMULA, best_of, draw

import defactor

PANELS = {
    "cigar": ("state", "log(sales)", "log(price/cpi) + log(ndi/cpi)", 0.5),
    "pwt_unbalanced": ("isocode", "log(rgdpna/emp)", "log(rnna/emp) + log(hc)", 3),
}


def peak_megabytes(action):
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def robust():
    print("| panel | estimator | time | target | steps | peak memory at 199, 995 draws |")
    print("|---|---|---|---|---|---|")
    for name, (unit, outcome, terms, target) in PANELS.items():
        frame = pd.read_csv(Path(__file__).parents[1] / "data" / f"{name}.csv")
        for estimator in ("fe", "mg", "ccep", "ccemg", "csardl"):
            lag = "" if estimator == "csardl" else f"lag({outcome}) + "
            options = {"estimator": estimator, "bias": "bootstrap"}
            options |= {"effects": "unit"} if estimator == "mg" else {}
            fit = partial(defactor.fit, frame, f"{outcome} ~ {lag}{terms}", unit, "year", **options)
            seconds, result = best_of(fit, runs=3, budget=3)
            counts = (199, 995) if estimator == "ccemg" else ()
            memory = ", ".join(f"{peak_megabytes(partial(fit, draws=n)):.0f} MB" for n in counts)
            verdict = f"{target} s{', missed' * (seconds > target)}"
            steps = int(result.dataset["bootstrap_steps"])
            print(f"| {name} | `{estimator}` | {seconds:.2f} s | {verdict} | {steps} | {memory} |")
    fit = partial(defactor.fit, draw(1000, 200), FORMULA, tests=[])
    bai = best_of(partial(fit, estimator="bai", factors=3))[0]
    awz = best_of(partial(fit, estimator="awz", factors=2))[0]
    verdict = f"{awz / bai:.1f} times as long (target: 3{', missed' * (awz > 3 * bai)})"
    print(f"\nAt 1,000 x 200 with 3 factors, bai takes {bai:.3f} s and awz {awz:.3f} s: {verdict}.")

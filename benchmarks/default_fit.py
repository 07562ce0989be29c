"""What counting the factors adds to `bai`."""

import time
from functools import partial
from pathlib import Path

import pandas as pd
from design import FORMULA, draw

import defactor


def simulated(n, t, missing=0.0, seed=0):
    return partial(defactor.fit, draw(n, t, missing, seed), FORMULA, tests=[])


def growth_with_gaps():
    frame = pd.read_csv(Path(__file__).parents[1] / "data" / "pwt_unbalanced.csv")
    formula = "log(rgdpna/emp) ~ log(rnna/emp) + log(hc)"
    return partial(defactor.fit, frame, formula, unit="isocode", time="year", tests=[])


def in_turn(*actions, runs=7, budget=10.0):
    """The least CPU time of each. They take turns, so that a busy spell slows them alike."""
    times = []
    while len(times) < 2 or (len(times) < runs and sum(map(sum, times)) < budget):
        times.append([])
        for action in actions:
            start = time.process_time()
            action()
            times[-1].append(time.process_time() - start)
    return [min(each) for each in zip(*times, strict=True)]


# The panel, its draws, the count that is given, and the target for the default's time over that.
JOBS = [
    ("1000 x 200", [partial(simulated, 1000, 200, 0, seed) for seed in range(3)], 2, 4),
    ("the same, 20% missing", [partial(simulated, 1000, 200, 0.2, s) for s in range(3)], 2, 12),
    ("5000 x 500", [partial(simulated, 5000, 500)], 2, 2.5),
    ("`pwt_unbalanced`", [growth_with_gaps], 1, 6),
]


def default():
    """Of several draws, the row shows the one with the worst ratio."""
    print("| panel | default | count given | ratio | target |\n|---|---|---|---|---|")
    for name, draws, count, target in JOBS:
        fits = (make() for make in draws)
        times = [in_turn(fit, partial(fit, factors=count)) for fit in fits]
        counted, given = max(times, key=lambda pair: pair[0] / pair[1])
        verdict = f"{counted / given:.1f} | {target}{', missed' * (counted / given > target)}"
        print(f"| {name} | {counted:.2f} s | {given:.3f} s | {verdict} |", flush=True)

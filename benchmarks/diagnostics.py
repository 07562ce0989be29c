"""What the tests cost: simulated nulls, memory over pairs of units, and the default cdw_plus."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from design import FORMULA, best_of, draw

import defactor
from defactor.diagnostics import cips, granger, ips
from defactor.methods.diagnostics.nulls import DRAWS, Nulls
from defactor.model.series import Series


def output_per_worker(name):
    frame = pd.read_csv(Path(__file__).parents[1] / "data" / f"{name}.csv")
    frame["y"] = np.log(frame["rgdpna"] / frame["emp"])
    grid = frame.pivot(index="isocode", columns="year", values="y")
    return Series(grid.to_numpy(), grid.index.to_numpy(), grid.shape[1])


def bootstraps():
    frame = pd.read_csv(Path(__file__).parents[1] / "data" / "pwt.csv")
    y = output_per_worker("pwt")
    capital = frame.assign(k=np.log(frame["rnna"] / frame["emp"]))
    grid = capital.pivot(index="isocode", columns="year", values="k")
    x = Series(grid.to_numpy(), y.units, y.n_periods)
    model = {"unit": "isocode", "time": "year", "estimator": "fe", "tests": ["westerlund"]}
    formula = "log(rgdpna/emp) ~ log(rnna/emp) + log(hc)"
    jobs = (
        ("`ips` of one series", 2, lambda: ips.pretest(y, Nulls(999, 0))),
        (
            "`granger` of one pair, both ways and with `averages`,",
            2,
            lambda: granger.pretest(x, y, Nulls(999, 0)),
        ),
        (
            "`fe` with `westerlund` and two regressors",
            5,
            lambda: defactor.fit(frame, formula, **model),
        ),
    )
    for job, target, function in jobs:
        print(f"| {job} in `pwt`, 999 draws | {best_of(function, 2)[0]:.1f} s | {target} s |")


def diagnostics():
    print("| job | measured | target |\n|---|---|---|")
    for name, target in (("pwt", 1), ("pwt_unbalanced", 3)):
        series = output_per_worker(name)
        seconds = best_of(lambda series=series: cips.pretest(series, Nulls(DRAWS, 0)), 3)[0]
        print(f"| `cips` of one series in `{name}`, 1,999 draws | {seconds:.1f} s | {target} s |")

    bootstraps()
    panel = draw(100, 50)
    with_it, without = np.min(
        [
            [
                best_of(lambda o=o: defactor.fit(panel, FORMULA, estimator="ccemg", **o))[0]
                for o in ({}, {"tests": ["wald", "cd"]})
            ]
            for _ in range(10)
        ],
        axis=0,
    )
    added = f"{with_it / without - 1:.0%} of {1000 * without:.0f} ms"
    print(f"| what `cdw_plus` adds to `ccemg` at 100 x 50 | {added} | 50% |")

    # Fixed effects leave the factors in, so most pairs stand out, which is the dearest case.
    tests = ["cd", "cdw", "cdw_plus", "exponent"]
    for missing in (0.0, 0.1):
        panel = draw(5000, 100, missing)
        tracemalloc.start()
        seconds = best_of(lambda p=panel: defactor.fit(p, FORMULA, estimator="fe", tests=tests), 1)[
            0
        ]
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        job = f"`fe` with the four tests over pairs, 5,000 x 100, {missing:.0%} missing"
        print(f"| {job} | {peak:.0f} MB, {seconds:.1f} s | 500 MB |", flush=True)

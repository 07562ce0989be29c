"""The counterfactual estimator beside pyfector, in one run on one thread."""

from functools import partial

import numpy as np
import pandas as pd
from default_fit import in_turn

import defactor


def staggered(n=500, t=40, treated=150, dates=15):
    rng = np.random.default_rng(0)
    common = rng.normal(size=(n, 2)) @ rng.normal(size=(2, t))
    x1, x2 = common / 2 + rng.normal(size=(2, n, t))
    unit, period = np.indices((n, t))
    d = (unit < treated) & (period >= t - 1 - dates + unit % dates)
    y = x1 + x2 + common + d + rng.normal(size=(n, t))
    columns = {"id": unit, "year": period, "y": y, "x1": x1, "x2": x2, "d": d * 1}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def counterfactual():
    import pyfector

    frame = staggered()
    keys = {"unit": "id", "time": "year", "estimator": "counterfactual", "treatment": "d"}
    ours = partial(defactor.fit, frame, "y ~ x1 + x2", **keys)
    columns = {"Y": "y", "D": "d", "index": ("id", "year"), "X": ["x1", "x2"]}
    theirs = partial(pyfector.fect, frame, **columns, method="ife", se=True, nboots=200, n_jobs=1)
    given = partial(ours, factors=2, controls="untreated")
    print("| job | defactor | pyfector | ratio | target |\n|---|---|---|---|---|")
    for name, own, other, target in (
        ("the default", ours, partial(theirs, r=(0, 5), CV=True), 0.1),
        ("`factors: 2`, `controls: untreated`", given, partial(theirs, r=2, CV=False), 0.75),
    ):
        a, b = in_turn(own, other, runs=2)
        verdict = f"{a / b:.2f} | {target}{', missed' * (a / b > target)}"
        print(f"| {name} | {a:.2f} s | {b:.1f} s | {verdict} |", flush=True)

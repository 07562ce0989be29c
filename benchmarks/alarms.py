"""python benchmarks/alarms.py [REPLICATIONS]: the tables of docs/methods/warnings.md.

How often each warning about the model fires on well-behaved panels, and the size of the IV
tests as instruments become many or weak.
"""

import os
import sys
import warnings
from collections import Counter

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import xarray as xr

import defactor

PHRASES = {
    "the outcome's past is found in the data": ("The data show", "nearly equals", " equals lag("),
    "the outcome's future": ("the outcome's future",),
    "more factors": ("With more factors", "With one more factor"),
    "few units identify a slope": ("Few units identify",),
    "a common regressor, or period dummies": ("common to all units", "period dummies"),
    "a unit is dropped": ("Dropped",),
    "the kinds of averages differ": ("gap_averages",),
    "weak instruments": ("weak instruments",),
    "many instruments": ("many instruments",),
    "units of measurement": ("times as much as",),
    "ties": ("many ties",),
}
STATIC, DYNAMIC = "y ~ x0 + x1", "y ~ lag(y) + x0 + x1"
MODELS = [
    *((name, STATIC, 0.0, {}) for name in ("mg", "bai", "quantile")),
    ("fe", STATIC, 0.0, {"effects": "unit"}),
    *((name, STATIC, 0.2, {}) for name in ("ccep", "ccemg")),
    *((name, DYNAMIC, 0.0, {}) for name in ("iv", "ivmg", "ccemg")),
]


def draw(rng, n, t, regressors, persistence, missing=0.0, slope=1.0):
    """Two factors with loadings of mean one, no unit constants, and one slope on x0 and x1."""
    factors = rng.normal(size=(2, t + 20))
    series = rng.normal(1, 1, (regressors + 1, n, 2)) @ factors
    series += rng.normal(size=series.shape)
    y, *x = series
    for period in range(1, t + 20):
        y[:, period] += persistence * y[:, period - 1] + slope * sum(x[:2])[:, period]
    y[rng.random(y.shape) < missing] = np.nan
    columns = {"y": y} | {f"x{j}": values for j, values in enumerate(x)}
    variables = {name: (("unit", "time"), values[:, 20:]) for name, values in columns.items()}
    return xr.Dataset(variables, {"unit": range(n), "time": range(t)})


def false_alarms(replications, n=60, t=40):
    print(f"| fit, {n} x {t} | warnings and notes that fired, per cent |\n|---|---|")
    for estimator, formula, missing, options in MODELS:
        rng, fired = np.random.default_rng(0), Counter()
        for _ in range(replications):
            panel = draw(rng, n, t, 2, 0.5 * (formula == DYNAMIC), missing)
            result = defactor.fit(panel, formula, estimator=estimator, tests=[], **options)
            said = result.dataset.attrs["warnings"] + result.dataset.attrs["notes"]
            fired.update(k for k, phrases in PHRASES.items() if any(p in said for p in phrases))
        shares = [f"{name} {100 * count / replications:.0f}" for name, count in fired.items()]
        kind = "dynamic" if formula == DYNAMIC else "with gaps" if missing else "static"
        print(f"| `{estimator}`, {kind} | {'; '.join(shares) or 'none'} |", flush=True)


def many_instruments(replications, n=60):
    print(f"\n| instruments for {n} units | size of a 5% test, per cent |\n|---|---|")
    for count in (2, 4, 6, 10):
        rng, rejected = np.random.default_rng(count), []
        groups = {"variables": [f"x{j}" for j in range(count)], "factors": 2}
        for _ in range(replications):
            panel = draw(rng, n, 25, count, 0.5)
            fit = defactor.fit(
                panel, DYNAMIC, estimator="iv", factors=2, instruments=groups, tests=[]
            )
            tidy = fit.tidy()
            rejected += list((tidy["conf_low"] > [0.5, 1, 1]) | (tidy["conf_high"] < [0.5, 1, 1]))
        print(f"| {3 * count} | {100 * np.mean(rejected):.0f} |", flush=True)


def weak_in_units(replications, n=60, t=40):
    print(f"\n| slopes of x, {n} x {t} | median F | size for lag(y) | warned |\n{'|---' * 4}|")
    for slope in (0.15, 0.5, 0.7, 1, 2):
        rng, found = np.random.default_rng(0), []
        for _ in range(replications):
            panel = draw(rng, n, t, 2, 0.5, slope=slope)
            fit = defactor.fit(panel, DYNAMIC, estimator="ivmg", tests=[]).dataset.isel(term=0)
            missed = not fit["conf_low"] < 0.5 < fit["conf_high"]
            found.append(
                [fit["first_stage_f"], missed, "weak instruments" in fit.attrs["warnings"]]
            )
        f, size, warned = np.mean(np.array(found, dtype=float), axis=0)
        print(f"| {slope} | {f:.1f} | {100 * size:.0f} | {100 * warned:.0f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", defactor.DefactorWarning)
    replications = int(sys.argv[1]) if sys.argv[1:] else 200
    false_alarms(replications)
    many_instruments(replications)
    weak_in_units(replications)

"""The real panels with their standard specifications, and invented ones."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import defactor

ROOT = Path(__file__).parents[1]
TEST_DATA = ROOT / "tests" / "data"
GROWTH = "log(rgdpna/emp) ~ log(rnna/emp) + log(hc)"
FORMULAS = {
    "pwt": GROWTH,
    "pwt_unbalanced": GROWTH,
    "cigar": "log(sales) ~ log(price/cpi) + log(ndi/cpi)",
    "produc": "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp",
}
BALANCED = ("pwt", "cigar", "produc")


@cache
def real(name):
    return pd.read_csv(ROOT / "data" / f"{name}.csv")


def fit_real(name, formula=None, **options):
    unit = "isocode" if name.startswith("pwt") else "state"
    return defactor.fit(real(name), formula or FORMULAS[name], unit=unit, time="year", **options)


def invented(n=30, t=20, seed=0, noise=1.0):
    """y = x1 - 2 x2 + unit and time effects + two factors, on which the x load too."""
    rng = np.random.default_rng(seed)
    factors, loadings = rng.normal(size=(2, t)), rng.normal(size=(n, 2))
    additive = rng.normal(size=(n, 1)) + rng.normal(size=t)
    x = (loadings + rng.normal(size=(2, n, 2))) @ factors + additive + rng.normal(size=(2, n, t))
    y = x[0] - 2 * x[1] + additive + loadings @ factors + noise * rng.normal(size=(n, t))
    ids = {"id": np.repeat(np.arange(1, n + 1), t), "year": np.tile(np.arange(2000, 2000 + t), n)}
    return pd.DataFrame({**ids, "y": y.ravel(), "x1": x[0].ravel(), "x2": x[1].ravel()})


def fit(frame, formula="y ~ x1 + x2", **options):
    return defactor.fit(frame, formula, **{"unit": "id", "time": "year", **options})


def grid(frame, column):
    return frame.pivot(index="id", columns="year", values=column).to_numpy()


def numbers(text):
    return np.array(text.split(), dtype=float)


def assert_printed(actual, printed):
    """Equal to every digit of `printed`, allowing one unit in the last for its rounding."""
    words = printed.split()
    units = np.array([10.0 ** -len(word.partition(".")[2]) for word in words])
    actual = np.atleast_1d(np.asarray(actual, dtype=float))[: len(words)]
    assert actual.shape == units.shape
    assert (np.abs(actual - numbers(printed)) <= units).all(), f"{actual} is not {printed}"


def row(result, test):
    return result.tests().set_index("test").loc[test]


def warned(result, phrase):
    return any(phrase in warning for warning in result.warnings)

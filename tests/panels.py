"""The real panels with their standard specifications, and invented ones."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import defactor
from defactor.simulation.unbalanced import unbalanced_panel
from defactor.stages import catalogue

# The estimators that need no more than a formula. That of treatment effects has tests of its own.
ESTIMATORS = [
    name for name in catalogue.ESTIMATORS if not catalogue.find_estimator(name).traits.imputes
]
ROOT = Path(__file__).parents[1]
TEST_DATA = ROOT / "tests" / "data"
# Data that may not be redistributed. Tests are skipped without them.
OUTSIDE_DATA = ROOT.parent / "shared" / "data"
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


def faint(n=14, t=10, seed=0, gaps=0.0):
    """Slopes of a few standard errors, so that no p-value is 0, and unequal error variances."""
    frame, rng = invented(n, t, seed, noise=0), np.random.default_rng(seed + 1000)
    spread = np.outer(rng.uniform(0.3, 0.9, n), np.linspace(0.6, 1.4, t)).ravel()
    frame["y"] += -0.85 * frame["x1"] + 1.9 * frame["x2"] + spread * rng.normal(size=n * t)
    return frame[rng.random(n * t) >= gaps]


def autoregressive(n=30, t=16, seed=0, gaps=0.0):
    """`invented`, with 0.4 times last period's outcome added."""
    frame = invented(n, t, seed, noise=0.5)
    y = grid(frame, "y").copy()
    for period in range(1, t):
        y[:, period] += 0.4 * y[:, period - 1]
    return frame.assign(y=y.ravel())[np.random.default_rng(seed + 1000).random(n * t) >= gaps]


def trending(missing="holes", n=24, t=30, **options):
    """An unbalanced panel with trending factors, each unit's size, and a common series oil."""
    frame = unbalanced_panel(n, t, "trending", missing, **options).to_dataframe().reset_index()
    frame = frame.rename(columns={"time": "year"}).assign(id=lambda f: f["unit"].astype(int))
    return frame.assign(size=1.0 + frame["id"] % 5, oil=np.sin(frame["year"]))


def arrays(frame, regressors=("x1", "x2")):
    """y (unit, time) and x (unit, time, regressor), with NaN in the gaps."""
    return grid(frame, "y"), np.stack([grid(frame, name) for name in regressors], axis=2)


def variant(result, test, name):
    """The statistic, df and p-value of a row that `tests()` leaves to `dataset`."""
    data = result.dataset
    at = (data["test"].values == test) & (data["test_variant"].values == name)
    return [data[f"test_{column}"].values[at].item() for column in ("statistic", "df", "p_value")]


@cache
def cigar():
    """Cigar with its standard terms as columns y, x and z, and ready-made lags and changes."""
    frame = real("cigar").rename(columns={"state": "id"})
    frame = frame.assign(
        y=np.log(frame["sales"]),
        x=np.log(frame["price"] / frame["cpi"]),
        z=np.log(frame["ndi"] / frame["cpi"]),
    )
    earlier = frame.groupby("id")[["y", "x"]].shift
    frame = frame.assign(ylag=earlier()["y"], ylag2=earlier(2)["y"], xlag=earlier()["x"])
    made = "g = y - ylag; dx = x - xlag; ec = y - x; eclag = ylag - xlag; glag = ylag - ylag2"
    return frame.eval(made.replace("; ", "\n"))


def slopes(result):
    return result.tidy()["estimate"].to_numpy()


def noted(result, phrase):
    return phrase in " ".join(result.summary().split())


@cache
def gapped_cigar():
    """With 63 rows blank, and the neighbours' price as w."""
    frame = cigar().assign(w=lambda frame: np.log(frame["pimin"] / frame["cpi"]))
    frame.loc[(frame["id"] + frame["year"]) % 23 == 0, ["y", "x", "z", "w"]] = np.nan
    return frame[["id", "year", "y", "x", "z", "w", "pop"]]


def assert_estimates(result, estimates, errors=""):
    """The first rows, within 1e-6."""
    for column, text in (("estimate", estimates), ("std_error", errors)):
        expected = numbers(text)
        np.testing.assert_allclose(result.tidy()[column][: len(expected)], expected, 0, 1e-6)

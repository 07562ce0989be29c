"""Published means and variances of test statistics under the null, which `moments.csv` holds.

The `ips` rows are from Im, Pesaran and Shin (2003), the `cadf` rows from Pesaran (2003), and the
others from Westerlund (2007), as plm and the Stata commands pescadf and xtwest tabulate them.
"""

from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd

from defactor.typedefs import Array

MAX_IPS_LAGS = 8
MAX_WESTERLUND_REGRESSORS = 6


@cache
def _table(test: str, terms: int) -> pd.DataFrame:
    with files(__package__).joinpath("moments.csv").open(encoding="utf-8") as file:
        table = pd.read_csv(file)
    deterministic = ("none", "intercept", "trend")[terms]
    return table[(table["test"] == test) & (table["deterministic"] == deterministic)]


def ips_moments(terms: int, lags: int, rows: Array) -> Array:
    """Return the mean and the variance (2, unit) of the t ratios of regressions on `rows` rows."""
    table = _table("ips", terms)
    table = table[table["lags"] == min(lags, MAX_IPS_LAGS)].sort_values("periods")
    return np.array([np.interp(rows, table["periods"], table[n]) for n in ("mean", "variance")])


def cadf_moments(terms: int, periods: Array) -> Array:
    """Return the same for CADF t ratios, from the next larger panel that the table has."""
    table = _table("cadf", terms)
    sizes = np.unique(table["units"])
    size = sizes[min(int(np.searchsorted(sizes, len(periods))), len(sizes) - 1)]
    table = table[table["units"] == size].sort_values("periods")
    positions = np.searchsorted(table["periods"], periods).clip(max=len(table) - 1)
    return np.asarray(table[["mean", "variance"]].to_numpy()[positions].T)


def westerlund_moments(statistic: str, terms: int, regressors: int) -> Array:
    """Return the asymptotic mean and variance of `gt`, `ga`, `pt` or `pa`."""
    table = _table(statistic, terms)
    return np.asarray(table[table["regressors"] == regressors][["mean", "variance"]].to_numpy()[0])

"""What a test returns, and the table in which the test stage stores it."""

from dataclasses import dataclass
from math import nan

import xarray as xr

from defactor.errors import NotApplicableError
from defactor.model.checks import fits_exactly


@dataclass(frozen=True)
class Row:
    statistic: float = nan
    p_value: float = nan
    df: float = nan
    distribution: str = ""
    note: str = ""
    quantile: float = nan
    variant: str = ""  # empty for the row that `tests()` shows


@dataclass(frozen=True)
class Outcome:
    null: str
    rows: list[Row]
    details: xr.Dataset | None = None  # with any warnings and notes


NO_NOISE = "The model fits exactly, so its residuals are only rounding error."


def require_noise(corrected: xr.Dataset) -> None:
    if fits_exactly(corrected):
        raise NotApplicableError(NO_NOISE)

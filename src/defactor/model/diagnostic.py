"""What a test declares, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import nan
from typing import Any

import xarray as xr

from defactor.errors import NotApplicableError
from defactor.formatting import p_phrase
from defactor.model.checks import fits_exactly
from defactor.model.estimator import Tables, Traits


def size_of(level: float) -> float:
    """1 - level, rounded: in floats 1 - 0.9 is below 0.1, and a bootstrap p-value can be 0.1."""
    return round(1 - level, 12)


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
    rows: list[Row]
    details: xr.Dataset | None = None  # with any warnings and notes
    null: str = ""  # where it depends on the options


# Of the estimators that it is given by name, those that would run on the model.
Runnable = Callable[..., list[str]]


@dataclass(frozen=True)
class Need:
    """A condition on the estimator, and the reason that is given where it fails."""

    holds: Callable[[Traits], bool]
    reason: str


@dataclass(frozen=True)
class Reading:
    """What follows "the test" in a sentence, after a rejection and after none."""

    rejected: str
    not_rejected: str

    def __call__(self, rows: Sequence[Row], null: str, size: float) -> str:
        p_value = rows[0].p_value
        return f"({p_phrase(p_value)}) {self.rejected if p_value <= size else self.not_rejected}"


@dataclass(frozen=True)
class Diagnostic:
    """A test. `run` has the signature of a stage function, and returns an `Outcome`."""

    null: str
    run: Callable[..., Outcome]
    # From its stored rows, the one shown first, its null and the size, to its verdict in words.
    reading: Callable[[Sequence[Row], str, float], str]
    needs: tuple[Need, ...] = ()
    balanced: str | None = None  # the artifact, if any, whose sample must have no gaps
    # Work that several tests have in common. It is done once, and `run` takes it as `shared`.
    shared: Callable[..., Any] | None = None
    tables: Tables = field(default_factory=dict)
    # As in `Traits`, for its statistic on a fit that has the trait.
    scale_free: bool = True
    level_free: bool = True

    def objection(self, traits: Traits) -> str | None:
        return next((need.reason for need in self.needs if not need.holds(traits)), None)


NOT_POOLING = "This is not evidence for pooling: the test can have little power."
NO_NOISE = "The model fits exactly, so its residuals are only rounding error."


NO_TERMS = "The formula has no regressor."


def require_plain(design: xr.Dataset, corrected: xr.Dataset, test: str) -> None:
    """For a test of the units' slopes that takes the units as independent and alike."""
    if not design.sizes["term"]:
        raise NotApplicableError(NO_TERMS)
    if "weights" in design or "cluster" in corrected.attrs:
        raise NotApplicableError(
            f"{test} treats the units as independent and of equal weight, so it does not go with "
            "`weights` or `cluster`."
        )


def require_noise(corrected: xr.Dataset) -> None:
    if fits_exactly(corrected):
        raise NotApplicableError(NO_NOISE)

"""One variable as the tests take it, and the rule by which they leave units out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from defactor.errors import NotApplicableError, counted, listing
from defactor.model.sample import Sample
from defactor.numerics.lags import centred, period_means
from defactor.numerics.regression import integer_root
from defactor.typedefs import Array

SPARE_ROWS, LEAST_UNITS = 4, 10
# Beside the variation within units. Loose enough for data that were stored in single precision.
ALIKE = 1e-5


@dataclass(frozen=True)
class Series:
    values: Array  # (unit, time) on the whole calendar, so that no lag crosses a gap; NaN there
    units: Array
    n_periods: int  # those of the sample, which set the default number of lags
    differenced: bool = False

    @classmethod
    def of(cls, values: Array, sample: Sample) -> "Series":
        return cls(on_calendar(values, sample), sample.units, int(sample.cells.any(axis=0).sum()))

    @cached_property
    def seen(self) -> Array:
        return ~np.isnan(self.values)

    @property
    def filled(self) -> Array:
        return np.where(self.seen, self.values, 0.0)

    @property
    def lacks_period_means(self) -> bool:
        """Whether they are all alike, as when they have been subtracted."""
        spread = np.sqrt(np.mean(centred(self.values, self.seen) ** 2))
        means = period_means(self.values)
        means = means[~np.isnan(means)]
        return len(means) > 1 and bool(np.ptp(means) < ALIKE * spread)

    def require_period_means(self) -> None:
        if self.lacks_period_means:
            raise NotApplicableError(
                "Its period means do not vary, as when they have been subtracted. Use the raw "
                "series."
            )

    def changes(self) -> "Series":
        return replace(self, values=np.diff(self.values), differenced=True)

    def lags(self, test_lags: Sequence[int] | None) -> list[int]:
        return list(dict.fromkeys(test_lags or [integer_root(self.n_periods, 4)]))

    def left_out(self, usable: Array, columns: int, remedy: str) -> str:
        """A sentence that names the units which are not usable. Refuses if too few are."""
        needs = (
            f"{columns + SPARE_ROWS} usable periods and full rank, for a regression on "
            f"{counted(columns, 'column')}"
        )
        if len(usable) < LEAST_UNITS:
            raise NotApplicableError(f"It needs {LEAST_UNITS} units, and has {len(usable)}.")
        if usable.sum() < max(LEAST_UNITS, len(usable) / 2):
            raise NotApplicableError(
                f"Only {usable.sum():,} of {len(usable):,} units have {needs}. It needs half of "
                f"them, and at least {LEAST_UNITS}. {remedy}".strip()
            )
        if usable.all():
            return ""
        gone = self.units[~usable]
        return f"Left out {counted(len(gone), 'unit')} without {needs}: {listing(gone, 30)}."


def on_calendar(values: Array, sample: Sample) -> Array:
    """From the sample's first period to its last, with NaN in every cell outside the sample."""
    used = np.asarray(sample.cells.any(axis=0))
    place = sample.period[used] - sample.period[used][0]
    values = np.where(sample.cells, values, np.nan)
    if place[-1] + 1 == len(used) and used.all():
        return values
    spread = np.full((*values.shape[:-1], place[-1] + 1), np.nan)
    spread[..., place] = values[..., used]
    return spread


def long_enough(rows: Array, columns: int) -> Array:
    return np.asarray(rows.sum(axis=1) >= columns + SPARE_ROWS)


def by_unit(values: Array, usable: Array) -> Array:
    """The usable units' values among all the units, with NaN for the others."""
    every = np.full((len(usable), *values.shape[1:]), np.nan)
    every[usable] = values
    return every

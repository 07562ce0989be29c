"""One variable in the form that the tests take, and the rules by which they leave units out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from defactor.errors import NotApplicableError, counted, listing
from defactor.model.sample import Sample
from defactor.numerics.lags import centred, period_means
from defactor.numerics.regression import integer_root
from defactor.typedefs import Array, LagOrders

SPARE_ROWS = 4  # the residual degrees of freedom that a unit's regression must have
MIN_UNITS = 10
# Period means are constant if their range is below this share of the standard deviation within
# units. It is loose enough for data that were stored in single precision.
CONSTANT_MEANS_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Series:
    """One variable on the full calendar, so that a lag never reaches across a gap."""

    values: Array  # (unit, time), with NaN in the gaps
    units: Array
    n_periods: int  # the number of periods in the sample, which sets the default lag order
    differenced: bool = False

    @classmethod
    def of(cls, values: Array, sample: Sample) -> "Series":
        """Return the series of these (unit, time) values within the sample."""
        return cls(on_calendar(values, sample), sample.units, int(sample.mask.any(axis=0).sum()))

    @cached_property
    def seen(self) -> Array:
        """The mask of the observations that are present."""
        return ~np.isnan(self.values)

    @property
    def filled(self) -> Array:
        """The values with 0 in the gaps."""
        return np.where(self.seen, self.values, 0.0)

    @property
    def lacks_period_means(self) -> bool:
        """Whether the period means are all the same, as when they have been subtracted."""
        spread = np.sqrt(np.mean(centred(self.values, self.seen) ** 2))
        means = period_means(self.values)
        means = means[~np.isnan(means)]
        return len(means) > 1 and bool(np.ptp(means) < CONSTANT_MEANS_TOLERANCE * spread)

    def require_period_means(self) -> None:
        """Refuse a series whose period means do not vary."""
        if self.lacks_period_means:
            raise NotApplicableError(
                "Its period means do not vary, as when they have been subtracted. Use the raw "
                "series."
            )

    def changes(self) -> "Series":
        """Return the first differences."""
        return replace(self, values=np.diff(self.values), differenced=True)

    def lags(self, test_lags: LagOrders) -> list[int]:
        """Return the distinct lag orders to test with.

        The default is floor(T^(1/4)). A test that cannot use a criterion keeps it.
        """
        given = None if isinstance(test_lags, str) else test_lags
        return list(dict.fromkeys(given or [integer_root(self.n_periods, 4)]))

    def exclusion_note(
        self,
        usable: Array,
        columns: int,
        remedy: str,
        least: int = MIN_UNITS,
        spare: int = SPARE_ROWS,
    ) -> str:
        """Return a sentence that names the units that are not `usable`, or "" if all are.

        Raise `NotApplicableError`, ending with `remedy`, if too few are usable. `columns` is the
        number of regressors in each unit's regression, which needs `spare` more rows than that.
        The test needs at `least` so many units.
        """
        needs = (
            f"{columns + spare} usable periods and full rank, for a regression on "
            f"{counted(columns, 'column')}"
        )
        if len(usable) < least:
            raise NotApplicableError(f"It needs {least} units, and has {len(usable)}.")
        if usable.sum() < max(least, len(usable) / 2):
            raise NotApplicableError(
                f"Only {usable.sum():,} of {len(usable):,} units have {needs}. It needs half of "
                f"them, and at least {least}. {remedy}".strip()
            )
        if usable.all():
            return ""
        excluded = self.units[~usable]
        return (
            f"Left out {counted(len(excluded), 'unit')} without {needs}: {listing(excluded, 30)}."
        )


def on_calendar(values: Array, sample: Sample) -> Array:
    """Place values (..., unit, time) on the full calendar, with NaN outside the sample.

    The result runs from the sample's first period to its last.
    """
    used = np.asarray(sample.mask.any(axis=0))
    position = sample.period[used] - sample.period[used][0]
    values = np.where(sample.mask, values, np.nan)
    if position[-1] + 1 == len(used) and used.all():
        return values
    full = np.full((*values.shape[:-1], position[-1] + 1), np.nan)
    full[..., position] = values[..., used]
    return full


def long_enough(rows: Array, columns: int) -> Array:
    """Return which units of the mask `rows` have enough observations for `columns` regressors."""
    return np.asarray(rows.sum(axis=1) >= columns + SPARE_ROWS)


def by_unit(values: Array, usable: Array) -> Array:
    """Expand the values of the usable units to all units, with NaN for the others."""
    padded = np.full((len(usable), *values.shape[1:]), np.nan)
    padded[usable] = values
    return padded

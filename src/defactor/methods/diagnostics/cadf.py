"""Cross-sectionally augmented Dickey-Fuller (CADF) statistics, for cips and cointegration.

Throughout, `terms` is the number of deterministic terms, from 0 to 2.
"""

from collections.abc import Callable

import numpy as np

from defactor.artifact import Fields
from defactor.errors import NotApplicableError
from defactor.methods.diagnostics.entries import sentences
from defactor.methods.diagnostics.nulls import SIZES, Nulls, lower_tail
from defactor.model.diagnostic import Entry, Row
from defactor.model.series import Series, by_unit, long_enough
from defactor.numerics.diagnostics.unit_roots import BOUNDS, DickeyFuller, independent
from defactor.numerics.lags import centred
from defactor.typedefs import Array, Deterministic

MAX_SIMULATED_UNITS = 200
TERMS = ("no deterministic terms", "an intercept", "an intercept and a trend")


def count_terms(deterministic: Deterministic, series: Series) -> int:
    """Return the number of deterministic terms. A differenced series has one fewer."""
    return max(("none", "intercept", "trend").index(deterministic) - series.differenced, 0)


def regression_on(seen: Array, lags: int, terms: int) -> DickeyFuller:
    """Return the Dickey-Fuller regression for a panel with this mask of observations."""
    return DickeyFuller(seen[:, 1:] & seen[:, :-1], lags, terms)


def rescaled(values: Array, seen: Array, terms: int) -> tuple[Array, Array]:
    """Return the series divided by the root mean square of its changes, and that divisor.

    The gaps are filled with 0. Each unit is centred too if the regression has an intercept, since
    that does not change its t ratio.
    """
    changes = np.nan_to_num(np.diff(values))
    scale = np.sqrt((changes**2).mean(axis=(-2, -1), keepdims=True)) if changes.size else np.ones(1)
    scale = np.where(scale > 0, scale, 1.0)
    return (centred(values, seen) if terms else np.where(seen, values, 0.0)) / scale, scale


def usable_units(
    series: Series,
    regression: DickeyFuller,
    columns: int,
    regular: Callable[[Array], Array],
    remedy: str,
) -> tuple[Array, str]:
    """Return a mask of the units that can be tested, and a sentence that names the others.

    `regular` takes a mask of units, and returns which of those have a regression of full rank.
    Dropping a unit changes the averages, so the check is repeated until no unit is dropped.
    """
    usable = long_enough(regression.rows, columns)
    while True:
        note = series.exclusion_note(usable, columns, remedy)
        if (kept := regular(usable)).all():
            return usable, note
        usable[usable] = kept


def require_independent(common: Array, rows: Array) -> None:
    """Refuse common regressors (1, column, row) that are collinear on the rows that are used."""
    if not independent(common[0][:, rows.any(axis=0)]):
        raise NotApplicableError(
            "The cross-section averages are constant or collinear, as when period means have been "
            "subtracted. Use the raw series."
        )


def simulation_mask(seen: Array) -> Array:
    """Return the mask of observations on which the null distribution is simulated.

    It has at most `MAX_SIMULATED_UNITS` units, spread evenly over the patterns of gaps. They are
    sorted by pattern, so that the units' names and order do not affect the result.
    """
    order = np.lexsort((*np.packbits(seen, axis=1).T, seen.sum(axis=1)))
    count = min(len(seen), MAX_SIMULATED_UNITS)
    return seen[order[np.linspace(0, len(seen) - 1, count).round().astype(int)]]


def mean_ratio(ratios: Array, terms: int, truncated: bool) -> Array:
    """Return the mean of the units' t ratios, clipped to Pesaran's bounds if `truncated`."""
    return (ratios.clip(*BOUNDS[terms]) if truncated else ratios).mean(axis=-1)


def cadf_entry(
    name: str,
    ratios: Array,
    usable: Array,
    null: Array,
    nulls: Nulls,
    terms: int,
    truncated: bool,
    note: str,
) -> Entry:
    """Return the statistic, its p-value and its critical values, given simulated draws `null`."""
    statistic, points = float(mean_ratio(ratios, terms, truncated)), np.quantile(null, SIZES)
    truncation = ", and is truncated" if truncated else ""
    how = (
        f"It has {TERMS[terms]}{truncation}. The 1, 5 and 10% points of "
        f"{nulls.source} are {points[0]:.2f}, {points[1]:.2f} and {points[2]:.2f}."
    )
    fields: Fields = {
        f"{name}_unit_t": ("unit", by_unit(ratios, usable), "each unit's t ratio, not truncated"),
        **{
            f"{name}_critical_{100 * size:g}": ("", point, f"the simulated {size:.0%} point")
            for size, point in zip(SIZES, points, strict=True)
        },
    }
    p_value = lower_tail(statistic, null)
    row = Row(statistic, p_value, distribution=nulls.source, note=sentences(how, note))
    return Entry(row, fields, nulls.warnings)

"""The mean of cross-sectionally augmented Dickey-Fuller ratios, for cips and cointegration."""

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

MOST_SIMULATED = 200
TERMS = ("no deterministic terms", "an intercept", "an intercept and a trend")


def count_terms(deterministic: Deterministic, series: Series) -> int:
    """One fewer for a difference."""
    return max(("none", "intercept", "trend").index(deterministic) - series.differenced, 0)


def regression_on(seen: Array, lags: int, terms: int) -> DickeyFuller:
    return DickeyFuller(seen[:, 1:] & seen[:, :-1], lags, terms)


def conditioned(values: Array, seen: Array, terms: int) -> tuple[Array, Array]:
    """Series with 0 in the gaps, centred if that is harmless, over the size of their changes."""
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
    """A unit that is left out leaves the averages too, so the others are then checked again."""
    usable = long_enough(regression.rows, columns)
    while True:
        note = series.left_out(usable, columns, remedy)
        if (kept := regular(usable)).all():
            return usable, note
        usable[usable] = kept


def require_independent(common: Array, rows: Array) -> None:
    if not independent(common[0][:, rows.any(axis=0)]):
        raise NotApplicableError(
            "The cross-section averages are constant or collinear, as when period means have been "
            "subtracted. Use the raw series."
        )


def simulated_cells(seen: Array) -> Array:
    """The cells of the units that the null is drawn for, in an order that names do not affect."""
    order = np.lexsort((*np.packbits(seen, axis=1).T, seen.sum(axis=1)))
    count = min(len(seen), MOST_SIMULATED)
    return seen[order[np.linspace(0, len(seen) - 1, count).round().astype(int)]]


def mean_ratio(ratios: Array, terms: int, truncated: bool) -> Array:
    return (ratios.clip(*BOUNDS[terms]) if truncated else ratios).mean(axis=-1)


def entry_of(
    name: str,
    ratios: Array,
    usable: Array,
    null: Array,
    nulls: Nulls,
    terms: int,
    truncated: bool,
    note: str,
) -> Entry:
    statistic, points = float(mean_ratio(ratios, terms, truncated)), np.quantile(null, SIZES)
    how = (
        f"It has {TERMS[terms]}{', and is truncated' * truncated}. The 1, 5 and 10% points of "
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

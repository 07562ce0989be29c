"""Choose the lag order of a test by an information criterion."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from defactor.errors import counted
from defactor.messages import Rank, WarningMessage
from defactor.methods.diagnostics.entries import for_each_lag_order, sentences
from defactor.methods.diagnostics.sign_bootstrap import prepared
from defactor.model.diagnostic import Entry
from defactor.model.series import SPARE_ROWS, Series
from defactor.numerics.diagnostics.unit_regressions import (
    UnitRegression,
    changes_of,
    lagged,
    rows_with,
    shifted,
)
from defactor.numerics.diagnostics.unit_roots import chained_average, deterministic_terms
from defactor.typedefs import Array, LagOrders

REMEDY = "Lower `max_lags`."
TOO_FEW_LAGS = WarningMessage(
    "criterion_too_few_lags",
    Rank.OTHER,
    "The criterion in `test_lags` can choose too few lags, and a unit-root test then rejects too "
    "often. Check the verdict with a fixed number of lags.",
)
CROWDED = WarningMessage(
    "test_lags_at_limit",
    Rank.OTHER,
    "The criterion in `test_lags` chose the most lags allowed, at which the coefficients are over "
    f"half as many as a unit's observations. It favours such fits unduly. {REMEDY}",
)


def most_lags(series: Series, max_lags: int | None) -> int:
    """Return the largest order that a criterion tries. The default is floor(T^(1/4))."""
    return max_lags or series.lags(None)[0]


def as_chosen(entry: Entry, criterion: str, orders: Array, most: int, crowded: Array) -> Entry:
    """Return the entry with the lag order that a criterion chose, and a note on the choice.

    `orders` has each unit's order, or a single common one. `crowded` says for each of them whether
    the largest regression has over half as many coefficients as rows.
    """
    mean, at_limit = float(orders.mean()), orders == most
    if len(orders) == 1:
        note = f"With {counted(int(mean), 'lag')}, chosen by {criterion} from at most {most}."
        limit = "That is the limit, which `max_lags` sets."
    else:
        note = f"With {mean:.2f} lags on average, chosen by {criterion} for each unit."
        limit = f"The limit of {most} (`max_lags`) binds in {counted(int(at_limit.sum()), 'unit')}."
    note = sentences(note, limit if at_limit.any() else "", entry.row.note)
    warnings = (*entry.warnings, CROWDED) if (at_limit & crowded).any() else entry.warnings
    return replace(
        entry, row=replace(entry.row, note=note, lags=mean), lags=mean, warnings=warnings
    )


def at_common_orders(
    series: Series,
    terms: int,
    test_lags: LagOrders,
    max_lags: int | None,
    measure: Callable[[int], Entry],
) -> list[Entry]:
    """Run a unit-root test of `series` at each given lag order, or at a criterion's choice.

    The choice is made in the regression of cips, with and without its lagged levels, and the larger
    order is taken: either of them alone loses the test's size or its power.
    """
    if not isinstance(test_lags, str):
        return for_each_lag_order(series.lags(test_lags), measure)
    most, y = most_lags(series, max_lags), prepared(series, centre=terms > 0)
    rows, trend = rows_with(series.seen, most + 1), deterministic_terms(y.shape[1], terms)
    averages = [] if series.lacks_period_means else [chained_average(y, series.seen)]

    def candidate(order: int, levels: bool, units: Array) -> tuple[UnitRegression, list[Array]]:
        common = [c for mean in averages for c in lagged(changes_of(mean), range(order + 1))]
        own = lagged(changes_of(y[units, None]), range(order, -1, -1))
        if levels:
            common += [shifted(mean, 1) for mean in averages]
            own.insert(0, shifted(y[units, None], 1))
        return UnitRegression(rows[units], [*trend, *common]), own

    largest, own = candidate(most, True, np.ones(len(y), dtype=bool))
    usable, width = largest.usable(own, SPARE_ROWS), largest.fixed.shape[1] + len(own) - 1
    left_out = series.exclusion_note(usable, width, REMEDY)

    def total(order: int, levels: bool) -> float:
        regression, own = candidate(order, levels, usable)
        return float(regression.criterion(regression.fit(own), test_lags).sum())

    order = max(
        int(np.argmin([total(p, levels) for p in range(most + 1)])) for levels in (True, False)
    )
    entry = measure(order)
    note = sentences(left_out and f"For that choice alone: {left_out}", entry.row.note)
    warnings = (*entry.warnings, TOO_FEW_LAGS) if test_lags == "bic" else entry.warnings
    entry = replace(entry, row=replace(entry.row, note=note), warnings=warnings)
    crowded = np.array([2 * width > largest.count[usable].mean()])
    return [as_chosen(entry, test_lags, np.array([order]), most, crowded)]

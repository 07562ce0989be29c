"""The tests ips and fisher, which combine the units' augmented Dickey-Fuller t ratios."""

from dataclasses import replace

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import chdtrc, log_ndtr, ndtr

from defactor.methods.diagnostics.cadf import TERMS, count_terms
from defactor.methods.diagnostics.entries import FEWER_LAGS, for_each_lag_order, sentences
from defactor.methods.diagnostics.lag_orders import REMEDY, TOO_FEW_LAGS, as_chosen, most_lags
from defactor.methods.diagnostics.moments import ips_moments
from defactor.methods.diagnostics.nulls import Nulls, upper_tail
from defactor.methods.diagnostics.sign_bootstrap import (
    MIN_UNITS,
    TEXTBOOK,
    bootstrap_note,
    bootstrap_warnings,
    prepared,
    signs_for,
    source_of,
)
from defactor.model.diagnostic import Entry, Interpretation, Row
from defactor.model.series import SPARE_ROWS, Series, by_unit
from defactor.numerics.diagnostics.unit_regressions import (
    UnitRegression,
    at_orders,
    changes_of,
    in_batches,
    lagged,
    rows_with,
    shifted,
    walks_like,
)
from defactor.numerics.diagnostics.unit_roots import deterministic_terms
from defactor.typedefs import Array, Deterministic, LagOrders

NULL = "every unit has a unit root"
INTERPRETATION = Interpretation(
    "finds that some units are stationary. A common trend can hide behind that: see `panic`.",
    "does not rule out a unit root in every unit.",
)
# MacKinnon's (1994) approximation, by the number of deterministic terms: the floor, the cut and the
# ceiling of the t ratio, and the polynomials up to the cut and above it.
MACKINNON = {
    1: (-18.83, -1.61, 2.74, (2.1659, 1.4412, 0.038269), (1.7339, 0.93202, -0.12745, -0.010368)),
    2: (-16.18, -2.89, 0.70, (3.2512, 1.6047, 0.049588), (2.5261, 0.61654, -0.37956, -0.060285)),
}


def log_p_values(ratios: Array, terms: int) -> Array:
    """Return the logarithms of the asymptotic p-values of Dickey-Fuller t ratios."""
    floor, cut, ceiling, small, large = MACKINNON[terms]
    t = ratios.clip(floor, ceiling)
    score = np.where(t <= cut, polyval(t, small), polyval(t, large))
    return np.where(ratios > ceiling, 0.0, log_ndtr(score))


def own_columns(y: Array, lags: int) -> list[Array]:
    """Return the lagged changes, the lagged level and the change."""
    change = changes_of(y)
    return [*lagged(change, range(1, lags + 1)), shifted(y, 1), change]


class Statistics:
    """Computes both statistics, with each unit at the best of the lag `orders` by `criterion`."""

    def __init__(self, seen: Array, terms: int, orders: list[int], criterion: str) -> None:
        self.terms, self.orders, self.criterion = terms, orders, criterion
        trend = list(deterministic_terms(seen.shape[1], terms))
        self.regressions = [UnitRegression(rows_with(seen, p + 1), trend) for p in orders]
        self.moments = [
            ips_moments(terms, p, regression.count)[..., None]
            for p, regression in zip(orders, self.regressions, strict=True)
        ]

    def of(self, y: Array) -> tuple[Array, Array, Array]:
        """Return ips and fisher as (draw, 2), and the t ratios and lag orders as (unit, draw)."""
        columns, largest = [own_columns(y, p) for p in self.orders], self.regressions[-1]
        best = np.zeros(y.shape[:2], dtype=int)
        if self.criterion:
            best = np.argmin(
                [largest.criterion(largest.fit(c), self.criterion) for c in columns], 0
            )
        pairs = zip(self.regressions, columns, strict=True)
        ratios = at_orders([each.last_t_ratio(each.fit(own)) for each, own in pairs], best)
        mean, variance = at_orders(self.moments, best)
        ips = (ratios - mean).sum(axis=0) / np.sqrt(variance.sum(axis=0))
        fisher = -2 * log_p_values(ratios, self.terms).sum(axis=0)
        return np.column_stack([ips, fisher]), ratios, np.array(self.orders)[best]


def entries(
    name: str,
    series: Series,
    shared: Nulls,
    test_lags: LagOrders,
    max_lags: int | None,
    deterministic: Deterministic,
) -> list[Entry]:
    """Run `ips` or `fisher` on one variable, at each lag order or at those of a criterion."""
    terms, values = max(count_terms(deterministic, series), 1), prepared(series)
    criterion = test_lags if isinstance(test_lags, str) else ""

    def measure(most: int) -> Entry:
        trend, width = list(deterministic_terms(values.shape[1], terms)), terms + most + 1
        largest = UnitRegression(rows_with(series.seen, most + 1), trend)
        usable = largest.usable(own_columns(values[:, None], most), SPARE_ROWS)
        remedy = REMEDY if criterion else FEWER_LAGS
        left_out = series.exclusion_note(usable, width, remedy, least=MIN_UNITS)
        y, seen = values[usable], series.seen[usable]
        candidates = list(range(most + 1)) if criterion else [most]
        statistics = Statistics(seen, terms, candidates, criterion)
        found, ratios, orders = statistics.of(y[:, None])
        key = ("adf", series.values.tobytes(), terms, most, criterion)  # both tests use these draws
        draw = walks_like(y, seen, orders[:, 0])
        if key not in shared.drawn:
            shared.drawn[key] = in_batches(
                lambda signs: statistics.of(draw(signs))[0], signs_for(shared, series), len(y)
            )
        row, textbook = _rows(name, found[0], shared.drawn[key], len(y))
        row = replace(
            row,
            distribution=source_of(shared),
            finding=INTERPRETATION.at_five_percent("it", row),
            note=sentences(f"It has {TERMS[terms]}.", bootstrap_note(shared), left_out),
        )
        fields = {
            f"{name}_unit_t": ("unit", by_unit(ratios[:, 0], usable), "each unit's ADF t ratio"),
            f"{name}_unit_lags": ("unit", by_unit(orders[:, 0], usable), "each unit's lag order"),
        }
        warnings = bootstrap_warnings(shared, draw, series.units[usable])
        entry = Entry(row, fields, warnings, others=(textbook,))
        if not criterion:
            return entry
        entry = replace(entry, warnings=(*entry.warnings, TOO_FEW_LAGS))
        return as_chosen(entry, criterion, orders[:, 0], most, 2 * width > largest.count[usable])

    if criterion:
        return [measure(most_lags(series, max_lags))]
    return for_each_lag_order(series.lags(test_lags), measure)


def _rows(name: str, found: Array, null: Array, n_units: int) -> tuple[Row, Row]:
    """Return the row with the bootstrap's p-value, and the textbook one."""
    ips, fisher = found.tolist()
    if name == "ips":
        row = Row(ips, upper_tail(-ips, -null[:, 0]))
        textbook = Row(ips, ndtr(ips), distribution="normal, lower tail")
    else:
        row, df = Row(fisher, upper_tail(fisher, null[:, 1])), 2 * n_units
        textbook = Row(fisher, chdtrc(df, fisher), df, f"chi-square({df})")
    return row, replace(textbook, variant="textbook", note=TEXTBOOK)

"""Dumitrescu and Hurlin's (2012) test of Granger causality, as in Lopez and Weber (2017).

The p-value comes from a sign bootstrap. The variant with cross-section averages is ours, and gives
the verdict, since one series predicts another whenever both carry a persistent common factor.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from defactor.errors import NotApplicableError
from defactor.formatting import p_phrase
from defactor.methods.diagnostics.entries import (
    FEWER_LAGS,
    for_each_lag_order,
    sentences,
    two_sided,
)
from defactor.methods.diagnostics.lag_orders import REMEDY, as_chosen, most_lags
from defactor.methods.diagnostics.nulls import Nulls, upper_tail
from defactor.methods.diagnostics.sign_bootstrap import (
    MIN_UNITS,
    TEXTBOOK,
    bootstrap_note,
    prepared,
    sign_draws,
    signs_for,
    source_of,
)
from defactor.model.diagnostic import Diagnostic, Entry, Interpretation, Row, inapplicable
from defactor.model.series import MIN_UNITS as UNITS_FOR_AVERAGES
from defactor.model.series import Series, by_unit
from defactor.numerics.diagnostics.unit_regressions import (
    Recursion,
    UnitRegression,
    in_batches,
    lagged,
    rows_with,
)
from defactor.numerics.diagnostics.unit_roots import chained_average
from defactor.typedefs import Array, LagOrders

SPARE_ROWS = 5  # the variance of a unit's Wald statistic needs over 4 degrees of freedom
FORWARD = Interpretation(
    "finds that the term helps to predict the outcome in some units.",
    "does not find that the term helps to predict the outcome.",
)
REVERSE = Interpretation(
    "finds that the outcome helps to predict the term in some units.",
    "does not find that the outcome helps to predict the term.",
)
IN_LEVELS = "It needs stationary series: if either has a unit root, read the differences."
WITH_AVERAGES = "Our variant, with the cross-section averages of both series in each regression."


class Regressions:
    """Each unit's regression of y on a constant, lags of y and x, and any `averages`."""

    def __init__(self, y: Array, x: Array, rows: Array, lags: int, averages: list[Array]) -> None:
        self.y, self.lags = y, lags
        self.common = [np.ones(y.shape[1])]
        self.common += [column for mean in averages for column in lagged(mean, range(lags + 1))]
        self.full = UnitRegression(rows, [*self.common, *lagged(x, range(1, lags + 1))])
        self.width = len(self.common) + 2 * lags

    def own(self, y: Array) -> list[Array]:
        """Return the lags of y (unit, draw, time), and then y."""
        return [*lagged(y, range(1, self.lags + 1)), y]

    def usable(self) -> Array:
        """Return a mask of the units that can be tested."""
        return self.full.usable(self.own(self.y[:, None]), SPARE_ROWS)

    def criterion(self, name: str) -> float:
        """Return the sum of the units' information criteria."""
        return float(self.full.criterion(self.full.fit(self.own(self.y[:, None])), name).sum())

    def walds(self, y: Array) -> Array:
        """Return the Wald statistics (unit, draw) of the lags of x."""
        full, restricted = self.full.nested_fits(self.own(y), [0, self.lags])
        return (restricted.ssr / full.ssr - 1) * self.full.df(full)

    def z_tilde(self, walds: Array) -> Array:
        """Return each draw's sum of Wald statistics, standardised by its moments for a fixed T."""
        p, v = self.lags, (self.full.count - self.width).astype(float)
        variance = 2 * p * v**2 * (v + p - 2) / ((v - 2) ** 2 * (v - 4))
        return (walds.sum(axis=0) - (p * v / (v - 2)).sum()) / np.sqrt(variance.sum())

    def test(self, signs: Array) -> tuple[Row, Array]:
        """Return Z-tilde with its bootstrap p-value, and the units' Wald statistics."""
        y, rows, p = self.y, self.full.rows, self.lags
        restricted = UnitRegression(rows, [*lagged(y, range(1, p + 1)), *self.common])
        slopes = restricted.fixed_slopes(restricted.fit([y[:, None]]))[:, 0]
        parts = slopes[:, :, None] * restricted.fixed
        fitted = np.where(rows, parts[:, p:].sum(axis=1), y)
        recursion = Recursion(slopes[:, :p], rows, fitted, (y - parts.sum(axis=1)) * rows)
        null = in_batches(lambda w: self.z_tilde(self.walds(recursion.draw(w))), signs, len(y))
        walds = self.walds(y[:, None])
        statistic = float(self.z_tilde(walds)[0])
        return Row(statistic, upper_tail(statistic, null)), walds[:, 0]


def pretest(
    series: Series,
    outcome: Series,
    shared: Nulls,
    *,
    test_lags: LagOrders = None,
    max_lags: int | None = None,
) -> list[Entry]:
    """Test whether a regressor helps to predict the outcome, and the reverse."""
    entries = []
    directions = ((outcome, series, FORWARD), (series, outcome, REVERSE))
    for name, (effect, cause, words) in zip(TEST.row_names, directions, strict=True):
        measure = partial(_entry, effect, cause, shared, words)
        try:
            if isinstance(test_lags, str):
                most = most_lags(series, max_lags)
                order, crowded = _choose(effect, cause, test_lags, most)
                entry = measure(order, most)
                found = [as_chosen(entry, test_lags, np.array([order]), most, np.array([crowded]))]
            else:
                found = for_each_lag_order(series.lags(test_lags), measure)
        except NotApplicableError as reason:
            found = [Entry(inapplicable(reason))]
        entries += [replace(entry, row=replace(entry.row, name=name)) for entry in found]
    return entries


def _usable(effect: Series, cause: Series, lags: int, remedy: str) -> tuple[Array, str]:
    """Return a mask of the units that can be tested with `lags`, and a note on the others."""
    every = Regressions(prepared(effect), prepared(cause), rows_with(effect.seen, lags), lags, [])
    usable = every.usable()
    return usable, effect.exclusion_note(usable, every.width, remedy, MIN_UNITS, SPARE_ROWS)


def _choose(effect: Series, cause: Series, criterion: str, most: int) -> tuple[int, bool]:
    """Return the best common order, and whether the largest one uses over half of the rows."""
    usable = _usable(effect, cause, most, REMEDY)[0]
    y, x = prepared(effect)[usable], prepared(cause)[usable]
    rows = rows_with(effect.seen[usable], most)
    totals = [Regressions(y, x, rows, p, []).criterion(criterion) for p in range(1, most + 1)]
    return int(np.argmin(totals)) + 1, bool(2 * (2 * most + 1) > rows.sum(axis=1).mean())


def _entry(
    effect: Series, cause: Series, shared: Nulls, words: Interpretation, lags: int, most: int = 0
) -> Entry:
    """Test one direction with `lags`, in the units that could also be tested with `most`."""
    if not lags:
        raise NotApplicableError("It needs at least one lag. Raise `test_lags`.")
    usable, left_out = _usable(effect, cause, max(lags, most), FEWER_LAGS)
    y, x, signs = prepared(effect)[usable], prepared(cause)[usable], signs_for(shared, effect)
    row, walds = Regressions(y, x, rows_with(effect.seen[usable], lags), lags, []).test(signs)
    try:
        averages = _with_averages(effect, cause, usable, lags, signs)
        averages = replace(averages, distribution=source_of(shared))
        finding = words.at_five_percent("our variant with averages", averages)
        beside = f"The verdict follows the variant `averages` ({p_phrase(averages.p_value)})."
    except NotApplicableError as reason:
        averages, finding = inapplicable(reason), words.at_five_percent("it", row)
        beside = (
            "A persistent common factor can cause a rejection, and the variant `averages`, which "
            f"allows for one, does not apply. {reason}"
        )
    caution = "" if effect.differenced else IN_LEVELS
    note = sentences("It shows Z-bar tilde.", bootstrap_note(shared), beside, caution, left_out)
    wbar = float(walds.mean())
    zbar = two_sided(np.sqrt(len(y) / (2 * lags)) * (wbar - lags), f"Z-bar. {TEXTBOOK}")
    others = (
        replace(two_sided(row.statistic, TEXTBOOK), variant="textbook"),
        replace(zbar, variant="zbar"),
        Row(wbar, note="W-bar, the mean of the units' Wald statistics.", variant="wbar"),
        replace(averages, variant="averages"),
    )
    fields = {"granger_unit_wald": ("unit", by_unit(walds, usable), "each unit's Wald statistic")}
    row = replace(row, distribution=source_of(shared), finding=finding, note=note)
    return Entry(row, fields, shared.warnings, others=others)


def _with_averages(effect: Series, cause: Series, usable: Array, lags: int, signs: Array) -> Row:
    """Return the row of the test with the chained averages of both series at lags 0 to `lags`."""
    effect.require_period_means()
    cause.require_period_means()
    usable = usable.copy()
    while True:  # dropping a unit changes the averages
        note = effect.exclusion_note(
            usable, 4 * lags + 3, FEWER_LAGS, UNITS_FOR_AVERAGES, SPARE_ROWS
        )
        y, x, seen = prepared(effect)[usable], prepared(cause)[usable], effect.seen[usable]
        averages = [chained_average(y, seen), chained_average(x, seen)]
        regressions = Regressions(y, x, rows_with(seen, lags), lags, averages)
        if (kept := regressions.usable()).all():
            return replace(regressions.test(signs)[0], note=sentences(WITH_AVERAGES, note))
        usable[usable] = kept


TEST = Diagnostic(
    null="one series does not help to predict the other in any unit",
    run=None,
    pretest=pretest,
    shared=sign_draws,
    interpretation=FORWARD,
    row_names=("granger", "granger_reverse"),
    paired=True,
)

"""Westerlund's (2007) error-correction tests of cointegration, as in Persyn and Westerlund (2008).

The statistics are those of their command xtwest. The p-values come from a sign bootstrap.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from defactor.artifact import Artifact, make_artifact, values_of
from defactor.errors import NotApplicableError, listing
from defactor.methods.diagnostics.cadf import TERMS, count_terms
from defactor.methods.diagnostics.entries import for_each_lag_order, lags_field, sentences
from defactor.methods.diagnostics.lag_orders import as_chosen, most_lags
from defactor.methods.diagnostics.moments import MAX_WESTERLUND_REGRESSORS, westerlund_moments
from defactor.methods.diagnostics.nulls import Nulls, upper_tail
from defactor.methods.diagnostics.sign_bootstrap import (
    MIN_UNITS,
    TEXTBOOK,
    bootstrap_note,
    bootstrap_warnings,
    prepared,
    sign_draws,
    signs_for,
    source_of,
)
from defactor.model.diagnostic import NO_TERMS, Diagnostic, Entry, Interpretation, Outcome, Row
from defactor.model.sample import Sample
from defactor.model.series import SPARE_ROWS, Series
from defactor.model.terms import Terms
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
from defactor.numerics.lags import centred
from defactor.typedefs import Array, Deterministic, LagOrders

STATISTICS = ("gt", "ga", "pt", "pa")
NAMES = tuple(f"westerlund_{statistic}" for statistic in STATISTICS)
PRESUMES = (
    "It presumes unit roots and weakly exogenous regressors, and counts a common trend that the "
    "regressors lack as no cointegration. The verdict follows Gt."
)
OWN_ROWS = "As in xtwest, aic fits each order on its own rows, so it depends on the data's units."
INTERPRETATION = Interpretation(
    "finds, by Gt, that the outcome corrects errors in some units, so that they are cointegrated.",
    "does not find cointegration by Gt. The regression in levels may be spurious: try differences.",
)


def long_run_variance(values: Array, present: Array, window: int) -> Array:
    """Return Bartlett's estimate for each unit and draw, without centring the values."""
    z = values * present[:, None]
    total = np.einsum("udt,udt->ud", z, z)
    for j in range(1, window + 1):
        total += 2 * (1 - j / (window + 1)) * np.einsum("udt,udt->ud", z[..., j:], z[..., :-j])
    return total / present.sum(axis=1)[:, None]


class ErrorCorrection:
    """The units' error-correction regressions, for regressors `x` (term, unit, time)."""

    def __init__(self, x: Array, seen: Array, terms: int, leads: int, window: int) -> None:
        self.x, self.seen, self.terms, self.leads, self.window = x, seen, terms, leads, window
        self.regressions: dict[tuple[int, int], UnitRegression] = {}

    def short_run(self, lags: int) -> list[Array]:
        """Return the regressors' changes, with their leads and lags."""
        return [c for x in self.x for c in lagged(changes_of(x), range(-self.leads, lags + 1))]

    def regression(self, lags: int, most: int = 0) -> UnitRegression:
        """Return the regression with `lags`, on the rows that also have `most` lags."""
        key = (lags, max(lags, most))
        if key not in self.regressions:
            trend = deterministic_terms(self.seen.shape[1], self.terms)
            fixed = [*trend, *shifted(self.x, 1), *self.short_run(lags)]
            rows = rows_with(self.seen, key[1] + 1, self.leads)
            self.regressions[key] = UnitRegression(rows, fixed)
        return self.regressions[key]

    def own(self, y: Array, lags: int) -> list[Array]:
        """Return the outcome's lagged changes, its lagged level and its change."""
        change = changes_of(y)
        return [*lagged(change, range(1, lags + 1)), shifted(y, 1), change]

    def statistics(self, y: Array, most: int, criterion: str) -> tuple[Array, Array]:
        """Return Gt, Ga, Pt and Pa as (draw, 4), and the units' lag orders as (unit, draw)."""
        changed, change = rows_with(self.seen, 1), changes_of(y)
        if self.terms == 2:
            change = centred(change, changed[:, None])
        variance = long_run_variance(change, changed, self.window)
        orders = list(range(most + 1)) if criterion else [most]
        found = [self._by_unit(y, lags, variance) for lags in orders]
        best = np.zeros(y.shape[:2], dtype=int)
        if criterion:
            candidates = [self.regression(p, most if criterion == "bic" else p) for p in orders]
            values = [
                r.criterion(r.fit(self.own(y, p)), criterion) for p, r in enumerate(candidates)
            ]
            best = np.argmin(values, axis=0)
        shares = (self.seen.sum(axis=1) / self.seen.sum())[:, None]
        ratio, speed, df, _, _ = at_orders(found, best)
        gt, ga = ratio.mean(axis=0), (shares * df * speed).sum(axis=0)
        _, speed, df, precision, ssr = at_orders(found, best.sum(axis=0) // len(best))
        pooled = (precision * speed).sum(axis=0) / precision.sum(axis=0)
        mean_df = (shares * df).sum(axis=0)
        pt = pooled * np.sqrt(mean_df * precision.sum(axis=0) / ssr.mean(axis=0))
        return np.column_stack([gt, ga, pt, mean_df * pooled]), np.array(orders)[best]

    def _by_unit(self, y: Array, lags: int, variance: Array) -> Array:
        """Return t, alpha / a, the degrees of freedom, S and SSR / a^2, each as (unit, draw).

        S is the precision of alpha for errors of variance 1. a^2 is the long-run variance of the
        residuals with the short-run effects of x left in, over that of the outcome's changes.
        """
        regression, own = self.regression(lags), self.own(y, lags)
        fit, levels = regression.fit(own), self.terms + len(self.x)
        slopes = fit.slopes
        u = own[-1] - regression.fixed_slopes(fit)[..., :levels] @ regression.fixed[:, :levels]
        for j, column in enumerate(own[:-1]):
            u -= slopes[..., j, None] * column
        a = np.sqrt(long_run_variance(u, rows_with(self.seen, lags + 1), self.window) / variance)
        parts = (
            slopes[..., -1] / a,
            regression.df(fit),
            fit.root[..., -2, -2] ** 2,
            fit.ssr / a**2,
        )
        return np.array(np.broadcast_arrays(regression.last_t_ratio(fit), *parts))


def run(
    variables: Artifact,
    shared: Nulls,
    *,
    test_lags: LagOrders = None,
    max_lags: int | None = None,
    test_leads: int = 0,
    test_window: int = 2,
    deterministic: Deterministic = "trend",
) -> Outcome:
    """Test the formula's variables for error correction, on the observations of the pre-tests."""
    _require_variables(Terms.of(variables))
    sample = Sample.of(variables)
    present = np.asarray(sample.mask.any(axis=1))
    series, *regressors = (
        Series.of(values[present], sample.among(present))
        for values in (values_of(variables, "y"), *values_of(variables, "x"))
    )
    terms, criterion = count_terms(deterministic, series), ""
    y = prepared(series, centre=terms > 0)
    x = np.array([prepared(each, centre=terms > 0) for each in regressors])

    def on(units: Array | slice) -> ErrorCorrection:
        return ErrorCorrection(x[:, units], series.seen[units], terms, test_leads, test_window)

    def measure(most: int) -> Entry:
        every = on(slice(None))
        largest = every.regression(most)
        usable = largest.usable(every.own(y[:, None], most), SPARE_ROWS)
        width = largest.fixed.shape[1] + most + 1
        remedy = (
            f"Lower `{'max_lags' if criterion else 'test_lags'}` or `test_leads`, and remove any "
            "regressor that is a trend or is constant in a unit."
        )
        left_out = series.exclusion_note(usable, width, remedy, least=MIN_UNITS)
        model = on(usable)
        found, orders = model.statistics(y[usable, None], most, criterion)
        draw = walks_like(y[usable], model.seen, orders[:, 0], test_leads, model.short_run)
        null = in_batches(
            lambda signs: model.statistics(draw(signs), most, criterion)[0],
            signs_for(shared, series),
            len(orders),
        )
        note = sentences(
            OWN_ROWS if criterion == "aic" else "",
            f"It has {TERMS[terms]}.",
            bootstrap_note(shared),
            PRESUMES,
            left_out,
        )
        rows = [
            Row(value, upper_tail(-value, -draws), distribution=source_of(shared), name=name)
            for name, value, draws in zip(NAMES, found[0].tolist(), null.T, strict=True)
        ]
        others = (*rows[1:], *_z_rows(found[0], len(orders), terms, len(x)))
        warnings = bootstrap_warnings(shared, draw, series.units[usable])
        entry = Entry(replace(rows[0], note=note), warnings=warnings, others=others)
        if not criterion:
            return entry
        return as_chosen(entry, criterion, orders[:, 0], most, 2 * width > largest.count[usable])

    if isinstance(test_lags, str):
        criterion, fields = test_lags, {}
        entries = [measure(most_lags(series, max_lags))]
    else:
        fields = lags_field(series.lags(test_lags))
        entries = for_each_lag_order(series.lags(test_lags), measure)
    warnings = dict.fromkeys(warning for entry in entries for warning in entry.warnings)
    rows = [row for entry in entries for row in _named_rows(entry)]
    return Outcome(rows, make_artifact(warnings=warnings, **fields))


def _named_rows(entry: Entry) -> list[Row]:
    """Return an entry's rows. All four statistics have its note, even if it does not apply."""
    if not entry.others:
        return [replace(entry.row, name=name) for name in NAMES]
    return [row if row.variant else replace(row, note=entry.row.note) for row in entry.rows]


def _z_rows(found: Array, n_units: int, terms: int, n_regressors: int) -> list[Row]:
    """Return the statistics as standardised by their asymptotic moments."""
    if n_regressors > MAX_WESTERLUND_REGRESSORS:
        note = f"Does not apply. The moments cover up to {MAX_WESTERLUND_REGRESSORS} regressors."
        return [Row(note=note, variant="z", name=name) for name in NAMES]
    rows, root = [], np.sqrt(n_units)
    for statistic, name, value in zip(STATISTICS, NAMES, found / [1, 1, root, 1], strict=True):
        mean, variance = westerlund_moments(statistic, terms, n_regressors)
        z = float(root * (value - mean) / np.sqrt(variance))
        row = Row(z, ndtr(z), distribution="normal, lower tail", note=TEXTBOOK)
        rows.append(replace(row, variant="z", name=name))
    return rows


def _require_variables(terms: Terms) -> None:
    """Refuse a formula that is not a relation between levels."""
    if not len(terms.names):
        raise NotApplicableError(f"{NO_TERMS} For the outcome alone, list ips under `pretests`.")
    if (unsuited := terms.past | terms.is_level).any():
        raise NotApplicableError(
            "It is for static models of variables with unit roots, and adds its own lags. Remove "
            f"{listing(terms.names[unsuited], 3)} from the formula."
        )


def interpret(rows: Sequence[Row], null: str, size: float, rejects: bool) -> str:
    """Return the verdict of Gt."""
    return INTERPRETATION([row for row in rows if row.name not in NAMES[1:]], null, size, rejects)


TEST = Diagnostic(
    null="no unit corrects errors, so none is cointegrated",
    run=run,
    shared=sign_draws,
    interpretation=interpret,
    row_names=NAMES,
    dynamics=False,
    concern="finds no cointegration, so a regression in levels may be spurious",
    should_reject=True,
)

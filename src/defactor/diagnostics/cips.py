"""Pesaran's (2007) CIPS test of unit roots, with a null simulated for the panel's own gaps."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from defactor.artifact import Artifact
from defactor.inference.fit_statistics import final_residuals
from defactor.messages import Rank, WarningMessage
from defactor.methods.diagnostics.cadf import (
    TERMS,
    cadf_entry,
    count_terms,
    mean_ratio,
    regression_on,
    require_independent,
    rescaled,
    simulation_mask,
    usable_units,
)
from defactor.methods.diagnostics.entries import (
    FEWER_LAGS,
    outcome_by_lag_order,
    sentences,
)
from defactor.methods.diagnostics.factor_fits import count_factors, standardised_changes
from defactor.methods.diagnostics.lag_orders import at_common_orders
from defactor.methods.diagnostics.moments import cadf_moments
from defactor.methods.diagnostics.nulls import Nulls, nulls
from defactor.methods.diagnostics.residual_correlation import NEEDS
from defactor.model.diagnostic import Diagnostic, Entry, Interpretation, Outcome, Row, require_noise
from defactor.model.estimator import Traits
from defactor.model.sample import Sample
from defactor.model.series import Series, by_unit
from defactor.numerics.diagnostics.unit_roots import batches, chained_average
from defactor.numerics.lags import period_means
from defactor.typedefs import Array, Deterministic, LagOrders

INTERPRETATION = Interpretation(
    "finds that some units are stationary around the common trend, which may itself have a unit "
    "root: see `panic`.",
    "does not rule out a unit root in every unit.",
)
SEVERAL_FACTORS = WarningMessage(
    "cips_several_factors",
    Rank.OTHER,
    "cips allows for one factor, and over-rejects with the several that `er` finds.",
)
DESCRIPTIVE = "Descriptive. For a test use `cointegration` or `westerlund`."
NO_AVERAGES = "The residuals' period means vanish, so the averages are left out."
AFTER_FIT = "Its p-value is not valid after a fit, which makes residuals look stationary."
# Period means vanish if their mean square is below this share of the residuals' own.
VANISHING = 1e-16


def pretest(
    series: Series,
    shared: Nulls,
    *,
    test_lags: LagOrders = None,
    max_lags: int | None = None,
    deterministic: Deterministic = "trend",
    truncated: bool = True,
) -> list[Entry]:
    """Test one variable at each lag order."""
    terms = count_terms(deterministic, series)

    def measure(lags: int) -> Entry:
        ratios, usable, note = unit_ratios(series, lags, terms)
        series.require_period_means()  # rounding can make the averages seem to vary
        null = shared.of(simulate, simulation_mask(series.seen[usable]), lags, terms, truncated)
        entry = cadf_entry("cips", ratios, usable, null, shared, terms, truncated, note)
        several = count_factors(standardised_changes(series, centre=True), "er") > 1
        row = replace(entry.row, finding=INTERPRETATION.at_five_percent("it", entry.row))
        warnings = (*entry.warnings, SEVERAL_FACTORS) if several else entry.warnings
        z = z_row(series, usable, lags, terms)
        return replace(entry, row=row, warnings=warnings, others=(z,))

    return at_common_orders(series, terms, test_lags, max_lags, measure)


def run(
    traits: Traits,
    design: Artifact,
    demeaned: Artifact,
    estimate: Artifact,
    corrected: Artifact,
    *,
    test_lags: LagOrders = None,
    max_lags: int | None = None,
    deterministic: Deterministic = "trend",
    truncated: bool = True,
) -> Outcome:
    """Describe a fit's residuals. Fitting makes them look stationary, so there is no p-value."""
    require_noise(corrected)
    artifacts = {
        "design": design,
        "demeaned": demeaned,
        "estimate": estimate,
        "corrected": corrected,
    }
    series = Series.of(final_residuals(traits, artifacts, 0), Sample.of(estimate))
    terms, means = count_terms(deterministic, series), period_means(series.values)
    averaged = bool(np.nanmean(means**2) >= VANISHING * np.nanmean(series.values**2))

    def measure(lags: int) -> Entry:
        ratios, usable, left_out = unit_ratios(series, lags, terms, averaged=averaged)
        how = f"It has {TERMS[terms]}{', and is truncated' if truncated else ''}."
        note = sentences(how, "" if averaged else NO_AVERAGES, left_out)
        row = Row(float(mean_ratio(ratios, terms, truncated)), note=note, finding=DESCRIPTIVE)
        z = z_row(series, usable, lags, terms, averaged=averaged)
        fields = {"cips_unit_t": ("unit", by_unit(ratios, usable), "each unit's t ratio")}
        return Entry(row, fields, others=(replace(z, note=sentences(z.note, AFTER_FIT)),))

    entries = at_common_orders(series, terms, test_lags, max_lags, measure)
    return outcome_by_lag_order(entries, estimate, test_lags)


def z_row(series: Series, usable: Array, lags: int, terms: int, *, averaged: bool = True) -> Row:
    """Return Pesaran's (2003) standardised mean t ratio, which uses plain period means."""
    if not terms:
        return Row(note="Does not apply. Its moments need an intercept.", variant="z")
    values, seen = series.values[usable], series.seen[usable]
    values = (values - np.nanmean(values)) / rescaled(values, seen, terms)[1]
    average = np.nan_to_num(period_means(values))[None, None] if averaged else None
    regression, filled = regression_on(seen, lags, terms), np.nan_to_num(values)[None]
    if not regression.regular(filled, average).all():
        return Row(note="Does not apply. The plain period means are collinear.", variant="z")
    mean, variance = cadf_moments(terms, seen.sum(axis=1))
    z = float((regression.t_ratios(filled, average)[0] - mean).sum() / np.sqrt(variance.sum()))
    note = "The textbook Z[t-bar], from plain period means and Pesaran's tabulated moments."
    return Row(z, ndtr(z), distribution="normal, lower tail", note=note, variant="z")


def unit_ratios(
    series: Series, lags: int, terms: int, *, averaged: bool = True
) -> tuple[Array, Array, str]:
    """Return the usable units' CADF t ratios, their mask, and a sentence that names the others."""
    values, seen = rescaled(series.values, series.seen, terms)[0][None], series.seen

    def averages(usable: Array) -> Array:
        return chained_average(values[:, usable], seen[usable])[:, None][:, : int(averaged)]

    def regular(usable: Array) -> Array:
        regression = regression_on(seen[usable], lags, terms)
        average = averages(usable)
        if averaged:
            require_independent(regression.common(average), regression.rows)
        return regression.regular(values[:, usable], average)

    on_all_units = regression_on(seen, lags, terms)
    usable, note = usable_units(
        series, on_all_units, on_all_units.width(averaged), regular, FEWER_LAGS
    )
    regression = regression_on(seen[usable], lags, terms)
    return regression.t_ratios(values[:, usable], averages(usable))[0], usable, note


def simulate(
    generator: np.random.Generator, draws: int, seen: Array, lags: int, terms: int, truncated: bool
) -> Array:
    """Return draws of CIPS for random walks that share one factor, observed on the mask `seen`."""
    regression, found = regression_on(seen, lags, terms), []
    for size in batches(draws, seen.size):
        shocks = generator.standard_normal((size, len(seen) + 1, seen.shape[1]))
        walks = (shocks[:, 1:] + shocks[:, :1]).cumsum(axis=2)
        ratios = regression.t_ratios(walks, chained_average(walks, seen)[:, None])
        found.append(mean_ratio(ratios, terms, truncated))
    return np.concatenate(found)


TEST = Diagnostic(
    null="every unit has a unit root",
    run=run,
    label="CIPS",
    needs=NEEDS,
    pretest=pretest,
    shared=nulls,
    interpretation=INTERPRETATION,
)

"""Pesaran's (2007) CIPS test of unit roots, with a null simulated for the panel's own gaps."""

from dataclasses import replace

import numpy as np

from defactor.messages import Rank, WarningMessage
from defactor.methods.diagnostics.cadf import (
    cadf_entry,
    count_terms,
    mean_ratio,
    regression_on,
    require_independent,
    rescaled,
    simulation_mask,
    usable_units,
)
from defactor.methods.diagnostics.entries import FEWER_LAGS, for_each_lag_order
from defactor.methods.diagnostics.factor_fits import count_factors, standardised_changes
from defactor.methods.diagnostics.nulls import Nulls, nulls
from defactor.model.diagnostic import Diagnostic, Entry, Interpretation
from defactor.model.series import Series
from defactor.numerics.diagnostics.unit_roots import batches, chained_average
from defactor.typedefs import Array, Deterministic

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


def pretest(
    series: Series,
    shared: Nulls,
    *,
    test_lags: list[int] | None = None,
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
        return replace(entry, row=row, warnings=warnings)

    return for_each_lag_order(series.lags(test_lags), measure)


def unit_ratios(series: Series, lags: int, terms: int) -> tuple[Array, Array, str]:
    """Return the usable units' CADF t ratios, their mask, and a sentence that names the others."""
    values, seen = rescaled(series.values, series.seen, terms)[0][None], series.seen

    def regular(usable: Array) -> Array:
        regression = regression_on(seen[usable], lags, terms)
        average = chained_average(values[:, usable], seen[usable])[:, None]
        require_independent(regression.common(average), regression.rows)
        return regression.regular(values[:, usable], average)

    on_all_units = regression_on(seen, lags, terms)
    usable, note = usable_units(series, on_all_units, on_all_units.width(1), regular, FEWER_LAGS)
    values, seen = values[:, usable], seen[usable]
    average = chained_average(values, seen)[:, None]
    return regression_on(seen, lags, terms).t_ratios(values, average)[0], usable, note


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
    run=None,
    pretest=pretest,
    shared=nulls,
    interpretation=INTERPRETATION,
)

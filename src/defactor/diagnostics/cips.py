"""Pesaran's (2007) CIPS test of unit roots, with a null simulated for the panel's own cells."""

from dataclasses import replace

import numpy as np

from defactor.messages import Rank, WarningMessage
from defactor.methods.diagnostics.cadf import (
    conditioned,
    count_terms,
    entry_of,
    mean_ratio,
    regression_on,
    require_independent,
    simulated_cells,
    usable_units,
)
from defactor.methods.diagnostics.entries import FEWER_LAGS, for_each
from defactor.methods.diagnostics.factor_fits import count_factors, standardised_changes
from defactor.methods.diagnostics.nulls import Nulls, nulls
from defactor.model.diagnostic import Diagnostic, Entry, Interpretation
from defactor.model.series import Series
from defactor.numerics.diagnostics.unit_roots import batches, chained_average
from defactor.typedefs import Array, Deterministic

READING = Interpretation(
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
    terms = count_terms(deterministic, series)

    def measure(lags: int) -> Entry:
        ratios, usable, note = unit_ratios(series, lags, terms)
        series.require_period_means()  # rounding can make the averages seem to vary
        null = shared.of(simulate, simulated_cells(series.seen[usable]), lags, terms, truncated)
        entry = entry_of("cips", ratios, usable, null, shared, terms, truncated, note)
        several = count_factors(standardised_changes(series, centre=True), "er") > 1
        row = replace(entry.row, finding=READING.at_five("it", entry.row))
        warnings = (*entry.warnings, SEVERAL_FACTORS) if several else entry.warnings
        return replace(entry, row=row, warnings=warnings)

    return for_each(series.lags(test_lags), measure)


def unit_ratios(series: Series, lags: int, terms: int) -> tuple[Array, Array, str]:
    """The t ratios of the usable units, which those are, and a sentence on the others."""
    values, seen = conditioned(series.values, series.seen, terms)[0][None], series.seen

    def regular(usable: Array) -> Array:
        regression = regression_on(seen[usable], lags, terms)
        average = chained_average(values[:, usable], seen[usable])[:, None]
        require_independent(regression.common(average), regression.rows)
        return regression.regular(values[:, usable], average)

    every = regression_on(seen, lags, terms)
    usable, note = usable_units(series, every, every.width(1), regular, FEWER_LAGS)
    values, seen = values[:, usable], seen[usable]
    average = chained_average(values, seen)[:, None]
    return regression_on(seen, lags, terms).t_ratios(values, average)[0], usable, note


def simulate(
    generator: np.random.Generator, draws: int, seen: Array, lags: int, terms: int, truncated: bool
) -> Array:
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
    interpretation=READING,
)

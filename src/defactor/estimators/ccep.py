"""The pooled common correlated effects estimator (Pesaran 2006)."""

import numpy as np
import xarray as xr

from defactor.families import citations
from defactor.families.cce import (
    GapAverages,
    UnitFits,
    averages,
    compare_averages,
    fit_units,
    keep_raw,
    under_other_averages,
)
from defactor.families.mean_group import shares_of, unit_estimate, unit_needs
from defactor.families.pooled import spread_scores
from defactor.families.unit_rows import least_squares_rows
from defactor.inference.scores import CellScores, Corrected, Scores, UnitScores, final_details
from defactor.labelled import values_of
from defactor.model.checks import require_identified, warn_of_dropped
from defactor.model.estimator import Estimator, Traits
from defactor.model.sample import Sample, filled
from defactor.model.weights import unit_shares
from defactor.numerics.regression import inverse, solve, unit_scores
from defactor.vocabulary import Array


def proxies(
    design: xr.Dataset, demeaned: xr.Dataset, *, gap_averages: GapAverages = "raw"
) -> xr.Dataset:
    every = dict.fromkeys(range(design.sizes["term"] + 1), 0)
    return averages(design, demeaned, every, values_of(design, "sample"), gap_averages)


def estimate(
    demeaned: xr.Dataset,
    counts: xr.Dataset,
    *,
    vcov: str = "pesaran",
    cluster: list[str] | None = None,
) -> xr.Dataset:
    """Only Pesaran's variance needs each unit's own slopes. The others keep shorter units."""
    sample, time = values_of(demeaned, "sample"), demeaned.attrs["time_column"].casefold()
    own = vcov == "pesaran" and time not in (name.strip("`").casefold() for name in cluster or [])
    fits = fit_units(demeaned, counts, sample)
    columns = fits.parameters - len(fits.x)
    usable = fits.usable if own else sample.sum(axis=1) > columns
    needs = f"more than {columns} periods"
    if own:
        needs = f"{unit_needs(fits.parameters)}; `vcov: cluster` needs only {needs}"
    dropped = warn_of_dropped(demeaned, usable, needs)
    shares = unit_shares(demeaned) * usable

    def pooled(fits: UnitFits) -> Array:
        gram = np.tensordot(shares, fits.grams, 1)
        require_identified(gram, demeaned, "once the unit constants and the averages are removed")
        return solve(gram, shares @ unit_scores(fits.x, fits.y))

    return unit_estimate(
        demeaned,
        fits.slopes,
        fits.y,
        fits.x,
        dropped,
        pooled=pooled(fits),
        usable=usable,
        unit_gram=("unit term term_2", fits.grams, "X_i'M_i X_i"),
        **under_other_averages(counts, lambda other: pooled(fit_units(demeaned, other, sample))),
    )


def correct(demeaned: xr.Dataset, counts: xr.Dataset, estimate: xr.Dataset) -> Corrected:
    shares, sample = shares_of(estimate), Sample.of(estimate)
    weights = shares * len(shares)
    grams = values_of(estimate, "unit_gram") * weights[:, None, None]
    data = demeaned.sel(unit=sample.units) if estimate.sizes["dropped"] else demeaned
    # The residuals are free of the averages already, so the raw regressors give the same sums.
    x = filled(data, "x")
    x = x - x.sum(axis=2, keepdims=True) / sample.cells.sum(axis=1, keepdims=True)
    residuals, root = filled(estimate, "residuals"), np.sqrt(weights)[:, None]
    own = values_of(estimate, "unit_slopes")
    scores = Scores(
        sample,
        inverse(grams.sum(axis=0)),
        UnitScores(unit_scores(x, residuals) * weights[:, None]),
        cells=lambda: CellScores(fit_units(data, counts, sample.cells).x * root, residuals * root),
        variation=grams,
        spread=lambda: UnitScores(spread_scores(grams, own, shares), shares),
    )
    review = compare_averages(counts, estimate)
    return Corrected(values_of(estimate, "uncorrected"), scores, final_details(estimate), review)


ESTIMATOR = Estimator(
    title="Pooled common correlated effects",
    references=(citations.PESARAN,),
    traits=Traits(
        "pooled", "averages", weights="unit", hands_over=("units", "cells", "spread", "refits")
    ),
    demean=keep_raw,
    factors=proxies,
    estimate=estimate,
    correct=correct,
    unit_rows=least_squares_rows,
    vcov="pesaran",
    tests=("wald", "cd"),
    defaults={"effects": "unit", "factors": 0, "bias": "none"},
)

"""The pooled common correlated effects estimator (Pesaran 2006)."""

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
from defactor.families.mean_group import unit_estimate, unit_needs
from defactor.families.pooled import spread_scores
from defactor.inference.scores import Corrected, Scores, UnitScores, equal_shares, final_details
from defactor.labelled import values_of
from defactor.model.checks import warn_of_dropped
from defactor.model.estimator import Estimator, Traits
from defactor.model.sample import Sample
from defactor.numerics.regression import inverse, solve, unit_scores
from defactor.vocabulary import Array


def proxies(
    design: xr.Dataset, demeaned: xr.Dataset, *, gap_averages: GapAverages = "raw"
) -> xr.Dataset:
    every = dict.fromkeys(range(design.sizes["term"] + 1), 0)
    return averages(design, demeaned, every, values_of(design, "sample"), gap_averages)


def estimate(demeaned: xr.Dataset, counts: xr.Dataset) -> xr.Dataset:
    sample = values_of(demeaned, "sample")
    fits = fit_units(demeaned, counts, sample)
    dropped = warn_of_dropped(demeaned, fits.usable, unit_needs(fits.parameters))
    return unit_estimate(
        demeaned,
        fits.slopes,
        fits.y,
        fits.x,
        dropped,
        pooled=_pooled(fits),
        unit_gram=("unit term term_2", fits.grams, "X_i'M_i X_i"),
        **under_other_averages(counts, lambda other: _pooled(fit_units(demeaned, other, sample))),
    )


def _pooled(fits: UnitFits) -> Array:
    sums = unit_scores(fits.x, fits.y)
    return solve(fits.grams[fits.usable].sum(axis=0), sums[fits.usable].sum(axis=0))


def correct(counts: xr.Dataset, estimate: xr.Dataset) -> Corrected:
    grams, own = values_of(estimate, "unit_gram"), values_of(estimate, "unit_slopes")
    scores = Scores(
        Sample.of(estimate),
        inverse(grams.sum(axis=0)),
        variation=grams,
        spread=lambda: UnitScores(spread_scores(grams, own), equal_shares(len(own))),
    )
    return Corrected(
        values_of(estimate, "uncorrected"),
        scores,
        final_details(estimate),
        compare_averages(counts, estimate),
    )


ESTIMATOR = Estimator(
    title="Pooled common correlated effects",
    references=(citations.PESARAN,),
    traits=Traits("pooled", "averages", hands_over=("spread",)),
    demean=keep_raw,
    factors=proxies,
    estimate=estimate,
    correct=correct,
    vcov="pesaran",
    tests=("wald", "cd"),
    defaults={"effects": "unit", "factors": 0, "bias": "none"},
)

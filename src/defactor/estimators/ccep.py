"""The pooled common correlated effects estimator (Pesaran 2006)."""

import numpy as np
import xarray as xr

from defactor.families import citations
from defactor.families.cce import averages, fit_units, keep_raw
from defactor.families.mean_group import unit_estimate, unit_needs
from defactor.families.pooled import spread_scores
from defactor.inference.scores import Corrected, Scores, UnitScores, equal_shares, final_details
from defactor.labelled import values_of
from defactor.model.checks import warn_of_dropped
from defactor.model.estimator import Estimator, Traits
from defactor.model.sample import Sample
from defactor.numerics.regression import inverse, solve, unit_scores


def proxies(design: xr.Dataset, demeaned: xr.Dataset) -> xr.Dataset:
    every = np.ones(design.sizes["term"], dtype=bool)
    return averages(design, demeaned, every, design["sample"].values)


def estimate(demeaned: xr.Dataset, counts: xr.Dataset) -> xr.Dataset:
    fits = fit_units(demeaned, counts, demeaned["sample"].values)
    usable = ~np.isnan(fits.slopes[:, 0])
    dropped = warn_of_dropped(demeaned, usable, unit_needs(fits.parameters))
    pooled = solve(fits.grams[usable].sum(axis=0), unit_scores(fits.x, fits.y)[usable].sum(axis=0))
    return unit_estimate(
        demeaned,
        fits.slopes,
        fits.y,
        fits.x,
        dropped,
        pooled=pooled,
        unit_gram=("unit term term_2", fits.grams, "X_i'M_i X_i"),
    )


def correct(estimate: xr.Dataset) -> Corrected:
    grams, own = values_of(estimate, "unit_gram"), values_of(estimate, "unit_slopes")
    scores = Scores(
        Sample.of(estimate),
        inverse(grams.sum(axis=0)),
        spread=lambda: UnitScores(spread_scores(grams, own), equal_shares(len(own))),
    )
    return Corrected(values_of(estimate, "uncorrected"), scores, final_details(estimate))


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

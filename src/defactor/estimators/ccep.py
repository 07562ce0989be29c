"""The pooled common correlated effects estimator (Pesaran 2006)."""

from typing import Literal

import numpy as np
import xarray as xr

from defactor.families import citations
from defactor.families.cce import averages, fit_units, keep_raw
from defactor.families.mean_group import unit_estimate, unit_needs
from defactor.model.checks import note_if_unbalanced, warn_if_dynamic, warn_of_dropped
from defactor.model.draft import design
from defactor.model.estimator import Estimator
from defactor.model.fields import corrected
from defactor.numerics.regression import pesaran_variance, solve, unit_scores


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
        [*warn_if_dynamic(demeaned, "ccep"), *dropped],
        note_if_unbalanced(demeaned),
        pooled,
        unit_gram=("unit term term_2", fits.grams, "X_i'M_i X_i"),
    )


def correct(estimate: xr.Dataset, *, vcov: Literal["pesaran"] = "pesaran") -> xr.Dataset:
    slopes = estimate["unit_slopes"].values
    variance = pesaran_variance(estimate["unit_gram"].values, slopes)
    factor = len(slopes) / (len(slopes) - 1)
    return corrected(estimate, estimate["uncorrected"].values, factor * variance)


ESTIMATOR = Estimator(
    title="Pooled common correlated effects",
    references=(citations.PESARAN,),
    design=design,
    demean=keep_raw,
    factors=proxies,
    estimate=estimate,
    correct=correct,
    tests=("wald", "cd"),
    defaults={"effects": "unit", "factors": 0, "bias": "none"},
)

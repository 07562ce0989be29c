"""Pooled least squares after additive effects: the benchmark without latent factors."""

from typing import Literal

import numpy as np
import xarray as xr

from defactor.errors import DefactorError, listing
from defactor.families import citations
from defactor.families.counts import no_factors
from defactor.inference.pooled import pooled_result
from defactor.labelled import labelled
from defactor.model.checks import warn_if_dynamic
from defactor.model.draft import design
from defactor.model.effects import demean
from defactor.model.estimator import Estimator
from defactor.model.fields import fit_fields
from defactor.model.sample import filled, on_sample
from defactor.numerics.regression import (
    combine,
    cross,
    pesaran_variance,
    solve,
    squares,
    unit_cross,
    unit_least_squares,
    unit_scores,
)


def estimate(demeaned: xr.Dataset) -> xr.Dataset:
    y, x = filled(demeaned, "y"), filled(demeaned, "x")
    slopes = solve(cross(x, x), cross(x, y[None])[:, 0])
    return labelled(
        demeaned,
        warnings=warn_if_dynamic(demeaned, "fe"),
        **fit_fields(slopes, y - combine(slopes, x), demeaned["sample"].values),
    )


def correct(
    design: xr.Dataset,
    demeaned: xr.Dataset,
    estimate: xr.Dataset,
    *,
    vcov: Literal["cluster", "cr3", "pesaran"] = "cluster",
) -> xr.Dataset:
    x = filled(demeaned, "x")
    grams, scores = unit_cross(x, x), unit_scores(x, filled(estimate, "residuals"))
    variance = None
    if vcov == "pesaran":
        before = squares(on_sample(design, demeaned, "x"))
        rows = demeaned["sample"].values.sum(axis=1)
        unit_slopes = unit_least_squares(filled(demeaned, "y"), x, before, rows + 1)[0]
        if (singular := np.isnan(unit_slopes[:, 0])).any():
            raise DefactorError(
                "`vcov: pesaran` needs every unit's own slopes, but the regressors are collinear "
                f"in {listing(demeaned['unit'].values[singular])}. Use `vcov: cluster`, or list "
                "those units under `exclude_units`."
            )
        variance = pesaran_variance(grams, unit_slopes)
    slopes = estimate["uncorrected"].values
    return pooled_result(
        demeaned, slopes, variance, vcov, grams, (scores, scores), sandwich_scores=scores
    )


ESTIMATOR = Estimator(
    title="Fixed effects",
    references=(citations.ARELLANO,),
    design=design,
    demean=demean,
    factors=no_factors,
    estimate=estimate,
    correct=correct,
    tests=("wald", "crc_lm", "cd"),
    defaults={"factors": 0, "bias": "none"},
)

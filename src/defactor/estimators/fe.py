"""Pooled least squares after additive effects: the benchmark without latent factors."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from defactor.artifact import Artifact, make_artifact, values_of
from defactor.errors import DefactorError, listing
from defactor.inference.clusters import Clusters
from defactor.inference.scores import Corrected, Covariance, ObservationScores, UnitScores
from defactor.messages import Rank, WarningMessage
from defactor.methods import citations
from defactor.methods.batch import Batch, BatchFit, standard_errors
from defactor.methods.lag_bootstrap import after_effects
from defactor.methods.mean_group import fitted_units, varies_in_unit
from defactor.methods.pooled import pooled_result, spread_scores
from defactor.model.estimator import Estimator, Traits
from defactor.model.fields import fit_fields
from defactor.model.sample import filled, on_sample
from defactor.model.weights import root_weights, scaled, unit_shares
from defactor.numerics.regression import (
    combine,
    cross,
    inverse,
    solve,
    squares,
    unit_cross,
    unit_least_squares,
    unit_scores,
)
from defactor.typedefs import Effects


def estimate(demeaned: Artifact) -> Artifact:
    """Return the least-squares slopes of the demeaned data."""
    y, x = (scaled(filled(demeaned, name), demeaned) for name in "yx")
    slopes = solve(cross(x, x), cross(x, y[None])[:, 0])
    residuals = y - combine(slopes, x)
    fields = fit_fields(slopes, residuals, values_of(demeaned, "sample"), root_weights(demeaned))
    return make_artifact(demeaned, **fields)


def correct(
    design: Artifact,
    demeaned: Artifact,
    estimate: Artifact,
    *,
    bias: Literal["none", "bootstrap"] = "none",
) -> Corrected:
    """Return the slopes, with the scores for every variance."""
    x = scaled(filled(demeaned, "x"), demeaned)
    residuals = scaled(filled(estimate, "residuals"), demeaned)
    grams, scores = unit_cross(x, x), unit_scores(x, residuals)

    def mean_group_scores() -> UnitScores:
        before = squares(scaled(on_sample(design, demeaned, "x"), demeaned))
        rows = values_of(demeaned, "sample").sum(axis=1)
        unit_slopes = unit_least_squares(
            scaled(filled(demeaned, "y"), demeaned), x, before, rows + 1
        )[0]
        if (singular := ~fitted_units(unit_slopes)).any():
            raise DefactorError(
                "`vcov: pesaran` needs every unit's own slopes, but the regressors are collinear "
                f"in {listing(values_of(demeaned, 'unit')[singular])}. Use `vcov: cluster`, or "
                "list those units under `exclude_units`."
            )
        return UnitScores(spread_scores(grams, unit_slopes, unit_shares(demeaned)))

    def extra_warnings(vcov: str, _: Covariance) -> list[WarningMessage]:
        if vcov != "pesaran" or (varies := varies_in_unit(design, demeaned)).all():
            return []
        return [
            WarningMessage(
                "constant_in_unit",
                Rank.OTHER,
                f"{listing(values_of(demeaned, 'term')[~varies.all(axis=0)])} is constant in "
                f"{listing(values_of(demeaned, 'unit')[~varies.all(axis=1)])}, which have no slope "
                "of their own, so `vcov: pesaran` misjudges the spread of the slopes. Use `vcov: "
                "cluster`.",
                values_of(demeaned, "term")[~varies.all(axis=0)],
            )
        ]

    slopes = values_of(estimate, "uncorrected")
    plain = pooled_result(
        demeaned,
        slopes,
        grams,
        (scores, scores),
        scores,
        mean_group_scores=mean_group_scores,
        observations=lambda: ObservationScores(x, residuals),
        extra_warnings=extra_warnings,
    )
    return after_effects(plain, demeaned, pooled=True) if bias == "bootstrap" else plain


def implies(given: Mapping[str, Any]) -> dict[str, Any]:
    """Under `bias: bootstrap`, make cr3 the default variance of a balanced panel."""
    chosen = any(given.get(option) for option in ("vcov", "cluster", "small_sample"))
    return {"balanced_vcov": "cr3"} if given.get("bias") == "bootstrap" and not chosen else {}


def batched(
    batch: Batch,
    demeaned: Artifact,
    clusters: Clusters,
    *,
    effects: Effects = "twoway",
    cluster: list[str] | None = None,
) -> BatchFit:
    """Fit a batch of simulated outcomes, with clustered standard errors."""
    x = values_of(demeaned, "x")
    sums, bread = np.einsum("kit,bit->bik", x, batch.demeaned(demeaned)), inverse(cross(x, x))
    slopes = sums.sum(axis=1) @ bread
    scores = sums - np.einsum("ikl,bl->bik", unit_cross(x, x), slopes)
    return BatchFit(slopes, standard_errors(clusters.summed(scores @ bread, 1)))


ESTIMATOR = Estimator(
    title="Fixed effects",
    references=(citations.ARELLANO,),
    traits=Traits(
        "pooled",
        "nothing",
        weights="observation",
        provides=("units", "observations", "grams", "mean_group_scores", "refits"),
    ),
    estimate=estimate,
    correct=correct,
    batched=batched,
    implies=implies,
    cautious={"bias": "bootstrap", "vcov": "cr3"},
    tests=("wald", "crc_lm", "cd"),
    defaults={"factors": 0},
)

"""Arellano's (1987) variance, which allows any dependence within a cluster.

The two-way form is that of Cameron, Gelbach and Miller (2011).
"""

from dataclasses import replace

import numpy as np

from defactor.errors import DefactorError
from defactor.inference.clusters import EQUAL_SLOPES, warn_if_few
from defactor.inference.sandwich import observation_squares, period_scores, summed_squares
from defactor.inference.scores import Covariance, Scores, Variance
from defactor.inference.small_sample import for_clusters
from defactor.messages import Rank, WarningMessage
from defactor.typedefs import Array


def compute(scores: Scores, *, small_sample: bool = False) -> Covariance:
    """Return the variance clustered by unit, by groups of units, by period, or both ways."""
    assert scores.units is not None
    clusters, count = scores.clusters, scores.clusters.count(scores.sample)
    covariance = summed_squares(scores.units, scores.bread, clusters)
    if clusters.by_time:
        covariance = _with_periods(scores, covariance.matrix)
    warnings = list(covariance.warnings)
    if clusters.by_time or clusters.groups is not None:
        warnings += warn_if_few(count, "clusters", suggest=not small_sample)
    title = f"clustered by {clusters.given or 'unit'}"
    covariance = replace(covariance, title=title, warnings=warnings)
    if not small_sample:
        return covariance
    if scores.pooled is not None and not scores.pooled.all():
        raise DefactorError("`small_sample` needs every slope to be pooled. Remove it.")
    if scores.units.shares is not None:
        raise DefactorError("This variance has its own factor, N / (N - 1). Remove `small_sample`.")
    return for_clusters(
        covariance, scores, count, of_units=not clusters.by_units, of_periods=not clusters.by_time
    )


def _with_periods(scores: Scores, across: Array) -> Covariance:
    """Return the variance clustered by period, combined with that `across` units if two-way."""
    assert scores.observations is not None
    observations, bread = scores.observations(), scores.bread
    periods = bread @ scores.clusters.summed_over_periods(period_scores(observations))
    if not scores.clusters.by_units:
        return Covariance(periods @ periods.T, notes=[EQUAL_SLOPES])
    matrix = (
        across
        + periods @ periods.T
        - bread @ observation_squares(observations, scores.clusters) @ bread
    )
    scale = np.sqrt(np.outer(np.diag(bread), np.diag(bread)))
    values, vectors = np.linalg.eigh(matrix / scale)
    if values.min(initial=0) >= -1e-12 * values.max(initial=0):
        return Covariance(matrix)
    warning = WarningMessage(
        "indefinite_variance",
        Rank.OTHER,
        "The two-way variance was not positive definite, as happens with few clusters, so its "
        "negative eigenvalues were set to 0. Compare errors that are clustered one way.",
    )
    return Covariance((vectors * values.clip(0)) @ vectors.T * scale, warnings=[warning])


VARIANCE = Variance("clustered", ("units",), compute, "groups and time")

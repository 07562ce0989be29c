"""The pieces of sandwich variances."""

import numpy as np

from defactor.inference.clusters import Clusters
from defactor.inference.scores import Covariance, ObservationScores, UnitScores
from defactor.numerics.regression import cross
from defactor.typedefs import Array


def summed_squares(
    scores: UnitScores, bread: Array | None = None, clusters: Clusters | None = None
) -> Covariance:
    """Return the sandwich variance from each unit's scores, summed within any clusters.

    Without `bread`, the scores are taken to be influences already.
    """
    clusters = clusters or Clusters()
    influence = clusters.summed(scores.values if bread is None else scores.values @ bread, -2)
    weighted = influence
    if scores.shares is not None:
        weighted = influence / (1 - clusters.summed(scores.shares))[:, None]
    df = influence.shape[-2] - 1.0 if scores.student else np.inf
    return Covariance(influence.swapaxes(-1, -2) @ weighted, df)


def period_scores(observations: ObservationScores) -> Array:
    """Return the (term, time) scores, summed over the units."""
    return np.einsum("kit,it->kt", observations.regressors, observations.residuals)


def observation_squares(observations: ObservationScores, clusters: Clusters | None = None) -> Array:
    """Return the sum of outer products of the scores, by observation or within both clusters."""
    clusters = clusters or Clusters()
    scores = clusters.summed_over_periods(clusters.summed(observations.scores, 1))
    return cross(scores, scores)

"""The sum of squared scores, between two slices of bread."""

import numpy as np

from defactor.inference.clusters import Clusters
from defactor.inference.scores import CellScores, Covariance, UnitScores
from defactor.numerics.regression import cross
from defactor.typedefs import Array


def summed_squares(
    scores: UnitScores, bread: Array | None = None, clusters: Clusters | None = None
) -> Covariance:
    clusters = clusters or Clusters()
    influence = clusters.summed(scores.values if bread is None else scores.values @ bread, -2)
    weighted = influence
    if scores.shares is not None:
        weighted = influence / (1 - clusters.summed(scores.shares))[:, None]
    df = influence.shape[-2] - 1.0 if scores.student else np.inf
    return Covariance(influence.swapaxes(-1, -2) @ weighted, df)


def period_scores(cells: CellScores) -> Array:
    """(term, time): the scores summed over the units."""
    return np.einsum("kit,it->kt", cells.regressors, cells.residuals)


def cell_squares(cells: CellScores, clusters: Clusters | None = None) -> Array:
    """The sum of the outer products of the scores of each cell, or of each group in each period."""
    scores = (clusters or Clusters()).summed(cells.scores, 1)
    return cross(scores, scores)

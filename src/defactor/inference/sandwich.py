"""The sum of squared scores, between two slices of bread."""

import numpy as np

from defactor.inference.scores import Covariance, UnitScores
from defactor.vocabulary import Array


def summed_squares(scores: UnitScores, bread: Array | None = None) -> Covariance:
    influence = scores.values if bread is None else scores.values @ bread
    weighted = influence if scores.shares is None else influence / (1 - scores.shares[:, None])
    df = influence.shape[-2] - 1.0 if scores.student else np.inf
    return Covariance(influence.swapaxes(-1, -2) @ weighted, df)

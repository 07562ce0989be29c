"""The textbook variance, for errors that are independent and of one variance."""

import numpy as np

from defactor.inference.scores import Covariance, Scores, Variance
from defactor.inference.small_sample import for_observations


def compute(scores: Scores, *, small_sample: bool = False) -> Covariance:
    """Return the mean squared residual times the inverse of X'X."""
    assert scores.observations is not None
    residuals = scores.observations().residuals
    matrix = scores.bread * np.vdot(residuals, residuals) / scores.sample.mask.sum()
    note = "`vcov: iid` ignores serial correlation and heteroskedasticity, which most panels have."
    covariance = Covariance(matrix, notes=[note], title=VARIANCE.title)
    return for_observations(covariance, scores) if small_sample else covariance


VARIANCE = Variance("those of independent errors with one variance", ("observations",), compute)

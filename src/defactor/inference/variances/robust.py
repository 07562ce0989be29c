"""White's (1980) variance, in which each observation is a cluster of its own."""

from defactor.inference.sandwich import observation_squares
from defactor.inference.scores import Covariance, Scores, Variance
from defactor.inference.small_sample import for_observations


def compute(scores: Scores, *, small_sample: bool = False) -> Covariance:
    """Return the heteroskedasticity-robust variance."""
    assert scores.observations is not None
    matrix = scores.bread @ observation_squares(scores.observations()) @ scores.bread
    note = "`vcov: robust` ignores serial correlation, which most panels have."
    covariance = Covariance(matrix, notes=[note], title=VARIANCE.title)
    return for_observations(covariance, scores) if small_sample else covariance


VARIANCE = Variance("robust to heteroskedasticity", ("observations",), compute)

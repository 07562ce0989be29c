"""Arellano's (1987) variance, which allows any dependence within a unit."""

from defactor.inference.sandwich import summed_squares
from defactor.inference.scores import Covariance, Scores, Variance


def compute(scores: Scores) -> Covariance:
    assert scores.units is not None
    return summed_squares(scores.units, scores.bread)


VARIANCE = Variance("clustered by unit", ("units",), compute)

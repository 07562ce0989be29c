"""The variance from the spread of the units' own slopes (Pesaran 2006)."""

from defactor.inference.sandwich import summed_squares
from defactor.inference.scores import Covariance, Scores, Variance


def compute(scores: Scores) -> Covariance:
    assert scores.spread is not None
    return summed_squares(scores.spread(), scores.bread)


VARIANCE = Variance("from the spread of the units' own slopes", ("spread",), compute)

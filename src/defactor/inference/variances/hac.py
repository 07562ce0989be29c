"""Chen's (2021) variance, which sums each unit's products of scores over a window of lags."""

import numpy as np

from defactor.inference.scores import Covariance, Scores, Variance
from defactor.numerics.regression import cross, window_sum


def compute(scores: Scores, *, bias_lags: int = 1) -> Covariance:
    """Return the variance with a window of `bias_lags` periods, for each quantile."""
    assert scores.series is not None
    series = scores.series()
    stacks = series.reshape(-1, *series.shape[-3:])
    middles = [cross(w, w + window_sum(w, scores.sample.period, bias_lags)) for w in stacks]
    middle = np.reshape(middles, (*series.shape[:-2], -1))
    return Covariance(scores.bread @ middle @ scores.bread)


VARIANCE = Variance("robust to short serial correlation", ("series",), compute)

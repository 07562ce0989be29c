"""The covariance of the slopes over panels of whole units drawn with replacement."""

import numpy as np

from defactor.errors import DefactorError
from defactor.inference.scores import Covariance, Scores, Variance


def compute(scores: Scores, *, draws: int = 199, seed: int = 0) -> Covariance:
    assert scores.refits is not None
    if draws < 2:
        raise DefactorError("The bootstrap needs at least 2 `draws`.")
    results = np.array([slopes for slopes in scores.refits(draws, seed) if slopes is not None])
    failed = draws - len(results)
    if failed > draws / 10:
        raise DefactorError(f"{failed} of {draws} bootstrap draws failed. Use `vcov: cluster`.")
    warnings = [f"{failed} of {draws} bootstrap draws failed and were left out."] * bool(failed)
    centred = np.moveaxis(results - results.mean(axis=0), 0, -2)
    matrix = centred.swapaxes(-1, -2) @ centred / (len(results) - 1)
    return Covariance(matrix, len(scores.sample.units) - 1, warnings)


VARIANCE = Variance("bootstrap over units", ("refits",), compute)

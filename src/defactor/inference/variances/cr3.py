"""The change in the slopes when each unit is left out, with its leverage on the factors."""

import numpy as np

from defactor.errors import DefactorError, listing
from defactor.inference.scores import Covariance, Scores, Variance
from defactor.model.checks import require_balanced
from defactor.numerics.regression import full_rank, solve


def compute(scores: Scores) -> Covariance:
    assert scores.units is not None
    assert scores.grams is not None
    require_balanced(scores.sample, "`vcov: cr3`")
    grams, n_units = scores.grams, len(scores.grams)
    without = np.reshape(1 - scores.leverage, (-1, 1, 1)) * grams.sum(axis=0) - grams
    if not (usable := full_rank(without)).all():
        raise DefactorError(
            f"`vcov: cr3` is undefined: without {listing(scores.sample.units[~usable])} the slopes "
            "are not identified. Use `vcov: cluster`, or fewer factors."
        )
    changes = solve(without, scores.units.values)
    return Covariance((n_units - 1) / n_units * changes.T @ changes, n_units - 1)


VARIANCE = Variance("leave-one-unit-out", ("units", "grams"), compute)

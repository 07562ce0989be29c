"""The CR3 variance: a jackknife over the units that allows for their leverage on the factors."""

import numpy as np

from defactor.errors import DefactorError, listing
from defactor.inference.scores import Covariance, Scores, Variance
from defactor.numerics.regression import full_rank, solve, unit_diagonal
from defactor.typedefs import Array


def compute(scores: Scores) -> Covariance:
    """Return the variance of the changes in the slopes when each unit is left out."""
    changes = scores.unit_changes() if scores.unit_changes else _unit_changes(scores)
    if not (usable := ~np.isnan(changes).any(axis=1)).all():
        raise DefactorError(
            f"`vcov: cr3` is undefined: without {listing(scores.sample.units[~usable])} the slopes "
            "are not identified. If a term varies there alone, no variance can be trusted for it: "
            "remove the term, or add units. Otherwise use fewer factors."
        )
    n_units = len(changes)
    return Covariance((n_units - 1) / n_units * changes.T @ changes, n_units - 1)


def _unit_changes(scores: Scores) -> Array:
    """Return those changes from the units' scores and Gram matrices, with NaN where undefined."""
    assert scores.units is not None
    without = scores.without_each_unit()
    # A likelihood's curvature need not stay positive without one unit.
    regular = (
        without
        if scores.leverage is not None
        else unit_diagonal(without)[0] @ unit_diagonal(without)[0]
    )
    usable, changes = full_rank(regular), np.full(scores.units.values.shape, np.nan)
    changes[usable] = solve(without[usable], scores.units.values[usable])
    return changes


VARIANCE = Variance("from leaving out one unit at a time", ("units", "grams"), compute)

"""The CR3 variance: a jackknife over the units that allows for their leverage on the factors."""

from defactor.errors import DefactorError, listing
from defactor.inference.scores import Covariance, Scores, Variance
from defactor.numerics.regression import full_rank, solve, unit_diagonal


def compute(scores: Scores) -> Covariance:
    """Return the variance of the changes in the slopes when each unit is left out."""
    assert scores.units is not None
    without, n_units = scores.without_each_unit(), len(scores.sample.units)
    # A likelihood's curvature need not stay positive without one unit.
    regular = (
        without
        if scores.leverage is not None
        else unit_diagonal(without)[0] @ unit_diagonal(without)[0]
    )
    if not (usable := full_rank(regular)).all():
        raise DefactorError(
            f"`vcov: cr3` is undefined: without {listing(scores.sample.units[~usable])} the slopes "
            "are not identified. If a term varies there alone, no variance can be trusted for it: "
            "remove the term, or add units. Otherwise use fewer factors."
        )
    changes = solve(without, scores.units.values)
    return Covariance((n_units - 1) / n_units * changes.T @ changes, n_units - 1)


VARIANCE = Variance("from leaving out one unit at a time", ("units", "grams"), compute)

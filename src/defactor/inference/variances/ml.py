"""The maximum-likelihood variance, as Stata's xtpmg reports it."""

from defactor.inference.scores import Covariance, Scores, Variance


def compute(scores: Scores) -> Covariance:
    """Return the inverse of the information matrix."""
    note = (
        "`vcov: ml` is too small in panels of the usual length, and far too small if the long-run "
        "effects differ. The default, cr3, holds its size better."
    )
    return Covariance(scores.bread, notes=[note])


VARIANCE = Variance("those of maximum likelihood", ("likelihood",), compute)

"""White's (1980) variance, in which each observation is a cluster of its own."""

from defactor.inference.sandwich import cell_squares
from defactor.inference.scores import Covariance, Scores, Variance
from defactor.inference.small_sample import for_cells


def compute(scores: Scores, *, small_sample: bool = False) -> Covariance:
    """Return the heteroskedasticity-robust variance."""
    assert scores.cells is not None
    matrix = scores.bread @ cell_squares(scores.cells()) @ scores.bread
    note = "`vcov: robust` ignores serial correlation, which most panels have."
    covariance = Covariance(matrix, notes=[note], title=VARIANCE.title)
    return for_cells(covariance, scores) if small_sample else covariance


VARIANCE = Variance("robust to heteroskedasticity", ("cells",), compute)

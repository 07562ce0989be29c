"""White's (1980) variance: each cell is a cluster of its own."""

from defactor.inference.scores import Covariance, Scores, Variance
from defactor.numerics.regression import cross


def compute(scores: Scores) -> Covariance:
    assert scores.cells is not None
    cells = scores.cells()
    products = cells.regressors * cells.residuals
    return Covariance(scores.bread @ cross(products, products) @ scores.bread)


VARIANCE = Variance("robust to heteroskedasticity", ("cells",), compute)

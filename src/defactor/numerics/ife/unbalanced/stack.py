"""The least-squares factors of a stack of series that share an unbalanced panel.

The model is z_vit = a_vi'g_t + d_vt + lambda_vi'f_t for the series v. It is that of `search` with a
row for each series of each unit, no regressor, and a dummy for each series as the known loadings.
On a balanced panel its factors are the principal components.
"""

from dataclasses import dataclass

import numpy as np

from defactor.numerics.components import leading_eigenpairs, pairwise_moments
from defactor.numerics.ife.minima import Minimum, Search
from defactor.numerics.ife.unbalanced.model import State
from defactor.numerics.ife.unbalanced.search import TOLERANCE, UnbalancedProblem
from defactor.typedefs import Array


@dataclass(frozen=True)
class StackFit:
    """The factors (T x r, orthonormal) and each series' time effects (series, time)."""

    factors: Array
    effects: Array


class StackProblem:
    """The problem of a `stack` (series, unit, time) that is 0 where it is not `observed`.

    Each series of each unit has its own coefficients on the columns of `known` (T x q).
    """

    def __init__(self, stack: Array, observed: Array, known: Array, time_effects: bool) -> None:
        n_series, self.n_units, n_periods = stack.shape
        self.rows, self.seen = stack.reshape(-1, n_periods), np.tile(observed, (n_series, 1))
        dummies = np.repeat(np.eye(n_series), self.n_units, axis=0)[:, : n_series * time_effects]
        no_regressors = np.empty((0, *self.rows.shape))
        self.problem = UnbalancedProblem(self.rows, no_regressors, self.seen, known, dummies)

    def search(self, count: int, tolerance: float = TOLERANCE) -> Search:
        """Return the distinct minima with `count` factors.

        The starts are the principal components with zeros for the missing observations, and those
        of the pairwise moments. Random starts are added unless both reach one minimum.
        """
        solver = self.problem.solver
        moments = pairwise_moments(solver.series[0], solver.weights)[0]
        pairwise = leading_eigenpairs(moments, count)[1]
        return self.problem.search_factors([None, pairwise], count, tolerance)

    def fit_of(self, found: Minimum | State) -> StackFit:
        """Return the factors and the time effects of a minimum, or of a state of the model."""
        assert found.effects is not None
        return StackFit(found.factors, self._dummies @ found.effects.T)

    def state_of(self, fit: StackFit) -> State:
        """Return a fit as a state of the model."""
        return State(np.empty(0), fit.effects.T @ self._dummies * self.n_units, fit.factors)

    @property
    def _dummies(self) -> Array:
        """Each series' row in the model's orthonormal basis for the dummies."""
        return self.problem.model.by_period[:: self.n_units]


def pairwise_spectrum(stack: Array, observed: Array) -> Array:
    """Return the descending eigenvalues of a stack's pairwise moments, on the scale of `spectrum`.

    The last of them can be negative.
    """
    moments = pairwise_moments(stack.reshape(-1, stack.shape[2]), observed)[0] / len(stack)
    return np.linalg.eigvalsh(moments)[::-1] / len(moments)

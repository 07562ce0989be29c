"""Estimate the factors of a stack of series, balanced or not, for the IV estimators."""

from dataclasses import dataclass

import numpy as np

from defactor.numerics.components import (
    fix_signs,
    leading_eigenpairs,
    over_time,
    pairwise_moments,
    small_gram,
    time_components,
)
from defactor.numerics.criteria import NEGLIGIBLE, apply_criteria, edge_distribution
from defactor.numerics.ife.unbalanced.nested import NestedFits
from defactor.numerics.ife.unbalanced.stack import StackProblem
from defactor.numerics.projection import remove_common
from defactor.typedefs import Array

# This is xtivdfreg's tolerance. A tighter one is worse, because the imputed values then drift
# without converging.
EM_TOLERANCE = 1e-4
EM_ROUNDS = 20_000
LEAST_SQUARES_TOLERANCE, LEAST_SQUARES_STEPS = 1e-7, 150


def standardise(stack: Array, observed: Array) -> Array:
    """Centre and scale each series across the units of each period."""
    counts = observed.sum(axis=0)
    centred = (stack - stack.sum(axis=1, keepdims=True) / counts) * observed
    spread = np.sqrt((centred**2).sum(axis=1, keepdims=True) / np.maximum(counts - 1, 1))
    flat = spread <= 1e-12 * np.abs(stack).max(axis=(1, 2), keepdims=True)
    return centred / np.where(flat, 1.0, spread)


@dataclass
class FactorSpace:
    """The principal components of a stack (series, unit, time) that is 0 in the gaps.

    In an unbalanced panel they come from pairwise moments, and `unpaired` counts the pairs of
    periods that have no unit in common.
    """

    stack: Array
    observed: Array

    def __post_init__(self) -> None:
        self.rows = self.stack.reshape(-1, self.stack.shape[2])
        self.balanced = bool(self.observed.all())
        self.unpaired = 0
        self.pairs: tuple[Array, Array] = (np.empty(0), np.empty(0))
        if self.balanced:
            self.matrix, self.scale = small_gram(self.rows), self.rows.size
        else:
            self.matrix, self.unpaired = pairwise_moments(self.rows, self.observed)
            self.scale = self.rows.shape[1] * len(self.stack)

    def leading(self, count: int) -> tuple[Array, Array]:
        """Return at least `count` leading eigenvalues and eigenvectors, if there are that many.

        A few more are computed and cached, which often saves a second decomposition.
        """
        if len(self.pairs[0]) < min(count, len(self.matrix)):
            values, vectors = leading_eigenpairs(self.matrix, min(max(count, 9), len(self.matrix)))
            self.pairs = values / self.scale, vectors
        return self.pairs

    def rank(self, max_count: int) -> int:
        """Return the numerical rank, or `max_count` if that is smaller."""
        values = self.leading(max_count)[0]
        return min(int((values > NEGLIGIBLE * values[0]).sum()), max_count)

    def choose(self, criterion: str, max_count: int, zero: bool) -> int | None:
        """Return the number of factors that a criterion chooses, or None if it is undefined.

        The eigenvalue ratio can choose no factors only if `zero` is true.
        """
        max_count = self.rank(max_count + 1) - 1
        if max_count < 1:
            return 0
        mu = self.leading(max_count + 5 if criterion in ("er", "ed") else len(self.matrix))[0]
        total = np.trace(self.matrix) / self.scale
        return self._choice(criterion, mu, total, max_count, zero)

    def _choice(self, name: str, mu: Array, total: float, max_count: int, zero: bool) -> int | None:
        if name == "ed":
            return edge_distribution(mu, max_count)
        if name != "er":
            return apply_criteria(mu, len(self.rows), self.rows.shape[1], max_count).choices[name]
        mock = zero * total / np.log(min(self.observed.shape))
        return int((np.append(mock, mu[:max_count]) / mu[: max_count + 1]).argmax())

    def factors(self, count: int) -> Array:
        """Return the first `count` factors as orthonormal columns (T x count)."""
        return over_time(self.rows, self.leading(count + 1)[1][:, :count])

    def filled_factors(self, count: int, centred: bool) -> Array | None:
        """Return the factors from EM imputation of the gaps, or None if it does not converge.

        If `centred` is true, each unit's series also has its own mean.
        """
        seen = np.tile(self.observed, (len(self.stack), 1))
        filled, previous = self.rows, np.inf
        for _ in range(EM_ROUNDS):
            deviations = filled - centred * filled.mean(axis=1, keepdims=True)
            factors = time_components(deviations, count)
            residuals = remove_common(deviations, factors)
            ssr = float(np.sum(residuals**2, where=seen))
            if previous - ssr <= EM_TOLERANCE * ssr:
                return factors
            filled, previous = np.where(seen, self.rows, filled - residuals), ssr
        return None


@dataclass
class LeastSquaresSpace(FactorSpace):
    """The least-squares factors of an unbalanced stack, with the eigenvalues that they imply.

    Each series has its own coefficients in each unit on the columns of `known`, and may have its
    own time effects.
    """

    known: Array
    time_effects: bool

    def __post_init__(self) -> None:
        self.rows, self.balanced = self.stack.reshape(-1, self.stack.shape[2]), False
        self.unpaired = 0
        problem = StackProblem(self.stack, self.observed, self.known, self.time_effects).problem
        self.fits = NestedFits(problem.model, LEAST_SQUARES_TOLERANCE, LEAST_SQUARES_STEPS)
        self.eigenvalues = self.fits.eigenvalues(0)

    def leading(self, count: int) -> tuple[Array, Array]:
        """Return the eigenvalues of the last count, without eigenvectors."""
        return self.eigenvalues, np.empty(0)

    def choose(self, criterion: str, max_count: int, zero: bool) -> int | None:
        if (max_count := self.rank(max_count + 1) - 1) < 1:
            return 0

        def choice(mu: Array) -> int | None:
            return self._choice(criterion, mu.clip(NEGLIGIBLE * mu[0]), mu.sum(), max_count, zero)

        self.eigenvalues = self.fits.counting_eigenvalues(choice, max_count)
        return choice(self.eigenvalues)

    def factors(self, count: int) -> Array:
        if (state := self.fits.at(count)) is None:
            raise np.linalg.LinAlgError("the least-squares factors are collinear")
        return fix_signs(state.factors) if count else state.factors

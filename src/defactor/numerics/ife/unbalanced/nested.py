"""Quick fits with ever more factors on an unbalanced panel, and the eigenvalues that they imply.

When one factor dominates, the pairwise moments change with the units that a pair of periods shares,
and that noise swamps the weaker factors. What a least-squares fit leaves has no such noise.
"""

from collections.abc import Callable

import numpy as np

from defactor.numerics.components import spectrum, time_components
from defactor.numerics.ife.unbalanced.descent import quasi_newton
from defactor.numerics.ife.unbalanced.model import State, UnbalancedModel
from defactor.typedefs import Array

SWEEPS = 3
ROUGH_TOLERANCE, ROUGH_STEPS = 1e-6, 60


class NestedFits:
    """The fits of `model` with 0, 1, 2, ... factors, each made when it is first asked for.

    Each starts from the one before and takes at most about `steps` steps, so it need not be the
    minimum. `settled` says which met the `tolerance`.
    """

    def __init__(
        self, model: UnbalancedModel, tolerance: float = ROUGH_TOLERANCE, steps: int = ROUGH_STEPS
    ) -> None:
        self.model, self.tolerance, self.steps = model, tolerance, steps
        effects = np.zeros((model.weights.shape[1], model.by_period.shape[1]))
        first = State(model.fit_units(model.by_unit, effects)[0], effects, effects[:, :0])
        self.states, self.ssr, self.settled = [first], [model.concentrate(first).ssr], [True]

    def at(self, count: int) -> State | None:
        """Return the fit with `count` orthonormal factors, or None if a system is singular."""
        model = self.model
        try:
            while len(self.states) <= count:
                state = self.extended(len(self.states) - 1)[0]
                for _ in range(SWEEPS):
                    state = model.sweep(state)[0]
                state, _, settled = quasi_newton(model, state, self.tolerance, self.steps)
                point = model.concentrate(state)
                self.states.append(point.state)
                self.ssr.append(point.ssr)
                self.settled.append(settled)
        except np.linalg.LinAlgError:
            return None
        return self.states[count]

    def extended(self, count: int, number: int = 1) -> list[State]:
        """Return starts for one factor more: a fit with each of its residuals' first components."""
        state = self.states[count]
        components = time_components(self.model.concentrate(state).residuals, number)
        return [
            State(state.slopes, state.effects, np.column_stack([state.factors, component]))
            for component in components.T
        ]

    def eigenvalues(self, count: int) -> Array:
        """Return the eigenvalues that the fit with `count` factors implies, in descending order.

        They are what each of its factors takes from the sum of squares, and the eigenvalues of its
        residuals. On a balanced panel without regressors they are those of `spectrum`.
        """
        weights, residuals = (
            self.model.weights,
            self.model.concentrate(self.states[count]).residuals,
        )
        falls = -np.diff(self.ssr[: count + 1]).clip(max=0) / weights.sum()
        # Zeros in the missing places shrink a factor's eigenvalue by the squared share observed.
        rest = spectrum(residuals) / weights.mean() ** 2
        return np.sort(np.concatenate([falls, rest]))[::-1][: len(rest)]

    def counting_eigenvalues(self, choose: Callable[[Array], int | None], max_count: int) -> Array:
        """Return the eigenvalues at a fit with more factors than `choose` finds in them."""
        # With too few factors the slopes absorb part of the others and hide them, so look further.
        ahead = 2 if len(self.model.series) > 1 else 1
        count, eigenvalues = 0, self.eigenvalues(0)
        wanted = min(1, max_count)
        while wanted > count and self.at(wanted) is not None:
            count, eigenvalues = wanted, self.eigenvalues(wanted)
            wanted = min((choose(eigenvalues) or 0) + ahead, max_count)
        return eigenvalues

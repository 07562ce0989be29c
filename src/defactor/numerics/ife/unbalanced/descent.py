"""Quasi-Newton steps on the period parameters, for a large unbalanced panel.

A superfluous factor is an eigenvector of the noise, and sweeps of alternating least squares
approach it as slowly as the power method does. A quasi-Newton step costs as much as a sweep, and
only about the square root of the number of sweeps is needed.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from defactor.numerics.ife.unbalanced.grams import Inverses
from defactor.numerics.ife.unbalanced.model import State, UnbalancedModel
from defactor.typedefs import Array

MEMORY = 12


@dataclass(frozen=True)
class _Point:
    """Values of the period parameters, with the slopes and unit parameters at their optimum."""

    terms: Array  # the time effects d and the factors f, side by side
    slopes: Array
    ssr: float
    downhill: Array  # minus half the gradient
    inverses: Inverses
    lengths: Array  # of the loadings

    def sweep(self, downhill: Array) -> Array:
        """Return the step that alternating least squares would take for this gradient."""
        return self.inverses.solve((downhill / self.lengths)[:, None])[:, 0] / self.lengths


def quasi_newton(
    model: UnbalancedModel, state: State, tolerance: float, budget: int
) -> tuple[State, int, bool]:
    """Minimise by L-BFGS, with a sweep as the preconditioner, for about `budget` steps at most.

    Return the last state, the number of steps, and whether they converged.
    """
    known = state.effects.shape[1]
    factors = model.basis(state.factors)[:, model.by_unit.shape[1] :]
    point = _at(model, np.column_stack([state.effects, factors]))
    history: deque[tuple[Array, Array, float]] = deque(maxlen=MEMORY)
    rounding, steps, short_steps = 1e-15 * model.totals[0, 0], 0, 0
    while steps < budget and short_steps < 3:
        move = _direction(point, history)
        predicted_fall = float(np.vdot(move, point.downhill))
        for _ in range(10):
            trial, steps = _at(model, point.terms + move), steps + 1
            if trial.ssr < point.ssr + rounding:
                break
            move /= 4
        else:
            break
        change = point.downhill - trial.downhill
        if (curvature := float(np.vdot(move, change))) > 0:
            history.append((move, change, curvature))
        # Require three short steps in a row: in a flat valley, a long step can follow a short one.
        point, short_steps = trial, short_steps + 1 if predicted_fall < tolerance * trial.ssr else 0
    return (
        State(point.slopes, point.terms[:, :known], point.terms[:, known:]),
        steps,
        short_steps == 3,
    )


def _at(model: UnbalancedModel, terms: Array) -> _Point:
    effects, factors = np.hsplit(terms, [model.by_period.shape[1]])
    slopes, unit_terms, ssr = model.fit_units(np.column_stack([model.by_unit, factors]), effects)
    loadings = np.column_stack([model.by_period, unit_terms[:, model.by_unit.shape[1] :]])
    lengths = np.maximum(np.linalg.norm(loadings, axis=0), 1e-150)
    grams, right = model.period_equations(slopes, unit_terms, loadings / lengths)
    right -= np.einsum("tab,tb->ta", grams[model.periods.of_row], terms * lengths)
    return _Point(terms, slopes, ssr, right * lengths, model.periods.inverse(grams), lengths)


def _direction(point: _Point, history: deque[tuple[Array, Array, float]]) -> Array:
    """Return the L-BFGS direction, by the two-loop recursion (Nocedal 1980)."""
    remainder, shares = point.downhill.copy(), []
    for move, change, curvature in reversed(history):
        shares.append(np.vdot(move, remainder) / curvature)
        remainder -= shares[-1] * change
    direction = point.sweep(remainder)
    if history:
        _, change, curvature = history[-1]
        direction *= curvature / np.vdot(change, point.sweep(change))
    for (move, change, curvature), share in zip(history, reversed(shares), strict=True):
        direction += (share - np.vdot(change, direction) / curvature) * move
    return direction

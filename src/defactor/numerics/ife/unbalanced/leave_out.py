"""Refits of an unbalanced panel without some of its rows, each from the fit to all of them.

All refits take their steps together. These are L-BFGS steps in the slopes and the period
parameters, preconditioned by the full fit's Gauss-Newton matrix, which is factorised only once.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from defactor.numerics.ife.unbalanced.model import GaussNewton, State, UnbalancedModel
from defactor.numerics.regression import cholesky_inverses, cross, inverse
from defactor.typedefs import Array

MEMORY = 10
MAX_STEPS = 400
DAMPING = 0.03
RIDGE = 1e-12
CHUNK_VALUES = 2**16
LARGEST_SYSTEM = 3000  # beyond this many period parameters, the periods are preconditioned apart
# A fall in the sum of squares of s times the error variance moves no slope by more than the root of
# s standard errors. A refit ends when its next step promises less than the first of these,
CONVERGED = 1e-7
# or when the last `WINDOW` steps together gained less than this. That is how it ends if a spare
# factor drifts into the missing observations, where there is no minimum but the slopes stand still.
STILL, WINDOW = 1e-3, 10


class Refits:
    """The refits of `model` from its minimum `state`. `kept` (refit, row) marks the rows of each.

    A refit's parameters are one vector: the slopes, then the time effects and the factors.
    """

    def __init__(self, model: UnbalancedModel, state: State, kept: Array) -> None:
        self.model, self.kept, self.point = model, kept.astype(float), model.concentrate(state)
        self.k, self.n_periods = len(state.slopes), len(state.factors)
        terms = np.column_stack([state.effects, self.point.state.factors])
        self.start = np.concatenate([state.slopes, terms.T.ravel()])
        self._prepare_preconditioner()

    def solve(self, converged: float = CONVERGED, still: float = STILL) -> tuple[Array, Array]:
        """Return the parameters of each refit, and whether its steps came to rest."""
        variance = max(self.point.ssr, 1e-12 * self.model.totals[0, 0]) / self.model.weights.sum()
        found = np.tile(self.start, (len(self.kept), 1))
        active, history = np.arange(len(found)), deque[tuple[Array, Array, Array]](maxlen=MEMORY)
        ssr, downhill = self._evaluate(found, self.kept)
        lengths, earlier = np.ones(len(found)), deque([ssr + np.inf] * WINDOW, maxlen=WINDOW)
        for _ in range(MAX_STEPS):
            moves = self._direction(downhill, history)
            going = _dot(moves, downhill)[:, 0] > converged * variance
            going &= earlier[0] - ssr > still * variance
            if not going.all():
                active, ssr, downhill, lengths, moves = (
                    each[going] for each in (active, ssr, downhill, lengths, moves)
                )
                history = deque(((s[going], y[going], r[going]) for s, y, r in history), MEMORY)
                earlier = deque((each[going] for each in earlier), WINDOW)
            if not len(active):
                break
            moves *= lengths[:, None]
            trial_ssr, trial = self._evaluate(found[active] + moves, self.kept[active])
            better = trial_ssr < ssr
            changes = np.where(better[:, None], downhill - trial, 0.0)
            curvatures = _dot(moves, changes)
            history.append((moves, changes, 1 / np.where(curvatures > 0, curvatures, np.inf)))
            found[active[better]] += moves[better]
            earlier.append(ssr)
            ssr, lengths = np.where(better, trial_ssr, ssr), np.where(better, 1.0, lengths / 5)
            downhill = downhill - changes
        return found, ~np.isin(np.arange(len(found)), active)

    def residuals(self, parameters: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Yield a few refits at a time: their positions, residuals and loadings, on all rows."""
        model, known = self.model, self.model.by_unit.shape[1]
        n_fixed, step = model.by_period.shape[1], max(CHUNK_VALUES // model.weights.size, 1)
        terms = parameters[:, self.k :].reshape(len(parameters), -1, self.n_periods)
        shared = np.broadcast_to(model.by_unit.T, (len(terms), known, self.n_periods))
        bases = np.concatenate([shared, terms[:, n_fixed:]], axis=1)
        mixes = np.column_stack([np.ones(len(terms)), -parameters[:, : self.k]])
        flat, width = model.series.reshape(len(model.series), -1), bases.shape[1]
        for first in range(0, len(terms), step):
            part = slice(first, first + step)
            basis = bases[part]
            table = (basis[:, :, None] * basis[:, None]).reshape(len(basis), width**2, -1)
            grams = (model.units.masks @ table.swapaxes(1, 2)).reshape(-1, width, width)
            grams += RIDGE * np.eye(width) * np.maximum(grams, 1)
            roots = cholesky_inverses(grams).reshape(len(basis), -1, width, width)
            roots = roots[:, model.units.of_row]
            errors = (mixes[part] @ flat).reshape(len(basis), *model.weights.shape)
            if n_fixed:
                errors -= model.by_period @ terms[part, :n_fixed]
                errors *= model.weights
            whitened = np.einsum("gia,giab->gib", errors @ basis.swapaxes(1, 2), roots)
            own = np.einsum("giab,gib->gia", roots, whitened)
            errors -= own @ basis
            errors *= model.weights
            fixed = np.broadcast_to(model.by_period, (len(basis), *model.by_period.shape))
            yield part, errors, np.concatenate([fixed, own[:, :, known:]], axis=2)

    def _evaluate(self, parameters: Array, kept: Array) -> tuple[Array, Array]:
        """Return each refit's sum of squares, and minus half its gradient."""
        ssr, downhill = np.empty(len(kept)), np.empty(parameters.shape)
        for part, errors, loadings in self.residuals(parameters):
            errors[kept[part] == 0] = 0.0
            ssr[part] = np.einsum("git,git->g", errors, errors)
            downhill[part, : self.k] = cross(errors, self.model.series[1:])
            downhill[part, self.k :] = (loadings.swapaxes(1, 2) @ errors).reshape(len(errors), -1)
        return ssr, downhill

    def _prepare_preconditioner(self) -> None:
        model, point = self.model, self.point
        if len(self.start) <= LARGEST_SYSTEM:
            system = GaussNewton(model, point)
            self._solve_periods = system.system.solver(DAMPING * system.period_scale)
            self._through = self._solve_periods(system.right[1:])
            gram = system.gram - cross(system.right[1:], self._through)
        else:
            scale = np.linalg.norm(point.loadings, axis=0)
            inverses = model.periods.inverse(model.periods.grams(point.loadings / scale))
            self._solve_periods = lambda right: (
                inverses.solve(right.transpose(2, 0, 1) / scale) / scale
            ).transpose(1, 2, 0)
            x = model.regress(point, model.series[1:])[0]
            self._through, gram = np.zeros((self.k, len(self.start) - self.k)), cross(x, x)
        self._through = self._through.reshape(self.k, len(self.start) - self.k)
        self._bread = inverse(gram)

    def _precondition(self, downhill: Array) -> Array:
        """Return the Gauss-Newton steps of the full fit for these gradients."""
        periods = downhill[:, self.k :]
        slopes = (downhill[:, : self.k] - periods @ self._through.T) @ self._bread
        solved = self._solve_periods(periods.reshape(len(periods), -1, self.n_periods))
        return np.column_stack([slopes, solved.reshape(periods.shape) - slopes @ self._through])

    def _direction(self, downhill: Array, history: deque[tuple[Array, Array, Array]]) -> Array:
        """Return the L-BFGS directions, by the two-loop recursion (Nocedal 1980)."""
        remainder, shares = downhill.copy(), []
        for moves, changes, reciprocals in reversed(history):
            shares.append(_dot(moves, remainder) * reciprocals)
            remainder -= shares[-1] * changes
        direction = self._precondition(remainder)
        for (moves, changes, reciprocals), share in zip(history, reversed(shares), strict=True):
            direction += (share - _dot(changes, direction) * reciprocals) * moves
        return direction


def _dot(left: Array, right: Array) -> Array:
    """Return the products of matching rows, as a column."""
    return np.einsum("gp,gp->g", left, right)[:, None]

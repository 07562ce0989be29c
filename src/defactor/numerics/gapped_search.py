"""The joint minimum of a model with gaps: cheap sweeps, then variable projection if they stall."""

from contextlib import suppress

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from defactor.numerics.components import fix_signs, leading_eigenpairs
from defactor.numerics.gapped_model import GappedModel, State
from defactor.numerics.minima import SEED, Minimum, Search, further_starts, slope_starts
from defactor.numerics.projection import remove_common
from defactor.numerics.regression import combine, cross, generalised_inverse, solve
from defactor.vocabulary import Array

TOLERANCE = 1e-14
MAX_STEPS = 300
# Orthonormal factors that are this many times smaller on some unit's periods live in its gaps.
DIVERGES = 3e3
CHEAP = 5e6  # operations in a step of a start that takes a few hundredths of a second


class GappedProblem:
    def __init__(self, y: Array, x: Array, observed: Array, by_unit: Array, by_period: Array):
        self.model = GappedModel(np.concatenate([y[None], x]), observed, by_unit, by_period)
        self.transposed = y.shape[1] > y.shape[0]
        self.solver = self.model.transposed() if self.transposed else self.model
        totals = self.solver.totals
        self.pooled = solve(totals[1:, 1:], totals[1:, 0])

    def search(self, count: int, *, thorough: bool = False) -> Search:
        x, totals = self.solver.series[1:], self.solver.totals
        rows = (x / np.sqrt(np.diag(totals)[1:, None, None])).reshape(-1, x.shape[2])
        projected = remove_common(self.solver.series, leading_eigenpairs(rows.T @ rows, count)[1])
        products = cross(projected, projected)
        defactored = generalised_inverse(products[1:, 1:])[0] @ products[1:, 0]
        reach = np.sqrt(totals[0, 0] / np.diag(totals)[1:])
        starts = slope_starts(self.pooled, defactored, reach)
        minima: list[Minimum] = []
        for start in starts:
            self._descend(start, count, minima, TOLERANCE)
        cheap = x.shape[1] * x.shape[2] ** 2 * (count + 1) ** 3 <= CHEAP
        more = thorough * further_starts(minima, len(starts), cheap)
        rng = np.random.default_rng(SEED)
        for _ in range(more):
            # Wholly random factors remove nothing, and so all lead back to the OLS slopes.
            start = self.pooled + reach * rng.uniform(-1.5, 1.5, len(reach))
            errors = combine(np.append(1.0, -start), self.solver.series)
            factors = errors.T @ (errors @ rng.normal(size=(x.shape[2], count)))
            self._descend(start, count, minima, TOLERANCE, factors)
        minima = [minimum for minimum in minima if not minimum.diverges] or minima
        return Search(sorted(minima, key=lambda minimum: minimum.ssr), len(starts) + more)

    def from_one_start(self, start: Array, count: int, tolerance: float) -> Minimum | None:
        minima: list[Minimum] = []
        self._descend(start, count, minima, tolerance)
        return minima[0] if minima else None

    def _descend(
        self,
        start: Array,
        count: int,
        minima: list[Minimum],
        tolerance: float,
        factors: Array | None = None,
    ) -> None:
        model = self.solver
        if factors is None:
            errors = combine(np.append(1.0, -start), model.series)
            factors = leading_eigenpairs(errors.T @ errors, count)[1]
        state = State(start, np.zeros((len(factors), model.by_period.shape[1])), factors)
        # A start that runs into a singular system counts as unconverged.
        with suppress(np.linalg.LinAlgError):
            previous = np.inf
            budget = self._sweep_budget(count)
            for sweeps in range(1, budget + 1):
                state, ssr = model.sweep(state)
                if self._joins(state, ssr, minima):
                    return
                if previous - ssr < tolerance * ssr:
                    # The sums behind a sweep lose digits when the fit is close; then polish.
                    if ssr > 1e-3 * model.totals[0, 0] and sweeps <= max(budget // 2, 10):
                        minima.append(self._minimum(state, sweeps))
                        return
                    break
                previous = ssr
            self._project(state, sweeps, minima, tolerance)

    def _sweep_budget(self, count: int) -> int:
        """About as many sweeps as cost a few steps of variable projection."""
        width = count + 1
        n_series, _, n_periods = self.solver.series.shape
        return int(np.clip(n_periods * width**3 / (8 * (n_series + width**2)), 12, 1000))

    def _project(self, state: State, done: int, minima: list[Minimum], tolerance: float) -> None:
        model, damping = self.solver, 0.01
        point = model.concentrate(state)
        matrix, right, scale = model.gauss_newton(point)
        for steps in range(1, MAX_STEPS + 1):
            factor = cho_factor(matrix + np.diag(damping * scale), check_finite=False)
            step = cho_solve(factor, right, check_finite=False)
            if step @ right < tolerance * max(point.ssr, 1e-14 * model.totals[0, 0]):
                minima.append(self._minimum(point.state, done + steps))
                return
            trial = model.concentrate(model.moved(point.state, step))
            if trial.ssr >= point.ssr:
                damping *= 10
                continue
            point, damping = trial, max(damping / 10, 1e-10)
            if self._joins(point.state, point.ssr, minima):
                return
            matrix, right, scale = model.gauss_newton(point)

    def _joins(self, state: State, ssr: float, minima: list[Minimum]) -> bool:
        """Whether the start is plainly converging to a minimum that is already known."""
        totals = self.solver.totals
        for known in minima:
            gap, size = state.slopes - known.slopes, max(known.ssr, 1e-6 * totals[0, 0])
            if -1e-9 < (ssr - known.ssr) / size < 1e-6 and gap @ totals[1:, 1:] @ gap < 1e-5 * size:
                known.starts += 1
                return True
        return False

    def _minimum(self, state: State, iterations: int) -> Minimum:
        """The minimum with its effects and factors in the panel's own orientation."""
        point = self.solver.concentrate(state)
        diverges = bool(np.abs(point.whiten).max() > DIVERGES)
        model, known = self.model, self.solver.by_period.shape[1]
        if self.transposed:
            rest = combine(np.append(1.0, -state.slopes), self.solver.series)
            rest -= self.solver.weights * (self.solver.by_period @ state.effects.T)
            terms = (point.whiten @ (rest[:, None, :] @ point.bases).swapaxes(1, 2))[:, :, 0]
            effects = terms[:, : model.by_period.shape[1]]
            point = model.concentrate(State(state.slopes, effects, point.loadings[:, known:]))
        # Centre the loadings and rotate to principal axes, as in a balanced panel.
        loadings = point.loadings[:, model.by_period.shape[1] :]
        means = model.by_period.T @ loadings
        axes = np.linalg.svd(loadings - model.by_period @ means, full_matrices=False)[2]
        effects = point.state.effects + point.state.factors @ means.T
        effects = remove_common(effects.T, model.by_unit).T  # the unit effects take that part
        factors = fix_signs(point.state.factors @ axes.T)
        return Minimum(
            state.slopes, point.ssr, factors, iterations, effects=effects, diverges=diverges
        )

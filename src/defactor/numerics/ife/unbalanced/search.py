"""The least-squares minimum over slopes, effects and factors in an unbalanced panel.

Each start takes cheap sweeps of alternating least squares. If those stall, it continues with
Gauss-Newton steps (variable projection).
"""

from contextlib import suppress
from functools import cached_property

import numpy as np

from defactor.numerics.components import fix_signs, leading_eigenpairs
from defactor.numerics.ife.minima import SEED, Minimum, Search, further_starts, slope_starts
from defactor.numerics.ife.unbalanced.descent import quasi_newton
from defactor.numerics.ife.unbalanced.model import Concentrated, GaussNewton, State, UnbalancedModel
from defactor.numerics.projection import remove_common
from defactor.numerics.regression import combine, cross, generalised_inverse, solve
from defactor.typedefs import Array

TOLERANCE = 1e-14
POLISH_TOLERANCE = 1e-13  # of quasi-Newton steps, whose sums of squares are less precise
MAX_STEPS = 300
# If the orthonormal factors shrink this many times on some unit's periods, they are concentrated in
# its gaps, and its loadings diverge.
DIVERGES = 3e3
# With at most this many operations in a step, a start takes a few hundredths of a second.
CHEAP_STEP = 5e6
EXPENSIVE_STEP = 1.5e8  # A Gauss-Newton step with more operations than this is worth avoiding.
FIRST_SWEEPS = 5  # after these, the slopes are in the basin of their minimum
# Below this shrinkage of the factors, quasi-Newton steps stop close to the minimum.
MAX_SAFE_SHRINKAGE = 10
# Two sets of slopes agree if they are within this many standard errors. Minima with too many
# factors lie up to one standard error apart, and a margin of error is about two.
AGREEMENT = 0.8
RANDOM_FACTORS = 6  # further starts, where there are no slopes to vary


class UnbalancedProblem:
    """The least-squares problem of an unbalanced panel.

    `y` (unit, time) and `x` (k, unit, time) are 0 in the gaps. Each unit has its own coefficients
    on the columns of `by_unit` (T x q), and each period on those of `by_period` (N x p). The steps
    run on `solver`, which is the model transposed if T exceeds N.
    """

    def __init__(self, y: Array, x: Array, observed: Array, by_unit: Array, by_period: Array):
        self.model = UnbalancedModel(np.concatenate([y[None], x]), observed, by_unit, by_period)
        self.transposed = y.shape[1] > y.shape[0]
        self.solver = self.model.transposed() if self.transposed else self.model
        totals = self.solver.totals
        self.pooled = solve(totals[1:, 1:], totals[1:, 0])

    def search(self, count: int, *, thorough: bool = False) -> Search:
        """Return the distinct minima with `count` factors, from 3 + 2k starts.

        A `thorough` search adds random starts if those disagree. Minima whose loadings diverge are
        returned only if there are no others.
        """
        x, totals = self.solver.series[1:], self.solver.totals
        distances, starts = np.sqrt(totals[0, 0] / np.diag(totals)[1:]), self.starting_slopes(count)
        minima: list[Minimum] = []
        for start in starts:
            self._descend(start, count, minima, TOLERANCE)
        cheap = x.shape[1] * x.shape[2] ** 2 * (count + 1) ** 3 <= CHEAP_STEP
        tally = [each.starts for each in minima]
        more = further_starts(tally, len(starts), cheap) if thorough else 0
        rng = np.random.default_rng(SEED)
        for _ in range(more):
            # Wholly random factors remove nothing, and so all lead back to the OLS slopes.
            start = self.pooled + distances * rng.uniform(-1.5, 1.5, len(distances))
            errors = combine(np.append(1.0, -start), self.solver.series)
            factors = errors.T @ (errors @ rng.normal(size=(x.shape[2], count)))
            self._descend(start, count, minima, TOLERANCE, factors)
        return _ranked(minima, len(starts) + more)

    def starting_slopes(self, count: int) -> list[Array]:
        """Return the 3 + 2k starts of `slope_starts`."""
        x, totals = self.solver.series[1:], self.solver.totals
        rows = (x / np.sqrt(np.diag(totals)[1:, None, None])).reshape(-1, x.shape[2])
        projected = remove_common(self.solver.series, leading_eigenpairs(rows.T @ rows, count)[1])
        products = cross(projected, projected)
        defactored = generalised_inverse(products[1:, 1:])[0] @ products[1:, 0]
        return slope_starts(self.pooled, defactored, np.sqrt(totals[0, 0] / np.diag(totals)[1:]))

    def polished(self, state: State, done: int) -> Minimum | None:
        """Run a state of `solver` to its minimum, or return None if it diverges or never stops."""
        model, minima = self.solver, list[Minimum]()
        with suppress(np.linalg.LinAlgError):
            if self._is_expensive(state.factors.shape[1]):
                state, steps, settled = quasi_newton(model, state, POLISH_TOLERANCE, MAX_STEPS)
                point, done = model.concentrate(state), done + steps
                precise = point.ssr > 1e-3 * model.totals[0, 0]
                if settled and precise and point.shrinkage < MAX_SAFE_SHRINKAGE:
                    return self._minimum(state, done)
            self._gauss_newton(
                state, done, minima, TOLERANCE, with_sweeps=True, damping=1e-3, limit=DIVERGES
            )
        return minima[0] if minima and not minima[0].diverges else None

    def search_factors(self, starts: list[Array | None], count: int, tolerance: float) -> Search:
        """Return the distinct minima of a model without regressors, from these starting factors.

        They are factors of `solver`, and None stands for its principal components. Random starts
        are added unless all reach one minimum whose loadings do not diverge.
        """
        minima: list[Minimum] = []
        for factors in starts:
            self._descend(self.pooled, count, minima, tolerance, factors)
        agree = [each.starts for each in minima if not each.diverges] == [len(starts)]
        more, rng = 0 if agree else RANDOM_FACTORS, np.random.default_rng(SEED)
        for _ in range(more):
            factors = self._pooled_gram @ rng.normal(size=(len(self._pooled_gram), count))
            self._descend(self.pooled, count, minima, tolerance, factors)
        return _ranked(minima, len(starts) + more)

    def from_one_start(self, start: Array, count: int, tolerance: float) -> Minimum | None:
        """Return the minimum that is reached from the slopes `start`, or None if none is."""
        minima: list[Minimum] = []
        self._descend(start, count, minima, tolerance)
        return minima[0] if minima else None

    def for_counting(self, count: int, tolerance: float) -> Minimum | None:
        """Return a minimum for choosing the number of factors, or None if none is reached.

        It starts from the OLS slopes. In a large panel it takes quasi-Newton steps, which stay
        quick when `count` exceeds the number of factors in the data.
        """
        model, minima = self.solver, list[Minimum]()
        if not self._is_expensive(count):
            return self.from_one_start(self.pooled, count, tolerance)
        with suppress(np.linalg.LinAlgError):
            state = self.first_state(self.pooled, count)
            for _ in range(FIRST_SWEEPS):
                state = model.sweep(state)[0]
            state, steps, settled = quasi_newton(model, state, tolerance, MAX_STEPS)
            point = model.concentrate(state)
            precise = point.ssr > 1e-3 * model.totals[0, 0]
            if settled and precise and point.shrinkage < MAX_SAFE_SHRINKAGE:
                return self._minimum(state, FIRST_SWEEPS + steps)
            self._gauss_newton(state, FIRST_SWEEPS + steps, minima, tolerance, with_sweeps=True)
        return minima[0] if minima else None

    def confirmed(self, found: Minimum, other: Array, tolerance: float) -> Minimum:
        """Check a fit from `for_counting` before its slopes are compared with the slopes `other`.

        Unless the two are close, the slower search runs too, and the lower minimum is returned.
        """
        model, count = self.model, found.factors.shape[1]
        if not self._is_expensive(count):
            return found
        assert found.effects is not None
        point = model.concentrate(State(found.slopes, found.effects, found.factors))
        shift = model.regress(point, combine(found.slopes - other, model.series[1:])[None])[0]
        if np.vdot(shift, shift) < AGREEMENT**2 * found.ssr / model.weights.sum():
            return found
        slow = self.from_one_start(self.pooled, count, tolerance)
        return slow if slow and slow.ssr < found.ssr else found

    def _is_expensive(self, count: int) -> bool:
        size = self.solver.series.shape[2] * (count + self.solver.by_period.shape[1])
        return size**3 / 3 + len(self.solver.units.masks) * size**2 > EXPENSIVE_STEP

    def near(
        self,
        slopes: Array,
        count: int,
        factors: Array | None = None,
        effects: Array | None = None,
        tolerance: float = 1e-5,
    ) -> Minimum | None:
        """Return the minimum that is reached from a fit to similar data, or None if none is.

        If `factors` has fewer than `count` columns, principal components of the residuals are
        added.
        """
        model, minima = self.solver, list[Minimum]()
        with suppress(np.linalg.LinAlgError):
            if factors is None:
                state = self.first_state(slopes, count)
            else:
                blank = np.zeros((len(factors), self.model.by_period.shape[1]))
                state = State(slopes, blank if effects is None else effects, factors[:, :count])
                state = (
                    _transposed_state(self.model.concentrate(state), model)
                    if self.transposed
                    else state
                )
                if lacking := count - factors[:, :count].shape[1]:
                    errors = model.concentrate(state).residuals
                    more = leading_eigenpairs(errors.T @ errors, lacking)[1]
                    state = State(slopes, state.effects, np.column_stack([state.factors, more]))
            for _ in range(FIRST_SWEEPS):
                state = model.sweep(state)[0]
            self._gauss_newton(
                state, FIRST_SWEEPS, minima, tolerance, with_sweeps=True, damping=1e-3
            )
        return minima[0] if minima else None

    @cached_property
    def _pooled_gram(self) -> Array:
        errors = combine(np.append(1.0, -self.pooled), self.solver.series)
        return errors.T @ errors

    def first_state(self, slopes: Array, count: int, factors: Array | None = None) -> State:
        """Return a start for `solver`, by default with the principal components of y - Xb."""
        if factors is None and slopes is self.pooled:
            factors = leading_eigenpairs(self._pooled_gram, count)[1]
        elif factors is None:
            errors = combine(np.append(1.0, -slopes), self.solver.series)
            factors = leading_eigenpairs(errors.T @ errors, count)[1]
        return State(slopes, np.zeros((len(factors), self.solver.by_period.shape[1])), factors)

    def _descend(
        self,
        start: Array,
        count: int,
        minima: list[Minimum],
        tolerance: float,
        factors: Array | None = None,
    ) -> None:
        """Run one start, and record in `minima` where it converges."""
        model, state = self.solver, self.first_state(start, count, factors)
        # A start that runs into a singular system counts as unconverged.
        with suppress(np.linalg.LinAlgError):
            previous = np.inf
            budget = self._sweep_budget(count)
            for sweeps in range(1, budget + 1):
                state, ssr = model.sweep(state)
                if self._joins(state, ssr, minima):
                    return
                if previous - ssr < tolerance * ssr:
                    # A sweep's sums lose precision when the fit is close, so such a fit goes on to
                    # the Gauss-Newton steps.
                    if ssr > 1e-3 * model.totals[0, 0] and sweeps <= max(budget // 2, 10):
                        minima.append(self._minimum(state, sweeps))
                        return
                    break
                previous = ssr
            self._gauss_newton(state, sweeps, minima, tolerance)

    def _sweep_budget(self, count: int) -> int:
        """Return the number of sweeps that cost about as much as a few Gauss-Newton steps."""
        width = count + 1
        n_series, _, n_periods = self.solver.series.shape
        return int(np.clip(n_periods * width**3 / (8 * (n_series + width**2)), 12, 1000))

    def _gauss_newton(
        self,
        state: State,
        done: int,
        minima: list[Minimum],
        tolerance: float,
        *,
        with_sweeps: bool = False,
        damping: float = 0.01,
        limit: float = np.inf,
    ) -> None:
        """Take damped Gauss-Newton steps, and record in `minima` where they converge.

        `done` is the number of iterations so far. If `with_sweeps` is true, a sweep follows each
        step and brings it back to the floor of a curved valley, along which plain steps are slow.
        That is several times quicker, but where there are many minima it can end in a different
        one. The run is given up if the factors' shrinkage passes `limit`.
        """
        model = self.solver
        point = model.concentrate(state)
        system = GaussNewton(model, point)
        for steps in range(1, MAX_STEPS + 1):
            slopes, periods, predicted_fall = system.step(damping)
            if predicted_fall < tolerance * max(point.ssr, 1e-14 * model.totals[0, 0]):
                minima.append(self._minimum(point.state, done + steps))
                return
            state = point.state.moved(slopes, periods)
            trial = model.concentrate(model.sweep(state)[0] if with_sweeps else state)
            if trial.ssr >= point.ssr:
                damping *= 10
                continue
            point, damping = trial, max(damping / 10, 1e-10)
            if self._joins(point.state, point.ssr, minima) or point.shrinkage > limit:
                return
            system = GaussNewton(model, point)

    def _joins(self, state: State, ssr: float, minima: list[Minimum]) -> bool:
        """Return whether the start is converging to a known minimum, and if so count it there."""
        totals = self.solver.totals
        for known in minima:
            gap, size = state.slopes - known.slopes, max(known.ssr, 1e-6 * totals[0, 0])
            if -1e-9 < (ssr - known.ssr) / size < 1e-6 and gap @ totals[1:, 1:] @ gap < 1e-5 * size:
                known.starts += 1
                return True
        return False

    def _minimum(self, state: State, iterations: int) -> Minimum:
        """Return the minimum, with its effects and factors in the panel's original orientation."""
        point = self.solver.concentrate(state)
        diverges = point.shrinkage > DIVERGES
        model = self.model
        if self.transposed:
            point = model.concentrate(_transposed_state(point, model))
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


def _ranked(minima: list[Minimum], n_starts: int) -> Search:
    """Order the minima, and keep those whose loadings diverge only if there are no others."""
    minima = [minimum for minimum in minima if not minimum.diverges] or minima
    return Search(sorted(minima, key=lambda minimum: minimum.ssr), n_starts)


def _transposed_state(point: Concentrated, model: UnbalancedModel) -> State:
    """Return the same fit as a state of `model`, in which units and periods are swapped."""
    effects, factors = np.hsplit(point.unit_terms, [model.by_period.shape[1]])
    return State(point.state.slopes, effects, factors)

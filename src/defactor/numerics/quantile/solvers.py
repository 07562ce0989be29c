"""Minimisers of the three losses.

Each takes starting coefficients (unit, column), and returns the solution in the same shape together
with the number of iterations.
"""

import numpy as np

from defactor.numerics.quantile import losses
from defactor.numerics.quantile.arrow import Arrow
from defactor.typedefs import Array

Solution = tuple[Array, int]
MAX_ITERATIONS = 300


class NotConvergedError(ArithmeticError):
    """A minimiser ran out of iterations."""

    pass


def minimise_logistic(
    arrow: Arrow, y: Array, tau: float, a: float, start: Array, tolerance: float = 1e-16
) -> Solution:
    """Minimise the logistic-smoothed loss by Newton steps.

    The steps are damped in units whose loss is flat. The damping vanishes at the solution.
    """
    coefficients, u = start, y - arrow.fitted(start)
    damping_scale = y.shape[1] * (a + np.abs(u).mean(axis=1))
    unweighted = arrow.columns @ arrow.columns.swapaxes(1, 2)
    value, first, second = losses.logistic(u, tau, a)
    for iteration in range(1, MAX_ITERATIONS + 1):
        sums = arrow.sums(first)
        damping = 1e-10 / a + np.linalg.norm(sums[:, : arrow.width], axis=1) / damping_scale
        step = arrow.solver(arrow.grams(second) + damping[:, None, None] * unweighted)(sums)
        decrement = float(np.vdot(step, sums))
        if decrement < tolerance * value:
            return coefficients + step, iteration
        change = arrow.fitted(step)
        for length in 0.5 ** np.arange(50):
            moved = u - length * change
            trial = losses.logistic(moved, tau, a)
            if decrement < 1e-12 * value or trial[0] <= value - 1e-4 * length * decrement:
                break
        coefficients, u, (value, first, second) = coefficients + length * step, moved, trial
    raise NotConvergedError


def interior_point(arrow: Arrow, y: Array, tau: float, start: Array) -> Solution:
    """Minimise the check loss by the Frisch-Newton method, with Mehrotra's corrector.

    The residual is split as `above - below`. The dual variables `high` and `low` sum to 1, and are
    complementary to those two parts.
    """
    coefficients, u = start, y - arrow.fitted(start)
    low, high = np.full(y.shape, 1 - tau), np.full(y.shape, tau)
    typical = float(np.median(np.abs(u))) or float(np.abs(u).mean())
    above = np.maximum(u, 0) + 0.3 * typical
    below = above - u
    floor = 1e-14 * np.abs(y).sum()
    for iteration in range(1, MAX_ITERATIONS + 1):
        gap = np.vdot(low, below) + np.vdot(high, above)
        if gap <= 1e-9 * (tau * above.sum() + (1 - tau) * below.sum()) + floor:
            return coefficients, iteration
        below_ratio, above_ratio = below / low, above / high
        weights = 1 / (below_ratio + above_ratio)
        grams = arrow.grams(weights)
        # A unit whose loadings are not unique has a nearly singular block at the end.
        np.einsum("ijj->ij", grams)[:] *= 1 + 1e-13
        solve = arrow.solver(grams)

        u = above - below
        dual = weights * (u - arrow.fitted(solve(arrow.sums(weights * u))))
        d_below, d_above = -below - below_ratio * dual, above_ratio * dual - above
        down, up = dual / low, dual / high
        dual_length = _length(min(down.min(), -up.max()))
        length = _length(min(-1 - down.max(), up.min() - 1))
        reached = gap + dual_length * np.vdot(dual, below - above)
        reached += length * (np.vdot(low, d_below) + np.vdot(high, d_above))
        reached += length * dual_length * np.vdot(dual, d_below - d_above)

        target = gap * (reached / gap) ** 3 / (2 * y.size)
        below_push, above_push = target / low - down * d_below, target / high + up * d_above
        working = u - above_push + below_push
        step = solve(arrow.sums(weights * working))
        dual = weights * (working - arrow.fitted(step))
        d_below = below_push - below - below_ratio * dual
        d_above = above_push - above + above_ratio * dual
        dual *= _length(min((dual / low).min(), -(dual / high).max()))
        length = _length(min((d_below / below).min(), (d_above / above).min()))
        low, high = low + dual, high - dual
        below, above = below + length * d_below, above + length * d_above
        coefficients = coefficients + length * step
    raise NotConvergedError


def _length(steepest: float) -> float:
    """Return the longest step, up to 1, that keeps positive a value with this relative change."""
    return min(1.0, -0.9995 / steepest) if steepest < 0 else 1.0


def minimise_check(arrow: Arrow, y: Array, tau: float, near: Array) -> Solution:
    """Minimise the check loss, with the preprocessing of Portnoy and Koenker (1997).

    Observations far above the fit `near` are merged into one for each unit, and so are those far
    below it. Merging can only lower the loss, so a solution under which they all keep their signs
    solves the whole problem. Otherwise the step is repeated with fewer merged.
    """
    n_periods = y.shape[1]
    kept, done = int(np.sqrt(arrow.width * n_periods) + 2 * arrow.width + 4), 0
    units, missing = np.arange(len(y))[:, None], ~arrow.columns.any(axis=1) & (y == 0)
    leverage = np.sqrt((arrow.columns[:, : arrow.width] ** 2).sum(axis=1))
    while kept < n_periods / 2:
        u = y - arrow.fitted(near)
        distance = np.where(missing, np.inf, np.abs(u) / (leverage + 1e-12))
        close = np.argpartition(distance, kept, axis=1)[:, :kept]
        signs = np.sign(u)
        signs[units, close] = 0
        pools = np.stack([signs > 0, signs < 0], axis=2).astype(float)
        columns = np.take_along_axis(arrow.columns, close[:, None, :], axis=2)
        small = Arrow(np.concatenate([columns, arrow.columns @ pools], axis=2), arrow.width)
        outcome = np.concatenate([y[units, close], (y[:, None, :] @ pools)[:, 0]], axis=1)
        near, iterations = interior_point(small, outcome, tau, near)
        done += iterations
        if (signs * (y - arrow.fitted(near)) >= 0).all():
            return near, done
        kept += kept // 2
    coefficients, iterations = interior_point(arrow, y, tau, near)
    return coefficients, done + iterations


def minimise_order8(arrow: Arrow, y: Array, tau: float, h: float, start: Array) -> Solution:
    """Find a local minimum of the order-8 loss, which is not convex.

    After each Newton step, every unit's loadings are minimised again at the new slopes.
    """
    width, n_periods = arrow.width, y.shape[1]
    factors = arrow.columns[0, :width]

    def invert(grams: Array) -> Array:
        """Invert with the eigenvalues made positive, so that each step goes downhill."""
        values, vectors = np.linalg.eigh(grams)
        n_obs = y.size if len(grams) == 1 < len(y) else n_periods
        sizes = np.maximum(np.abs(values), 1e-4 * n_obs / h)
        return (vectors / sizes[:, None, :]) @ vectors.swapaxes(1, 2)

    def settle(coefficients: Array) -> tuple[Array, Array, float]:
        """Minimise over the loadings alone. Return the coefficients, residuals and loss."""
        coefficients, u = coefficients.copy(), y - arrow.fitted(coefficients)
        values = losses.order8(u, tau, h).sum(axis=1)
        table = (factors[:, None] * factors[None]).reshape(-1, n_periods).T
        active = np.arange(len(y))
        for _ in range(MAX_ITERATIONS):
            first, second = losses.order8_slopes(u[active], tau, h)
            sums = first @ factors.T
            eigen, vectors = np.linalg.eigh((second @ table).reshape(-1, width, width))
            rotated = (sums[:, None, :] @ vectors)[:, 0]
            rotated /= np.maximum(np.abs(eigen), 1e-4 * n_periods / h)
            step = (vectors @ rotated[:, :, None])[:, :, 0]
            moving = (step * sums).sum(axis=1) > 1e-10 * n_periods * h
            active, step = active[moving], step[moving]
            step *= np.minimum(1, h / 4 / np.linalg.norm(step, axis=1, keepdims=True))
            waiting = active
            for _ in range(30):
                if not len(waiting):
                    break
                moved = u[waiting] - step @ factors
                trial = losses.order8(moved, tau, h).sum(axis=1)
                better = trial < values[waiting]
                accepted = waiting[better]
                u[accepted], values[accepted] = moved[better], trial[better]
                coefficients[accepted, :width] += step[better]
                waiting, step = waiting[~better], step[~better] / 2
            if len(waiting):
                active = np.setdiff1d(active, waiting)
            if not len(active):
                return coefficients, u, float(values.sum())
        raise NotConvergedError

    coefficients, u, value = settle(start)
    for iteration in range(1, MAX_ITERATIONS + 1):
        first, second = losses.order8_slopes(u, tau, h)
        sums = arrow.sums(first)
        step = arrow.solver(arrow.grams(second), invert)(sums)
        if np.vdot(step, sums) <= 1e-9 * y.size * h:
            return coefficients, iteration
        step *= min(1.0, h / 4 / np.sqrt(np.mean(arrow.fitted(step) ** 2)))
        for halvings in range(20):
            trial = settle(coefficients + step / 2**halvings)
            if trial[2] < value:
                break
        else:
            return coefficients, iteration  # no descent is left at this precision
        coefficients, u, value = trial
    raise NotConvergedError

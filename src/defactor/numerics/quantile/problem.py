"""One sample's quantile problem, in well-conditioned coordinates, and its fits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from defactor.numerics.quantile import losses, solvers
from defactor.numerics.quantile.arrow import Arrow
from defactor.numerics.quantile.factors import Averages
from defactor.numerics.quantile.span import OwnSpan, Span
from defactor.numerics.regression import ANNIHILATED, cross, full_rank, solve
from defactor.typedefs import Array


@dataclass(frozen=True)
class Method:
    """The settings that the full sample shares with its jackknife halves and bootstrap draws."""

    whiten: bool
    count: int
    loss: str = "logistic"
    scale: float = np.nan  # s, the scale of the errors
    kernel_constant: float = np.nan  # the order-8 bandwidth h, times (NT)^(1/14)
    full_periods: float = 0  # the mean number of periods in a unit of the full sample
    halving: float = 1  # in a half of the periods, how many times larger the whole sample is


@dataclass(frozen=True)
class Fit:
    """The solution at one quantile."""

    slopes: Array
    coefficients: Array  # in the problem's own coordinates
    residuals: Array
    iterations: int = 0


def mad(values: Array) -> float:
    """Return the median absolute deviation, scaled to estimate a normal standard deviation."""
    return float(1.4826 * np.median(np.abs(values - np.median(values))))


class Problem:
    """The quantile regression of `y` on `x`, `known` factors and estimated factors.

    For conditioning, the factors are rotated so that F'F / T = I and are projected out of y and x,
    and the regressors are then scaled. This does not change the slopes. `errors` holds the
    projected regressors, and `named` the factors before their rotation. An unbalanced panel has
    the mask `observed`, and y and x are 0 outside it.
    """

    def __init__(
        self,
        y: Array,
        x: Array,
        known: Array,
        averages: Averages,
        method: Method,
        observed: Array | None = None,
    ) -> None:
        self.method, (self.n_units, self.n_periods) = method, y.shape
        directions = averages.directions[:, : method.count]
        self.named = np.column_stack([known, averages.means @ directions])
        if not full_rank(self.named.T @ self.named):
            raise np.linalg.LinAlgError("the factors are collinear")
        basis, triangle = np.linalg.qr(self.named)
        self.rotation = np.linalg.inv(triangle) * np.sqrt(self.n_periods)
        self.factors = basis * np.sqrt(self.n_periods)
        self.psi = directions @ self.rotation[known.shape[1] :]
        self.span = span = (
            Span(self.factors, len(y)) if observed is None else OwnSpan(self.factors, observed)
        )
        self.n_obs = int(span.lengths.sum())
        self.y_loadings, self.x_loadings = span.coefficients(y), span.coefficients(x)
        self.y = y - span.fitted(self.y_loadings)
        self.errors = x - span.fitted(self.x_loadings)
        self.gram = cross(self.errors, self.errors)
        if (
            not full_rank(self.gram)
            or (np.diag(self.gram) <= ANNIHILATED * np.diag(cross(x, x))).any()
        ):
            raise np.linalg.LinAlgError("the regressors are collinear once the factors are removed")
        self.lengths = np.sqrt(np.diag(self.gram) / self.n_obs)
        width = basis.shape[1]
        columns = np.empty((self.n_units, width + len(x), self.n_periods))
        columns[:, :width] = span.columns.swapaxes(-1, -2)
        np.divide(self.errors.swapaxes(0, 1), self.lengths[:, None], out=columns[:, width:])
        self.arrow = Arrow(columns, width)

    @property
    def logistic_bandwidth(self) -> float:
        """The bandwidth a.

        It is wider in a half of the periods, so that the jackknife removes the smoothing bias too.
        """
        method = self.method
        return float(0.7 * method.scale * method.full_periods ** (-1 / 3) * np.sqrt(method.halving))

    @property
    def mean_periods(self) -> float:
        """The mean number of observations in a unit."""
        return self.n_obs / self.n_units

    @property
    def kernel_bandwidth(self) -> float:
        """The bandwidth h of the order-8 kernel."""
        return float(self.method.kernel_constant * self.n_obs ** (-1 / 14))

    @cached_property
    def least_squares(self) -> Fit:
        """The least-squares fit, from which the starting values are made."""
        slopes = solve(self.gram, cross(self.errors, self.y[None])[:, 0])
        coefficients = np.zeros(self.arrow.columns.shape[:2])
        coefficients[:, self.arrow.width :] = slopes * self.lengths
        return self._fit((coefficients, 0))

    @cached_property
    def pilot(self) -> Fit:
        """The smoothed median fit whose residuals give the scale."""
        a = 0.5 * self.scale_of(self.least_squares) * self.mean_periods ** (-1 / 3)
        return self._fit(solvers.minimise_logistic(self.arrow, self.y, 0.5, a, self._start(0.5)))

    def scale_of(self, fit: Fit) -> float:
        """Return the scaled median absolute deviation of a fit's residuals."""
        return mad(self.span.used(fit.residuals))

    def with_scale(self, scale: float, kernel_constant: float) -> None:
        """Set the constants of the bandwidths in place, taking this problem as the full sample."""
        self.method = replace(
            self.method,
            scale=scale,
            kernel_constant=kernel_constant,
            full_periods=self.mean_periods,
        )

    def restore(self, slopes: Array, residuals: Array) -> Fit:
        """Return the fit that has these slopes and comes closest to these residuals."""
        common = self.y - np.tensordot(slopes, self.errors, 1) - residuals
        own = self.span.coefficients(common)
        shared = np.broadcast_to(slopes * self.lengths, (self.n_units, len(slopes)))
        return self._fit((np.column_stack([own, shared]), 0))

    def fit(self, tau: float, near: Fit | None = None) -> Fit:
        """Minimise the method's loss at quantile `tau`, starting from the fit `near` if given."""
        start = self._start(tau) if near is None else near.coefficients
        arrow, y, a = self.arrow, self.y, self.logistic_bandwidth
        if self.method.loss == "logistic":
            return self._fit(solvers.minimise_logistic(arrow, y, tau, a, start))
        if near is None and self.n_periods > 60:  # long enough to gain from merging observations
            start = solvers.minimise_logistic(arrow, y, tau, a / 2, start, 1e-4)[0]
        solution = solvers.minimise_check(arrow, y, tau, start)
        if self.method.loss == "order8":
            solution = solvers.minimise_order8(arrow, y, tau, self.kernel_bandwidth, solution[0])
        return self._fit(solution)

    def loadings(self, fit: Fit) -> Array:
        """Return the loadings (unit, factor) on the rotated factors, for the original y and x."""
        own = fit.coefficients[:, : self.arrow.width]
        return self.span.loadings(
            own + self.y_loadings - np.tensordot(fit.slopes, self.x_loadings, 1)
        )

    def refit_loadings(self, tau: float, slopes: Array, near: Fit) -> Fit:
        """Refit the loadings by the check loss with the slopes held fixed, for fitted quantiles."""
        width = self.arrow.width
        outcome = self.y - np.tensordot(slopes, self.errors, 1)
        alone = Arrow(self.arrow.columns[:, :width], width)
        own = solvers.minimise_check(alone, outcome, tau, near.coefficients[:, :width])[0]
        return self.restore(slopes, outcome - alone.fitted(own))

    def score(self, fit: Fit, tau: float) -> Array:
        """Return the first derivative of the fitted loss at each residual."""
        u = fit.residuals
        if self.method.loss == "logistic":
            return losses.logistic(u, tau, self.logistic_bandwidth)[1]
        if self.method.loss == "order8":
            return losses.order8_slopes(u, tau, self.kernel_bandwidth)[0]
        # The fit passes through some observations, and rounding must not decide their sign.
        return tau - (u <= 1e-5 * self.method.scale)

    def objective(self, fit: Fit, tau: float) -> float:
        """Return the mean loss of a fit."""
        u = self.span.used(fit.residuals)
        if self.method.loss == "logistic":
            return losses.logistic(u, tau, self.logistic_bandwidth)[0] / u.size
        if self.method.loss == "order8":
            return float(losses.order8(u, tau, self.kernel_bandwidth).mean())
        return float(losses.check(u, tau).mean())

    def _start(self, tau: float) -> Array:
        """Return the least-squares coefficients, shifting each unit by its residuals' quantile."""
        shifts = self.span.quantiles(self.least_squares.residuals, tau)
        start = self.least_squares.coefficients.copy()
        start[:, : self.arrow.width] += shifts[:, None] * self.span.column_means
        return start

    def _fit(self, solution: solvers.Solution) -> Fit:
        coefficients, iterations = solution
        slopes = coefficients[0, self.arrow.width :] / self.lengths
        return Fit(slopes, coefficients, self.y - self.arrow.fitted(coefficients), iterations)

"""The influence function of a quantile fit, and Chen's (2021) analytic bias."""

import numpy as np

from defactor.numerics.projection import outer_table
from defactor.numerics.quantile import losses
from defactor.numerics.quantile.problem import Fit, Problem
from defactor.numerics.regression import COLLINEAR, cross, inverse, unit_diagonal, window_sum
from defactor.typedefs import Array


class Linearisation:
    """The first-order expansion of a fit's slopes, in the notation of Chen (2021).

    `w` estimates each error's density at zero. It comes from the paper's order-8 kernel if
    `printed_weights` is true, and otherwise from the logistic one. `z` holds the regressors after a
    weighted projection on the factors, and `bread` is the inverse Hessian Delta^-1.
    """

    def __init__(self, problem: Problem, fit: Fit, tau: float, printed_weights: bool) -> None:
        self.problem, self.fit, self.tau, self.printed = problem, fit, tau, printed_weights
        u, span, e = fit.residuals, problem.span, problem.errors
        self.score = problem.score(fit, tau)
        if printed_weights:
            self.w = losses.order8_slopes(u, tau, problem.kernel_bandwidth)[1]
        else:
            a = problem.logistic_bandwidth
            self.w = losses.logistic(u, tau, a)[2] + 1e-10 / a
        self.omega = span.grams(self.w)
        self.omega_inverse = np.linalg.inv(self.omega)
        self.phi = np.einsum("kir,irs->kis", span.coefficients(self.w * e), self.omega_inverse)
        self.z = e - span.fitted(self.phi)
        self.wz = self.w * self.z
        delta = cross(self.wz, self.z) / problem.n_obs
        if np.abs(np.linalg.eigvalsh(unit_diagonal(delta)[0])).min() < COLLINEAR:
            raise np.linalg.LinAlgError("the weighted regressors are collinear")
        self.bread = inverse(delta)
        self.loadings = problem.loadings(fit)
        # A_t Psi': how the error in period t's factors moves the score.
        self.drift = (self.loadings @ problem.psi.T).T @ self.wz / span.units_in_period

    def cell_influence(self) -> Array:
        """Return each observation's influence Delta^-1 W_it / (NT), as (term, unit, time)."""
        w = self.score * self.z - np.einsum("klt,lit->kit", self.drift, self.problem.errors)
        return np.tensordot(self.bread, w, 1) / self.problem.n_obs

    def influence(self) -> Array:
        """Return each unit's centred influence psi_i, as (unit, term)."""
        sums = np.einsum("it,kit->ik", self.score, self.z)
        sums -= (self.problem.errors @ self.drift.transpose(1, 2, 0)).sum(axis=0)
        return (sums - sums.mean(axis=0)) @ self.bread / self.problem.n_obs

    def bias(self, period: Array, lags: int) -> Array:
        """Return a balanced panel's estimated bias, Delta^-1 [(b1 + b2) / T + (d1 + d2) / N]."""
        problem, tau, u = self.problem, self.tau, self.fit.residuals
        f, loadings, (n_units, n_periods) = problem.factors, self.loadings, u.shape
        width = f.shape[1]
        if self.printed:
            third = losses.order8_third(u, problem.kernel_bandwidth)
        else:
            third = losses.logistic_third(u, problem.logistic_bandwidth)
        g = self.omega_inverse @ f.T  # (unit, factor, time)
        scored = window_sum(self.score[:, None, :] * f.T, period, lags)
        b1 = -cross(self.wz, (g * ((tau - 0.5) * f.T + scored)).sum(axis=1)[None])[:, 0]

        curved = third * self.z
        c = (curved @ outer_table(f)).reshape(-1, n_units, width, width) / n_periods
        partner = tau * (1 - tau) * g + self.score[:, None, :] * (self.omega_inverse @ scored)
        b2 = np.einsum("kirs,irs->k", c, g @ partner.swapaxes(1, 2)) / 2

        v = np.tensordot(problem.psi.T, problem.errors, 1)  # (factor, unit, time)
        d1 = -cross(self.wz, np.einsum("ir,rit->it", loadings, v)[None])[:, 0]
        phi = self.phi + problem.x_loadings
        b = self.w.T @ (loadings[:, :, None] * phi[:, :, None, :]).reshape(len(phi), n_units, -1)
        d = curved.swapaxes(1, 2) @ outer_table(loadings)
        spread = np.einsum("rit,sit->trs", v, v).reshape(n_periods, -1)
        d2 = np.einsum("ktq,tq->k", 2 * b + d, spread) / (2 * n_units)
        return self.bread @ ((b1 + b2) / n_periods + (d1 + d2) / n_units) / u.size

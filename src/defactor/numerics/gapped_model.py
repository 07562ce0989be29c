"""Least squares with factors on the observed cells of a panel with gaps.

The model is y = x'b + a_i'g_t + d_t'l_i + lambda_i'f_t. The g (a constant, observed factors) and l
(a constant) are known, so swapping units with periods gives a model of the same form.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from defactor.numerics.projection import orthonormal, unit_grams
from defactor.numerics.regression import combine, cross, generalised_inverse
from defactor.vocabulary import Array

# Keeps a unit's Gram matrix of orthonormal series invertible, and is lost in rounding otherwise.
RIDGE = 1e-14
CHUNK_CELLS = 2**22


@dataclass(frozen=True)
class State:
    slopes: Array
    effects: Array  # d, T x columns(l)
    factors: Array  # T x r


@dataclass(frozen=True)
class Concentrated:
    """A state with the unit parameters at their optimum."""

    state: State
    bases: Array  # (unit, time, q): orthonormal on each unit's periods
    whiten: Array  # (unit, q, q): bases = G whiten
    loadings: Array  # [l, lambda]
    residuals: Array
    ssr: float

    def annihilate(self, stack: Array) -> Array:
        fitted = (stack.transpose(1, 0, 2) @ self.bases) @ self.bases.transpose(0, 2, 1)
        return stack - fitted.transpose(1, 0, 2)


def _by_row(stack: Array) -> Array:
    return stack.reshape(len(stack), stack.shape[1] * stack.shape[2])  # also with no regressor


class GappedModel:
    def __init__(self, series: Array, observed: Array, by_unit: Array, by_period: Array) -> None:
        """`series` stacks y and x, with 0 in the gaps; `by_unit` is g and `by_period` is l."""
        self.series, self.weights = series, observed.astype(float)
        self.by_unit, self.by_period = orthonormal(by_unit), orthonormal(by_period)

    def transposed(self) -> "GappedModel":
        series = np.ascontiguousarray(self.series.swapaxes(1, 2))
        return GappedModel(series, self.weights.T.copy(), self.by_period, self.by_unit)

    @cached_property
    def totals(self) -> Array:
        return cross(self.series, self.series)

    def basis(self, factors: Array) -> Array:
        """[g, f], orthonormal."""
        full = np.linalg.qr(np.column_stack([self.by_unit, factors]))[0]
        return np.column_stack([self.by_unit, full[:, self.by_unit.shape[1] :]])

    def sweep(self, state: State) -> tuple[State, float]:
        """One round of alternating least squares, and the sum of squares half-way through it."""
        basis, fixed = self.basis(state.factors), self.by_period
        width, known = basis.shape[1], self.by_unit.shape[1]
        both = np.column_stack([basis, state.effects])
        grams, moments = unit_grams(self.weights, both), self.series @ both
        # Take d'l out of y in the sums alone, which spares a pass over the panel.
        shift = np.einsum("kia,ia->k", moments[:, :, width:], fixed)
        totals = self.totals.copy()
        totals[0] -= shift
        totals[:, 0] -= shift
        totals[0, 0] += np.einsum("ia,iab,ib->", fixed, grams[:, width:, width:], fixed)
        moments = moments[:, :, :width].transpose(1, 2, 0).copy()
        moments[:, :, 0] -= np.einsum("iqa,ia->iq", grams[:, :width, width:], fixed)
        solved = np.linalg.solve(grams[:, :width, :width] + RIDGE * np.eye(width), moments)
        totals -= moments.reshape(-1, len(totals)).T @ solved.reshape(-1, len(totals))
        slopes = generalised_inverse(totals[1:, 1:])[0] @ totals[1:, 0]
        mix = np.append(1.0, -slopes)
        unit_terms = solved @ mix

        loadings = np.linalg.qr(np.column_stack([fixed, unit_terms[:, known:]]))[0]
        loadings[:, : fixed.shape[1]] = fixed
        width = loadings.shape[1]
        grams = unit_grams(self.weights.T, np.column_stack([loadings, unit_terms[:, :known]]))
        right = combine(mix, loadings.T @ self.series).T
        right -= np.einsum("tpa,ta->tp", grams[:, :width, width:], self.by_unit)
        system = grams[:, :width, :width] + RIDGE * np.eye(width)
        effects, factors = np.hsplit(
            np.linalg.solve(system, right[:, :, None])[:, :, 0], [fixed.shape[1]]
        )
        return State(slopes, effects, factors), float(mix @ totals @ mix)

    def concentrate(self, state: State) -> Concentrated:
        basis, known = self.basis(state.factors), self.by_unit.shape[1]
        grams = unit_grams(self.weights, basis) + RIDGE * np.eye(basis.shape[1])
        whiten = np.linalg.inv(np.linalg.cholesky(grams)).swapaxes(1, 2)
        bases = (basis @ whiten) * self.weights[:, :, None]
        errors = combine(np.append(1.0, -state.slopes), self.series)
        errors -= self.weights * (self.by_period @ state.effects.T)
        unit_terms = (whiten @ (errors[:, None, :] @ bases).swapaxes(1, 2))[:, :, 0]
        errors -= self.weights * (unit_terms @ basis.T)
        return Concentrated(
            State(state.slopes, state.effects, basis[:, known:]),
            bases,
            whiten,
            np.column_stack([self.by_period, unit_terms[:, known:]]),
            errors,
            float(np.vdot(errors, errors)),
        )

    def period_hessian(self, point: Concentrated) -> Array:
        """H[t, a; s, c] = sum_i M_i[t, s] l_ia l_ic: block diagonal less one Gram product."""
        n_units, n_periods, width = point.bases.shape
        loadings, every = point.loadings, np.arange(n_periods)
        size = loadings.shape[1]
        hessian = np.zeros((size, n_periods, size, n_periods))
        hessian[:, every, :, every] = unit_grams(self.weights.T, loadings)
        flat = hessian.reshape(size * n_periods, -1)
        chunk = max(1, CHUNK_CELLS // (width * len(flat)))
        for start in range(0, n_units, chunk):
            bases = np.ascontiguousarray(point.bases[start : start + chunk].swapaxes(1, 2))
            rows = bases[:, :, None, :] * loadings[start : start + chunk, None, :, None]
            rows = rows.reshape(-1, len(flat))
            flat -= rows.T @ rows
        return flat

    def gauss_newton(self, point: Concentrated) -> tuple[Array, Array, Array]:
        """The system for (b; d, f) under variable projection: matrix, right side and damping."""
        x = point.annihilate(self.series[1:])
        gram, coupling = cross(x, x), _by_row(point.loadings.T @ x)
        matrix = np.block([[gram, coupling], [coupling.T, self.period_hessian(point)]])
        gradient = cross(x, point.residuals[None])[:, 0]
        right = np.append(gradient, point.loadings.T @ point.residuals)
        damping = np.repeat((point.loadings**2).sum(axis=0), x.shape[2])
        return matrix, right, np.append(np.diag(self.totals)[1:] * 1e-12 + np.diag(gram), damping)

    def moved(self, state: State, step: Array) -> State:
        count = len(state.slopes)
        change = step[count:].reshape(-1, len(state.factors)).T
        effects, factors = np.hsplit(change, [state.effects.shape[1]])
        return State(state.slopes + step[:count], state.effects + effects, state.factors + factors)

    def tangent_fit(self, point: Concentrated) -> tuple[Array, Array, Array]:
        """x_it = Phi_i'g_t + Psi_t'l_i + R_it by least squares: R, Phi and Psi."""
        x, loadings = self.series[1:], point.loadings
        scale = np.repeat((loadings**2).sum(axis=0), x.shape[2])
        # H is singular by rotation. A tiny ridge picks one solution, and repeats remove its pull.
        factor = cho_factor(self.period_hessian(point) + np.diag(1e-10 * scale), check_finite=False)
        psi = np.zeros((len(x), loadings.shape[1], x.shape[2]))
        left = x
        for _ in range(3):
            right = _by_row(loadings.T @ point.annihilate(left))
            psi += cho_solve(factor, right.T, check_finite=False).T.reshape(psi.shape)
            left = x - self.weights * (loadings @ psi)
        phi = (left.transpose(1, 0, 2) @ point.bases) @ point.whiten.swapaxes(1, 2)
        return point.annihilate(left), phi.transpose(1, 0, 2), psi.swapaxes(1, 2)

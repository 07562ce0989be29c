"""Cross-section averages of an unbalanced panel, after its missing observations are imputed.

A plain average moves with the loadings of whichever units are present, which biases common
correlated effects when the factors trend. So each unit's missing values are predicted from the
averages, the averages are taken again, and the two steps are repeated. The imputed values serve
only the averages.
"""

from contextlib import suppress

import numpy as np

from defactor.numerics.averages import period_effects, proxy_basis
from defactor.numerics.projection import (
    Annihilator,
    gap_patterns,
    inverse_on_range,
    unit_basis,
    unit_grams,
)
from defactor.typedefs import Array

# The number of rounds is part of the definition, so there is no test of convergence.
ROUNDS = 10
LEAST_EIGENVALUE = 1e-10


def completed_averages(
    stack: Array,
    observed: Array,
    common: Array,
    weights: Array | None = None,
    *,
    followers: int = 0,
) -> Array:
    """Return the completed averages (series, time), which are NaN where no unit is observed.

    Parameters
    ----------
    stack : ndarray of shape (series, unit, time)
        The series. Their values outside `observed` are ignored.
    observed : ndarray of bool
        One mask (unit, time), or one for each series.
    common : ndarray of shape (factor, time)
        The observed factors. With a constant, they join the averages as predictors.
    weights : ndarray of shape (unit,), optional
        Each unit's weight in the averages.
    followers : int, default 0
        This many series at the end of the stack are imputed from the others' averages, but predict
        nothing themselves.
    """
    masks = observed.reshape(-1, *stack.shape[1:])
    weights = np.ones(stack.shape[1]) if weights is None else weights
    masks = masks & (weights > 0)[:, None]
    present = np.broadcast_to(masks.any(axis=1), (len(stack), stack.shape[2]))
    available = np.concatenate([present, ~np.isnan(common)])
    means = np.full(present.shape, np.nan)
    # A period that lacks some series altogether is completed from the series that it has.
    first, kind = gap_patterns(available.T)
    for index, period in enumerate(first):
        series, factors = np.split(available[:, period], [len(stack)])
        if not series.any():
            continue
        periods = np.asarray(available[available[:, period]].all(axis=0))
        parts = zip(np.split(stack, len(masks)), masks, np.split(series, len(masks)), strict=True)
        groups = [
            _Group(values[..., periods], mask[:, periods], weights)
            for values, mask, wanted in parts
            if wanted.all()
        ]
        found = _complete(groups, common[factors][:, periods], int(series.sum()) - followers)
        means[np.ix_(series, kind == index)] = found[:, kind[periods] == index]
    return means


class _Group:
    """Series that are observed for the same units and periods, with no period empty."""

    def __init__(self, stack: Array, observed: Array, weights: Array) -> None:
        units = np.asarray(observed.any(axis=1))
        self.observed, self.weights = observed[units], weights[units]
        self.seen, self.lengths = self.observed.astype(float), self.observed.sum(axis=1)
        self.unseen = 1 - self.seen
        values = np.where(self.observed, stack[:, units], 0.0)
        self.scales = values.std(axis=(1, 2), where=self.observed)
        # Centring preserves precision when a series' level is far larger than its changes.
        self.levels = values.sum(axis=2) / self.lengths
        self.values = values - self.levels[:, :, None] * self.seen

    def start(self, common: Array) -> Array:
        """Return the time effects of a fit with unit constants and loadings on `common`."""
        level = (self.levels @ self.weights / self.weights.sum())[:, None]
        by_unit = Annihilator(self.observed, unit_basis("unit", common.T)) if len(common) else None
        if by_unit is None or by_unit.per_unit is None:
            return level + period_effects(self.values, self.observed, self.weights)
        rows = by_unit.per_unit.swapaxes(1, 2) * np.sqrt(self.weights)[:, None, None]
        rows, counts = rows.reshape(-1, self.seen.shape[1]), self.weights @ self.seen
        solver = inverse_on_range(np.diag(counts) - rows.T @ rows, counts.max())
        return level + self.weights @ by_unit(self.values) @ solver

    def averages(self, basis: Array, before: Array) -> Array:
        """Return the averages over the units whose missing values `basis` can predict.

        If there is no such unit, the averages stay as they were `before`.
        """
        grams, identity = unit_grams(self.seen, basis), np.eye(basis.shape[1])
        usable = self.lengths >= 2 * basis.shape[1]
        usable[usable] = _has_full_rank(grams[usable])
        if not usable.any():
            return before
        shares = self.weights * usable / self.weights[usable].sum()
        grams[~usable] = identity
        loadings = np.linalg.solve(grams, (self.values @ basis).transpose(1, 2, 0))
        summed = self.unseen.T @ (loadings.reshape(len(shares), -1) * shares[:, None])
        imputed = np.einsum("tqs,tq->st", summed.reshape(*basis.shape, -1), basis)
        return (self.levels @ shares)[:, None] + shares @ self.values + imputed


def _has_full_rank(grams: Array) -> Array:
    with suppress(np.linalg.LinAlgError):  # the usual case, at a fraction of the cost
        np.linalg.cholesky(grams - LEAST_EIGENVALUE * np.eye(grams.shape[1]))
        return np.ones(len(grams), dtype=bool)
    return np.linalg.eigvalsh(grams)[:, 0] > LEAST_EIGENVALUE


def _complete(groups: list[_Group], common: Array, leading: int) -> Array:
    """Return the groups' completed averages. The first `leading` series are the predictors."""
    means = [group.start(common) for group in groups]
    scales = np.concatenate([group.scales for group in groups])[:leading]
    scales = np.append(scales, common.std(axis=1))
    for _ in range(ROUNDS):
        basis = proxy_basis(np.concatenate([np.concatenate(means)[:leading], common]), scales)
        means = [group.averages(basis, m) for group, m in zip(groups, means, strict=True)]
    return np.concatenate(means)

"""Project common series and additive effects out of panels.

A common series is one that is the same for all units, such as a factor or a cross-section average.
Each unit has its own coefficient on it.
"""

from collections.abc import Sequence
from math import prod

import numpy as np

from defactor.typedefs import Array, Effects

RANK_TOLERANCE = 1e-10
CACHED_VALUES = 2**15


def orthonormal(basis: Array) -> Array:
    """Return an orthonormal basis for the span of some columns.

    Parameters
    ----------
    basis : ndarray of shape (T, q)
        The columns. They may be collinear or zero, and their scales do not affect the rank.

    Returns
    -------
    ndarray of shape (T, rank)
        Orthonormal columns with the same span.
    """
    lengths = np.linalg.norm(basis, axis=0)
    if not lengths.any():
        return basis[:, :0]
    vectors, values, _ = np.linalg.svd(basis[:, lengths > 0] / lengths[lengths > 0], False)
    return vectors[:, values > RANK_TOLERANCE * values[0]]


def pieces(rows: Array) -> list[slice]:
    """Split the first axis into slices that fit in the CPU cache.

    Working slice by slice keeps temporary arrays small on a large panel.
    """
    step = max(CACHED_VALUES * len(rows) // max(rows.size, 1), 1)
    return [slice(start, start + step) for start in range(0, len(rows), step)]


def remove_common(values: Array, basis: Array, out: Array | None = None) -> Array:
    """Return the residuals of each series after regressing it on common series.

    Parameters
    ----------
    values : ndarray of shape (..., T)
        Series without gaps. For an unbalanced panel, use `Annihilator`.
    basis : ndarray of shape (T, q)
        Orthonormal columns, such as `orthonormal` returns.
    out : ndarray, optional
        A C-contiguous array for the result. It may be `values` itself.

    Returns
    -------
    ndarray
        The residuals, in the shape of `values`. If q is 0 and there is no `out`, this is `values`
        itself and not a copy.
    """
    if out is None and not basis.shape[1]:
        return values
    out = np.empty(values.shape) if out is None else out
    rows, residuals = values.reshape(-1, len(basis)), out.reshape(-1, len(basis))
    for part in pieces(rows):
        np.subtract(rows[part], np.dot(rows[part] @ basis, basis.T), out=residuals[part])
    return out


def projected_grams(parts: Sequence[tuple[Array, Array]], last: Array) -> Array:
    """Return each unit's Gram matrix (unit, series, series) of stacks after two projections.

    Each of `parts` is a stack and the orthonormal basis that is projected out of it first. Then
    `last` is projected out of them all. A few units are taken at a time, so that the projected
    series never leave the CPU cache.
    """
    n_units, n_periods = parts[0][0].shape[1:]
    ends = np.cumsum([len(stack) for stack, _ in parts])
    # v (I - BB') (I - FF') = v - v [B, F - BB'F] [B, F]'
    onto = [np.hstack([own, last - own @ (own.T @ last)]) for _, own in parts]
    back = [np.vstack([own.T, last.T]) for _, own in parts]
    step = max(4 * CACHED_VALUES // (ends[-1] * n_periods), 1)
    projected = np.empty((ends[-1], min(step, n_units), n_periods))
    grams = np.empty((n_units, ends[-1], ends[-1]))
    for start in range(0, n_units, step):
        units, projected = slice(start, start + step), projected[:, : n_units - start]
        for (stack, _), end, to_basis, from_basis in zip(parts, ends, onto, back, strict=True):
            series, out = stack[:, units], projected[end - len(stack) : end]
            if len(from_basis):
                np.subtract(series, np.matmul(series @ to_basis, from_basis, out=out), out=out)
            else:
                out[...] = series
        np.matmul(projected.transpose(1, 0, 2), projected.transpose(1, 2, 0), out=grams[units])
    return grams


def outer_table(basis: Array) -> Array:
    """Return a T x q^2 table whose row t is the flattened outer product b_t b_t'.

    With it, the weighted Gram matrices of all units take a single matrix product.
    """
    return (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), basis.shape[1] ** 2)


def unit_grams(weights: Array, basis: Array) -> Array:
    """Return sum_t w_it b_t b_t' as (unit, q, q), for weights (unit, time) and a basis (T x q)."""
    return (weights @ outer_table(basis)).reshape(len(weights), basis.shape[1], basis.shape[1])


def gap_patterns(observed: Array) -> tuple[Array, Array]:
    """Group the units by their pattern of missing periods.

    Return the index of the first unit with each pattern, and the index of every unit's pattern.
    """
    packed = np.ascontiguousarray(np.packbits(observed, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


class Annihilator:
    """A projection that removes common series from each unit, over its own observed periods.

    Call it on an array (..., unit, time) that is 0 in the gaps, to get the residuals.

    Parameters
    ----------
    observed : ndarray of shape (unit, time)
        A boolean mask. For weighted least squares, pass the square roots of the weights with 0 in
        the gaps, and multiply the values by them too.
    basis : ndarray of shape (T, q)
        The common series. They need not be orthonormal or of full rank.

    Attributes
    ----------
    rank : ndarray of shape (unit,)
        The number of independent columns that are removed from each unit.
    """

    def __init__(self, observed: Array, basis: Array) -> None:
        self.common = orthonormal(basis)
        self.per_unit: Array | None = None
        self.rank = np.full(len(observed), self.common.shape[1])
        if self.common.shape[1] and not (observed.dtype == bool and observed.all()):
            every = np.arange(len(observed))
            first, pattern = gap_patterns(observed) if observed.dtype == bool else (every, every)
            seen = (observed[first] / observed[first].max(axis=1, keepdims=True).clip(1e-300))[
                :, :, None
            ]
            vectors, values, _ = np.linalg.svd(seen * self.common, full_matrices=False)
            kept = values > RANK_TOLERANCE
            self.per_unit = (vectors * kept[:, None, :] * (seen > 0))[pattern]
            self.rank = kept.sum(axis=1)[pattern]

    def __call__(self, values: Array) -> Array:
        if self.per_unit is None:
            return remove_common(values, self.common)
        stack = values.reshape(prod(values.shape[:-2]), *values.shape[-2:]).transpose(1, 0, 2)
        fitted = (stack @ self.per_unit) @ self.per_unit.transpose(0, 2, 1)
        return values - fitted.transpose(1, 0, 2).reshape(values.shape)


def has_unit_effects(effects: str) -> bool:
    return effects in ("unit", "twoway")


def has_time_effects(effects: str) -> bool:
    return effects in ("time", "twoway")


def unit_basis(effects: str, common: Array) -> Array:
    """Return the common series (T x q) on which each unit has its own coefficients.

    They are the observed factors `common`, preceded by a constant if there are unit effects.
    """
    if not has_unit_effects(effects):
        return common
    return np.column_stack([np.ones(len(common)), common - common.mean(axis=0)])


def remove_effects(values: Array, observed: Array, effects: Effects, common: Array) -> Array:
    """Return the exact least-squares residuals of a stack on additive effects and observed factors.

    Parameters
    ----------
    values : ndarray of shape (series, unit, time)
        It must be 0 in the gaps.
    observed : ndarray of bool, of shape (unit, time)
        The observations that are present.
    effects : str
        The additive effects, as in the `effects` option.
    common : ndarray of shape (T, d)
        Observed factors, on which each unit has its own loadings. d may be 0.

    Returns
    -------
    ndarray
        The residuals, in the shape of `values` and with 0 in the gaps.
    """
    if effects == "mean" and not common.size and observed.all():
        return values - values.mean(axis=(1, 2), keepdims=True)
    if observed.all() and effects in ("twoway", "unit", "time"):
        centred = _centre(values, has_unit_effects(effects), has_time_effects(effects))
        return (
            remove_common(centred, orthonormal(unit_basis(effects, common)))
            if common.size
            else centred
        )
    return _remove(values, observed, effects, Annihilator(observed, unit_basis(effects, common)))


def remove_weighted_effects(values: Array, root: Array, effects: Effects, common: Array) -> Array:
    """Do the same as `remove_effects` by weighted least squares.

    `root` (unit, time) holds the square roots of the weights, and 0 in the gaps.
    """
    by_unit, residuals = Annihilator(root, unit_basis(effects, common)), np.empty(values.shape)
    divisor, step = np.where(root > 0, root, 1.0), max(2**21 // root.size, 1)
    for start in range(0, len(values), step):  # a few series at a time, to spare memory
        part = slice(start, start + step)
        np.divide(
            _remove(values[part] * root, root, effects, by_unit), divisor, out=residuals[part]
        )
    return residuals


def effects_rank(observed: Array, effects: Effects, common: Array) -> int:
    """Return the number of free parameters in the effects and the loadings on observed factors."""
    by_unit = Annihilator(observed, unit_basis(effects, common))
    rank = int(by_unit.rank.sum())
    if effects == "mean":
        return rank + bool(np.sum(by_unit(observed * 1.0) ** 2) > 1e-20 * observed.sum())
    if not has_time_effects(effects):
        return rank
    if by_unit.per_unit is None:
        return rank + observed.shape[1] - by_unit.common.shape[1]
    system, scale, rows = _time_system(observed, by_unit.per_unit)
    found = int((np.linalg.eigvalsh(system) > 1e-11 * scale).sum())
    return found + (
        rank if observed.shape[1] <= len(rows) else observed.shape[1] - len(rows) + rank
    )


def _remove(values: Array, root: Array, effects: Effects, by_unit: Annihilator) -> Array:
    """Remove the effects from a panel that may be unbalanced or weighted.

    `root` is a mask, or the square roots of the weights. The values have been multiplied by it.
    """
    if effects == "mean":
        values = values - _sum(values, root, (1, 2)) / np.sum(root * root) * root
    if has_unit_effects(effects):
        # Centring first preserves precision when a series' level is far larger than its changes.
        values = values - _sum(values, root, 2) / (root * root).sum(axis=1, keepdims=True) * root
    if by_unit.common.shape[1] > has_unit_effects(effects):
        values = by_unit(values)
        # The intercept is fitted jointly with the observed factors, not before them.
        ones = by_unit(root * 1.0) if effects == "mean" else np.zeros(())
        if (size := np.sum(ones**2)) > 1e-20 * np.sum(root * root):
            values = values - np.tensordot(values, ones)[:, None, None] / size * ones
    if not has_time_effects(effects):
        return values
    if by_unit.per_unit is None:
        return _remove_period_means(values, root)
    return _remove_time_effects(values, root, by_unit.per_unit)


def _sum(values: Array, root: Array, axis: int | tuple[int, int]) -> Array:
    return (values if root.dtype == bool else values * root).sum(axis=axis, keepdims=True)


def _centre(values: Array, units: bool, periods: bool) -> Array:
    """Subtract a balanced stack's unit or period means, one series at a time to stay in cache."""
    centred: Array = np.empty(values.shape)
    n_units, n_periods = values.shape[1:]
    for series, out in zip(values, centred, strict=True):
        np.subtract(
            series, (series @ np.ones((n_periods, 1))) / n_periods if units else 0.0, out=out
        )
        if periods:
            out -= np.ones(n_units) @ out / n_units
    return centred


def _remove_period_means(values: Array, root: Array) -> Array:
    return values - _sum(values, root, 1) / (root * root).sum(axis=0) * root


def _time_system(root: Array, bases: Array) -> tuple[Array, float, Array]:
    """Return the smaller normal matrix: that of the time effects or of the unit coefficients.

    Its scale and the units' weighted bases, as a (unit x q, time) matrix, are returned with it.
    """
    counts = (root * root).sum(axis=0)
    rows = (bases * root[:, :, None]).transpose(0, 2, 1).reshape(-1, root.shape[1])
    if len(counts) <= len(rows):
        return np.diag(counts) - rows.T @ rows, counts.max(), rows
    return np.eye(len(rows)) - (rows / counts) @ rows.T, 1.0, rows


def _remove_time_effects(values: Array, root: Array, bases: Array) -> Array:
    """Remove time effects jointly with the units' coefficients on `bases` (unit, time, q).

    In an unbalanced panel one pass of demeaning is not exact, so this solves the normal equations
    of the smaller set of effects.
    """
    n_units, n_periods, width = bases.shape
    system, scale, rows = _time_system(root, bases)

    def from_units(coefficients: Array) -> Array:
        return np.einsum("kiq,itq->kit", coefficients.reshape(-1, n_units, width), bases)

    if n_periods <= len(rows):
        effects = _sum(values, root, 1)[:, 0] @ inverse_on_range(system, scale)
        return values - effects[:, None, :] * root + from_units(effects @ rows.T)
    values = _remove_period_means(values, root)
    sums = np.einsum("kit,itq->kiq", values, bases).reshape(len(values), len(rows))
    return values - _remove_period_means(from_units(sums @ inverse_on_range(system, scale)), root)


def inverse_on_range(matrix: Array, scale: float) -> Array:
    """Return the pseudo-inverse of a symmetric matrix, ignoring eigenvalues far below `scale`."""
    # The effects are identified only up to one constant for each connected part of the panel.
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-11 * scale
    return (vectors[:, kept] / values[kept]) @ vectors[:, kept].T

"""Projections off common series, unit by unit, and off additive effects."""

from collections.abc import Sequence
from math import prod

import numpy as np

from defactor.typedefs import Array, Effects

RANK_TOLERANCE = 1e-10
CACHED_VALUES = 2**15


def orthonormal(basis: Array) -> Array:
    """An orthonormal basis for the columns, whatever their units."""
    lengths = np.linalg.norm(basis, axis=0)
    if not lengths.any():
        return basis[:, :0]
    vectors, values, _ = np.linalg.svd(basis[:, lengths > 0] / lengths[lengths > 0], False)
    return vectors[:, values > RANK_TOLERANCE * values[0]]


def pieces(rows: Array) -> list[slice]:
    """Runs of rows that stay in the cache, so that temporaries cost little on a large panel."""
    step = max(CACHED_VALUES * len(rows) // max(rows.size, 1), 1)
    return [slice(start, start + step) for start in range(0, len(rows), step)]


def remove_common(values: Array, basis: Array, out: Array | None = None) -> Array:
    """Each series less its projection on the orthonormal columns of `basis` (T x q)."""
    if out is None and not basis.shape[1]:
        return values
    out = np.empty(values.shape) if out is None else out
    rows, left = values.reshape(-1, len(basis)), out.reshape(-1, len(basis))
    for part in pieces(rows):
        np.subtract(rows[part], np.dot(rows[part] @ basis, basis.T), out=left[part])
    return out


def projected_grams(parts: Sequence[tuple[Array, Array]], last: Array) -> Array:
    """(unit, series, series): sums of products of some stacks, less two projections in turn.

    Each stack comes with the orthonormal basis that it loses first; then all lose `last`. A few
    units are taken at a time, so that the projected series never leave the cache.
    """
    n_units, n_periods = parts[0][0].shape[1:]
    ends = np.cumsum([len(stack) for stack, _ in parts])
    # v (I - BB') (I - FF') = v - v [B, F - BB'F] [B, F]'
    onto = [np.hstack([own, last - own @ (own.T @ last)]) for _, own in parts]
    back = [np.vstack([own.T, last.T]) for _, own in parts]
    step = max(4 * CACHED_VALUES // (ends[-1] * n_periods), 1)
    left = np.empty((ends[-1], min(step, n_units), n_periods))
    grams = np.empty((n_units, ends[-1], ends[-1]))
    for start in range(0, n_units, step):
        units, left = slice(start, start + step), left[:, : n_units - start]
        for (stack, _), end, there, home in zip(parts, ends, onto, back, strict=True):
            series, out = stack[:, units], left[end - len(stack) : end]
            if len(home):
                np.subtract(series, np.matmul(series @ there, home, out=out), out=out)
            else:
                out[...] = series
        np.matmul(left.transpose(1, 0, 2), left.transpose(1, 2, 0), out=grams[units])
    return grams


def outer_table(basis: Array) -> Array:
    """Row t holds b_t b_t', so that every unit's weighted Gram matrix is one matrix product."""
    return (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), basis.shape[1] ** 2)


def unit_grams(weights: Array, basis: Array) -> Array:
    """sum_t w_it b_t b_t' for each unit."""
    return (weights @ outer_table(basis)).reshape(len(weights), basis.shape[1], basis.shape[1])


def gap_patterns(observed: Array) -> tuple[Array, Array]:
    """The first unit with each pattern of gaps, and every unit's pattern."""
    packed = np.ascontiguousarray(np.packbits(observed, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


class Annihilator:
    """Removes common series (T x q) from each unit on its own periods. Other cells must be 0.

    For weighted least squares, `observed` holds the roots of the weights, and 0 in the gaps.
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
    """The series on which each unit has coefficients of its own: a constant, observed factors."""
    if not has_unit_effects(effects):
        return common
    return np.column_stack([np.ones(len(common)), common - common.mean(axis=0)])


def remove_effects(values: Array, observed: Array, effects: Effects, common: Array) -> Array:
    """Exact least-squares residuals of a stack on additive effects and observed factors (T x d).

    Cells that are not observed must be 0, and stay so.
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
    """The same by weighted least squares. `root` has the weights' roots, and 0 in the gaps."""
    by_unit, left = Annihilator(root, unit_basis(effects, common)), np.empty(values.shape)
    divisor, step = np.where(root > 0, root, 1.0), max(2**21 // root.size, 1)
    for start in range(0, len(values), step):  # a few series at a time, to spare memory
        part = slice(start, start + step)
        np.divide(_remove(values[part] * root, root, effects, by_unit), divisor, out=left[part])
    return left


def effects_rank(observed: Array, effects: Effects, common: Array) -> int:
    """The number of parameters in the effects and the loadings on the observed factors."""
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
    """`root` is a mask, or the roots of weights by which the values have been multiplied."""
    if effects == "mean":
        values = values - _sum(values, root, (1, 2)) / np.sum(root * root) * root
    if has_unit_effects(effects):
        # Centring first keeps the digits of a series whose level dwarfs its changes.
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
    """One series at a time, while it is in the cache."""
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
    """The normal equations of the smaller set of effects, their scale, and the units' rows."""
    counts = (root * root).sum(axis=0)
    rows = (bases * root[:, :, None]).transpose(0, 2, 1).reshape(-1, root.shape[1])
    if len(counts) <= len(rows):
        return np.diag(counts) - rows.T @ rows, counts.max(), rows
    return np.eye(len(rows)) - (rows / counts) @ rows.T, 1.0, rows


def _remove_time_effects(values: Array, root: Array, bases: Array) -> Array:
    """With gaps one sweep is not enough: solve for the smaller set of effects."""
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
    # The effects are identified only up to one constant for each connected part of the panel.
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-11 * scale
    return (vectors[:, kept] / values[kept]) @ vectors[:, kept].T

"""Projections off common series, unit by unit, and off additive effects."""

import numpy as np

from defactor.vocabulary import Array, Effects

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
    """Removes common series (T x q) from each unit on its own periods. Other cells must be 0."""

    def __init__(self, observed: Array, basis: Array) -> None:
        self.common = orthonormal(basis)
        self.per_unit: Array | None = None
        self.rank = np.full(len(observed), self.common.shape[1])
        if self.common.shape[1] and not observed.all():
            first, pattern = gap_patterns(observed)
            seen = observed[first][:, :, None]
            vectors, values, _ = np.linalg.svd(seen * self.common, full_matrices=False)
            kept = values > RANK_TOLERANCE
            self.per_unit = (vectors * kept[:, None, :] * seen)[pattern]
            self.rank = kept.sum(axis=1)[pattern]

    def __call__(self, values: Array) -> Array:
        if self.per_unit is None:
            return remove_common(values, self.common)
        stack = values.reshape(-1, *values.shape[-2:]).transpose(1, 0, 2)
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
    if observed.all() and effects in ("twoway", "unit", "time"):
        centred = _centre(values, has_unit_effects(effects), has_time_effects(effects))
        return (
            remove_common(centred, orthonormal(unit_basis(effects, common)))
            if common.size
            else centred
        )
    if effects == "mean":
        values = values - values.sum(axis=(1, 2), keepdims=True) / observed.sum() * observed
    if has_unit_effects(effects):
        # Centring first keeps the digits of a series whose level dwarfs its changes.
        means = values.sum(axis=2, keepdims=True) / observed.sum(axis=1, keepdims=True)
        values = values - means * observed
    by_unit = Annihilator(observed, unit_basis(effects, common))
    if common.shape[1]:
        values = by_unit(values)
        # The intercept is fitted jointly with the observed factors, not before them.
        if (
            effects == "mean"
            and (size := np.sum((ones := by_unit(observed * 1.0)) ** 2)) > 1e-20 * observed.sum()
        ):
            values = values - np.tensordot(values, ones)[:, None, None] / size * ones
    if not has_time_effects(effects):
        return values
    if by_unit.per_unit is None:
        return _remove_period_means(values, observed)
    return _remove_time_effects(values, observed, by_unit.per_unit)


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


def _remove_period_means(values: Array, observed: Array) -> Array:
    return values - values.sum(axis=1, keepdims=True) / observed.sum(axis=0) * observed


def _remove_time_effects(values: Array, observed: Array, bases: Array) -> Array:
    """With gaps one sweep is not enough: solve for the smaller set of effects."""
    n_units, n_periods, width = bases.shape
    counts = observed.sum(axis=0)
    rows = bases.transpose(0, 2, 1).reshape(n_units * width, n_periods)

    def from_units(coefficients: Array) -> Array:
        return np.einsum("kiq,itq->kit", coefficients.reshape(-1, n_units, width), bases)

    if n_periods <= len(rows):
        system = np.diag(counts) - rows.T @ rows
        effects = values.sum(axis=1) @ inverse_on_range(system, counts.max())
        return values - effects[:, None, :] * observed + from_units(effects @ rows.T)
    values = _remove_period_means(values, observed)
    system = np.eye(len(rows)) - (rows / counts) @ rows.T
    sums = np.einsum("kit,itq->kiq", values, bases).reshape(len(values), -1)
    return values - _remove_period_means(from_units(sums @ inverse_on_range(system, 1)), observed)


def inverse_on_range(matrix: Array, scale: float) -> Array:
    # The effects are identified only up to one constant for each connected part of the panel.
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-11 * scale
    return (vectors[:, kept] / values[kept]) @ vectors[:, kept].T

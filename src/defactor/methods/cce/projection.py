"""Projects each unit's series off its constant, the observed factors and the averages.

The papers call the matrix of those columns H.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.methods.mean_group import fitted_units
from defactor.model.checks import require_identified
from defactor.model.effects import less_effects
from defactor.model.sample import with_weights_of
from defactor.model.terms import has_instruments
from defactor.numerics.averages import proxy_basis
from defactor.numerics.projection import Annihilator, pieces
from defactor.numerics.regression import (
    ANNIHILATED,
    annihilated,
    full_rank,
    generalised_root,
    solutions_with_zeros,
    solve,
    squares,
    unit_cross,
    unit_fitted,
    unit_scores,
    unit_solutions,
    with_unit_diagonal,
)
from defactor.typedefs import Array


@dataclass(frozen=True)
class Projected:
    """The projected series, and their sums of products in each unit.

    With instruments, `grams` and `sums` are those of two-stage least squares.
    """

    y: Array
    # The regressors, on demand: a mean group has no need of that copy of the panel.
    regressors: Callable[[], Array]
    fitted: Callable[[Array], Array]  # from (unit, term) slopes to x times them
    rows: Array  # each unit's number of observations
    columns: int  # the rank of H
    grams: Array
    sums: Array
    own: Array  # each unit's own slopes; NaN where it has none
    # By (unit, term), whether the slope counts as 0 under `constant: zero`.
    constant: Array
    z: Array | None = None

    @property
    def x(self) -> Array:
        """The projected (term, unit, time) regressors."""
        return self.regressors()

    @property
    def parameters(self) -> int:
        """The number of columns in each unit's regression, or in its first stage."""
        return self.columns + (self.own.shape[1] if self.z is None else len(self.z))


def with_zero_slopes(data: Artifact, constant: str) -> Artifact:
    """Record on the raw data whether `project` counts a term that is constant in a unit as 0."""
    data.attrs |= {"constant": constant} if constant == "zero" else {}
    return data


def project(data: Artifact, counts: Artifact, sample: Array) -> Projected:
    """Project the data on this sample, and solve each unit's own regression."""
    effects = data.attrs.get("fitted_effects", "unit")
    basis = _basis(data, counts, sample, constant=effects != "none")
    rows, spare = sample.sum(axis=1), sample.sum(axis=1) - basis.shape[1]
    remove: Callable[[Array], Array] = Annihilator(sample, basis)
    if effects == "twoway":
        sample = sample & (spare > 0)[:, None]
        remove = partial(_less_time_effects, data, sample, basis[:, 1:])

    def zero_filled(name: str) -> Array:
        return values_of(data, name) if sample.all() else np.where(sample, values_of(data, name), 0)

    y, raw = remove(zero_filled("y")[None])[0], zero_filled("x")
    regressors = cache(partial(remove, raw))
    if sample.all() and effects != "twoway":
        before, grams, sums = _in_pieces(remove, y, raw)
        fitted = partial(_fitted_first, remove, raw)
    else:
        before, x = squares(raw), regressors()
        grams, sums, fitted = unit_cross(x, x), unit_scores(x, y), partial(unit_fitted, x)
    constant = np.zeros(sums.shape, dtype=bool)
    if data.attrs.get("constant") == "zero":
        constant = annihilated(grams, before)
        if "part" in data:  # without an adjustment there is no long run
            constant = constant & (values_of(data, "part") != "adjustment")
    if constant.any():
        own = solutions_with_zeros(grams, sums, before, spare, constant)
        grams, sums = grams * ~(constant[:, :, None] | constant[:, None, :]), sums * ~constant
    else:
        own = unit_solutions(grams, sums, before, spare)
    if (spare > len(raw)).sum() >= 2:
        when = "once the unit constants and the averages are removed"
        require_identified(
            grams.sum(axis=0), values_of(data, "term"), when, 1e-8 * before.sum(axis=1)
        )
    found = Projected(y, regressors, fitted, rows, basis.shape[1], grams, sums, own, constant)
    if not has_instruments(data):
        return found
    raw = zero_filled("z")[values_of(data, "is_instrument")]
    z = remove(raw)
    z *= (squares(z) > ANNIHILATED * squares(raw))[:, :, None]
    unused = (squares(z) == 0).T & (data.attrs.get("constant") == "zero")
    return _two_stage(replace(found, z=z), z, spare, unused)


def _in_pieces(
    remove: Callable[[Array], Array], y: Array, raw: Array
) -> tuple[Array, Array, Array]:
    """Return a balanced panel's sums of products, a few units at a time to fit the cache."""
    before = np.empty(raw.shape[:2])
    grams, sums = np.empty((len(y), len(raw), len(raw))), np.empty((len(y), len(raw)))
    for units in pieces(raw.swapaxes(0, 1)):
        part = np.ascontiguousarray(raw[:, units])
        before[:, units], left = squares(part), remove(part)
        grams[units], sums[units] = unit_cross(left, left), unit_scores(left, y[units])
    return before, grams, sums


def _fitted_first(remove: Callable[[Array], Array], raw: Array, slopes: Array) -> Array:
    """Return the projected fitted values, without projecting each regressor."""
    return remove(unit_fitted(raw, slopes))


def with_one_first_stage(found: Projected, shares: Array) -> Projected:
    """Return the moments for pooled slopes, with R = Z (sum s Z'Z)^-1 sum s Z'X in place of X."""
    assert found.z is not None
    zx = unit_cross(found.z, found.x)
    root, _ = generalised_root(np.tensordot(shares, unit_cross(found.z, found.z), 1))
    first = root @ (root.T @ np.tensordot(shares, zx, 1))
    return replace(found, grams=first.T @ zx, sums=unit_scores(found.z, found.y) @ first)


def common_series(data: Artifact, counts: Artifact, sample: Array) -> Array:
    """Return the (time, column) series that `project` removes, apart from the constant."""
    return _basis(data, counts, sample, constant=True)[:, 1:]


def _basis(data: Artifact, counts: Artifact, sample: Array, *, constant: bool) -> Array:
    """Return an orthonormal basis of H, with zero rows for the periods outside the sample."""
    periods = np.asarray(sample.any(axis=0))
    if not periods.any():
        return np.zeros((len(periods), 0))
    common = values_of(data, "observed")
    proxies = np.concatenate([values_of(counts, "averages"), common])[:, periods]
    scales = np.append(values_of(counts, "average_scale"), common.std(axis=1))
    seen = proxy_basis(proxies, scales, constant=constant)
    basis = np.zeros((len(periods), seen.shape[1]))
    basis[periods] = seen
    return basis


def _less_time_effects(data: Artifact, sample: Array, common: Array, stack: Array) -> Array:
    """Remove the time effects jointly with each unit's constant and loadings."""
    units, periods = np.asarray(sample.any(axis=1)), np.asarray(sample.any(axis=0))
    left = np.zeros(stack.shape)
    if units.any():
        at = np.ix_(np.arange(len(stack)), units, periods)
        part = with_weights_of(data, sample).isel(unit=units, time=periods)
        left[at] = less_effects(part, stack[at], "twoway", common[periods])
    return left


def _two_stage(found: Projected, z: Array, spare: Array, unused: Array) -> Projected:
    """Replace each unit's least-squares moments and slopes by those of two-stage least squares.

    A unit does without its `unused` instruments, which are constant in it.
    """
    zz, zx = unit_cross(z, z), unit_cross(z, found.x) * ~found.constant[:, None, :]
    root = generalised_root(zz)[0]
    fitted, zy = zx.swapaxes(1, 2) @ root, unit_scores(z, found.y)[:, None] @ root
    grams, sums = fitted @ fitted.swapaxes(1, 2), (fitted * zy).sum(axis=2)
    solvable = with_unit_diagonal(grams, found.constant)
    usable = fitted_units(found.own) & (spare > (~unused).sum(axis=1))
    usable &= full_rank(with_unit_diagonal(zz, unused)) & full_rank(solvable)
    own = np.full(sums.shape, np.nan)
    own[usable] = solve(solvable[usable], sums[usable])
    return replace(found, grams=grams, sums=sums, own=own)

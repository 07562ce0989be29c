"""Prepares unit-by-unit regressions with cross-section averages, for the tests of equal slopes."""

import numpy as np

from defactor.numerics.averages import proxy_basis
from defactor.numerics.completion import completed_averages
from defactor.numerics.projection import Annihilator, remove_common
from defactor.typedefs import Array


def averages_of(stack: Array, observed: Array, common: Array, followers: int = 0) -> Array:
    """Return the averages (series, time), which are completed if the panel is unbalanced."""
    if observed.all() or not len(stack):
        return stack.mean(axis=1)
    return completed_averages(stack, observed, common, followers=followers)


class UnitProjection:
    """Removes a constant, the averages `means` of `stack` and the observed factors from each unit.

    Call it on an array (..., unit, time) that is 0 outside `observed`. `basis` (T x q) spans what
    is removed, and `residual_df` is each unit's number of observations less the columns removed.
    """

    def __init__(self, observed: Array, stack: Array, means: Array, common: Array) -> None:
        scales = [*(each.std(where=observed) for each in stack), *common.std(axis=1)]
        self.basis = proxy_basis(np.concatenate([means, common]), np.array(scales))
        self._by_unit = None if observed.all() else Annihilator(observed, self.basis)
        lengths, width = observed.sum(axis=1), self.basis.shape[1]
        # A unit loses fewer columns if some, such as a dummy, do not vary in its own periods.
        rank = width if self._by_unit is None else self._by_unit.rank
        self.residual_df = lengths - np.where(lengths > width, rank, width)

    def __call__(self, values: Array) -> Array:
        return remove_common(values, self.basis) if self._by_unit is None else self._by_unit(values)

    def long_enough(self, n_columns: int) -> Array:
        """Return which units have enough observations to fit this many further columns.

        A unit needs one to spare, and a quarter of what the average unit has to spare.
        """
        spare = self.residual_df - n_columns
        return np.asarray(spare >= max(1, spare.mean() / 4))

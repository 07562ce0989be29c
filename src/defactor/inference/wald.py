"""Quadratic-form statistics and their reference distributions."""

import numpy as np
from scipy.special import chdtrc, fdtrc

from defactor.errors import NotApplicableError
from defactor.model.diagnostic import Row
from defactor.numerics.regression import full_rank, solve
from defactor.typedefs import Array


def wald_row(gap: Array, variance: Array, df: float = np.inf, *, plain_f: bool = False) -> Row:
    """Return the Wald test that `gap` is zero, with the statistic gap' variance^-1 gap.

    It is referred to chi-square. When `df` is finite it is referred to Hotelling's F, or with
    `plain_f` to F(q, df).
    """
    count = len(gap)
    if not full_rank(variance) or count > df:
        raise NotApplicableError(
            f"The variance of the {count} tested quantities is singular, as it is when there are "
            "too few units. Test fewer at once."
        )
    statistic = float(gap @ solve(variance, gap))
    if np.isinf(df):
        return Row(statistic, chdtrc(count, statistic), count, f"chi-square({count})")
    if plain_f:
        scaled = f"F({count}, {int(df)}), after dividing by {count}"
        return Row(statistic, fdtrc(count, df, statistic / count), count, scaled)
    left = int(df) + 1 - count
    p_value = fdtrc(count, left, statistic * left / (count * df))
    scaled = f"F({count}, {left}), after scaling by {left}/({count} x {int(df)})"
    return Row(statistic, p_value, count, scaled)

"""The groups of units that a jackknife leaves out, and what its refits return."""

from dataclasses import dataclass

import numpy as np

from defactor.typedefs import Array

MOST_UNITS, DEALT_GROUPS = 200, 100


@dataclass(frozen=True)
class LeftOut:
    """The changes in the slopes when each group of units is left out."""

    changes: Array  # (group, term), or (group, quantile, term); NaN where a fast refit failed
    unsettled: int = 0  # refits that stopped at the limit of their steps


def jackknife_groups(outcome: Array, clusters: Array | None) -> list[Array]:
    """Return the positions of each group's units, for an outcome that is NaN outside the sample.

    The groups are the `clusters`, or else the units. Many units are sorted by the variance of their
    outcome and dealt into fewer groups, which are then alike and involve no random choice.
    """
    group_of = np.arange(len(outcome)) if clusters is None else clusters
    if clusters is None and len(outcome) > MOST_UNITS:
        group_of = np.nanvar(outcome, axis=1).argsort(kind="stable").argsort() % DEALT_GROUPS
    return np.split(np.argsort(group_of, kind="stable"), np.bincount(group_of).cumsum()[:-1])

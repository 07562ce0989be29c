"""Find a large balanced block of units and periods within an unbalanced panel."""

import numpy as np

from defactor.typedefs import Array


def balanced_block(observed: Array) -> tuple[Array, Array]:
    """Return masks of the units and of the periods that form a large, fully observed block.

    The block has at least two units and two periods. Both masks are all false if none is found.

    Finding the largest block is NP-hard. This takes the best run of consecutive periods, which is
    exact when units only enter late or leave early, unless dropping scattered periods keeps more
    observations.
    """
    best: tuple[Array, Array] = (
        np.zeros(len(observed), dtype=bool),
        np.zeros(observed.shape[1], dtype=bool),
    )
    for periods in (_best_run(observed), _best_scattered(observed)):
        units = np.asarray(observed[:, periods].all(axis=1))
        larger = units.sum() * periods.sum() > best[0].sum() * best[1].sum()
        if larger and min(units.sum(), periods.sum()) >= 2:
            best = (units, periods)
    return best


def _best_run(observed: Array) -> Array:
    """Return a mask of the consecutive periods that give the largest balanced block."""
    run = np.zeros(len(observed), dtype=int)
    largest, chosen = 0, np.zeros(observed.shape[1], dtype=bool)
    for end, seen in enumerate(observed.T, start=1):
        run = (run + 1) * seen
        # units[n] is the number of units whose current run has at least n periods.
        units = np.bincount(run, minlength=3)[::-1].cumsum()[::-1]
        lengths = np.arange(len(units))
        sizes = lengths * units * (lengths >= 2) * (units >= 2)
        if sizes.max() > largest:
            largest = sizes.max()
            chosen[:] = False
            chosen[end - sizes.argmax() : end] = True
    return chosen


def _best_scattered(observed: Array) -> Array:
    """Return a mask of the periods that a greedy search keeps.

    It drops one period at a time, choosing the one that is most often missing in units that are
    nearly complete, and remembers the largest block that it passes.
    """
    gaps = (~observed).astype(np.float32)
    n_missing = gaps.sum(axis=1)
    periods = np.ones(observed.shape[1], dtype=bool)
    largest, chosen = 0, periods.copy()
    while periods.sum() >= 2 and len(observed) * periods.sum() > largest:
        complete = int((n_missing == 0).sum())
        if complete >= 2 and complete * periods.sum() > largest:
            largest, chosen = complete * periods.sum(), periods.copy()
        worst = np.where(periods, (1 / np.maximum(n_missing, 1) ** 2) @ gaps, -1).argmax()
        periods[worst] = False
        n_missing -= gaps[:, worst]
    return chosen

"""Finds a large block of units and periods in which every cell is observed."""

import numpy as np

from defactor.typedefs import Array


def balanced_block(observed: Array) -> tuple[Array, Array]:
    """Masks of units and of periods, at least two of each; empty if no such block is found.

    The exact problem is NP-hard. This takes the best run of consecutive periods, which is exact
    for late entry and early exit, unless dropping scattered periods keeps more cells.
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
    run = np.zeros(len(observed), dtype=int)
    most, chosen = 0, np.zeros(observed.shape[1], dtype=bool)
    for end, seen in enumerate(observed.T, start=1):
        run = (run + 1) * seen
        units = np.bincount(run, minlength=3)[::-1].cumsum()[::-1]  # with a run at least this long
        lengths = np.arange(len(units))
        cells = lengths * units * (lengths >= 2) * (units >= 2)
        if cells.max() > most:
            most = cells.max()
            chosen[:] = False
            chosen[end - cells.argmax() : end] = True
    return chosen


def _best_scattered(observed: Array) -> Array:
    """Drops one period at a time: the one that most holds back units that are nearly complete."""
    gaps = (~observed).astype(np.float32)
    left = gaps.sum(axis=1)
    periods = np.ones(observed.shape[1], dtype=bool)
    most, chosen = 0, periods.copy()
    while periods.sum() >= 2 and len(observed) * periods.sum() > most:
        complete = int((left == 0).sum())
        if complete >= 2 and complete * periods.sum() > most:
            most, chosen = complete * periods.sum(), periods.copy()
        worst = np.where(periods, (1 / np.maximum(left, 1) ** 2) @ gaps, -1).argmax()
        periods[worst] = False
        left -= gaps[:, worst]
    return chosen

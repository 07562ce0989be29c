"""The balanced block, against a search of every set of periods."""

from itertools import combinations

import numpy as np
import pytest

from defactor.numerics.block import balanced_block


def most_cells(observed, period_sets):
    sizes = [(observed[:, [*periods]].all(axis=1).sum(), len(periods)) for periods in period_sets]
    return max((n * t for n, t in sizes if min(n, t) >= 2), default=0)


def kept_cells(observed):
    block = observed[np.ix_(*balanced_block(observed))]
    assert block.all()
    assert block.size == 0 or min(block.shape) >= 2
    return block.size


@pytest.mark.parametrize("shape", [(2, 2), (2, 6), (4, 3), (5, 7), (9, 8)])
def test_no_run_of_periods_keeps_more(shape):
    runs = [range(a, b) for a, b in combinations(range(shape[1] + 1), 2)]
    for observed in np.random.default_rng(0).random((60, *shape)) < 0.75:
        assert kept_cells(observed) >= most_cells(observed, runs)


@pytest.mark.parametrize("longest", [2, 3, 9])
@pytest.mark.parametrize("units", [3, 12])
def test_late_entry_and_early_exit_give_the_best_block(units, longest):
    rng, runs = np.random.default_rng(0), [range(a, b) for a, b in combinations(range(13), 2)]
    for _ in range(25):
        first, lengths = rng.integers(0, 10, (units, 1)), rng.integers(1, longest + 1, (units, 1))
        observed = (np.arange(12) >= first) & (np.arange(12) < first + lengths)
        assert kept_cells(observed) == most_cells(observed, runs)


@pytest.mark.parametrize(
    "rows",
    [
        "101 101 010",  # two units, two periods apart
        "10101 10101 01000",
        "11011 11011 11011 11111",
        "0111101 1011111 1011111 1111110 1011111",
        # Three units each lack the same period; more lack two others, and are not worth keeping.
        "1101111 1101111 1101111 1111111 0111110 0111110 0111110 0111110",
    ],
)
def test_scattered_periods_are_dropped_where_that_keeps_more(rows):
    observed = np.array([[cell == "1" for cell in row] for row in rows.split()])
    t = observed.shape[1]
    every = [periods for size in range(2, t + 1) for periods in combinations(range(t), size)]
    assert kept_cells(observed) == most_cells(observed, every)


def test_scattered_gaps_nearly_always_give_the_best_block():
    every = [periods for size in range(2, 8) for periods in combinations(range(7), size)]
    panels = np.random.default_rng(0).random((60, 20, 7)) < 0.85
    shares = [kept_cells(observed) / most_cells(observed, every) for observed in panels]
    assert min(shares) > 0.9
    assert shares.count(1) > 0.9 * len(shares)

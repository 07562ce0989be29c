"""Simulated null distributions, and p-values from them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np

from defactor.messages import Rank, WarningMessage
from defactor.typedefs import Array

DRAWS = 1999
SIZES = (0.01, 0.05, 0.1)


@dataclass
class Nulls:
    """A cache of simulated null distributions, shared by the tests in one run of a stage."""

    draws: int
    seed: int
    drawn: dict[Hashable, Array] = field(default_factory=dict)

    def of(self, simulate: Callable[..., Array], mask: Array, *settings: Hashable) -> Array:
        """Return the sorted, cached values of `simulate(generator, draws, mask, *settings)`."""
        key = (simulate, mask.shape, np.packbits(mask).tobytes(), settings)
        if key not in self.drawn:
            # Each pattern of gaps gets its own seed, so that the simulation errors of different
            # units do not add up.
            words = np.frombuffer(key[2], np.uint8).tolist() if mask.ndim == 1 else []
            generator = np.random.default_rng([self.seed, 1, *words])
            self.drawn[key] = np.sort(simulate(generator, self.draws, mask, *settings), axis=None)
        return self.drawn[key]

    def generator(self) -> np.random.Generator:
        """Return a freshly seeded generator, for a test whose draws are not cached."""
        return np.random.default_rng([self.seed, 2])

    @property
    def source(self) -> str:
        """The text for a row's `distribution`."""
        return f"{self.draws:,} simulated draws"

    @property
    def warnings(self) -> tuple[WarningMessage, ...]:
        """A warning if there are too few draws to reject at 5%."""
        text = f"With {self.draws} `draws`, a simulated p-value cannot fall to 0.05."
        return (WarningMessage("too_few_draws", Rank.OTHER, text),) if self.draws < 19 else ()


def nulls(*, draws: int = DRAWS, seed: int = 0) -> Nulls:
    """Return an empty cache. A test names this as its `shared` function."""
    return Nulls(draws, seed)


def lower_tail(statistic: float, null: Array) -> float:
    """Return the Monte Carlo p-value of a test that rejects for small values."""
    return float((1 + np.count_nonzero(null <= statistic)) / (1 + len(null)))


def upper_tail(statistic: float, null: Array) -> float:
    """Return the Monte Carlo p-value of a test that rejects for large values.

    A draw that reproduces the data counts as a tie, despite any rounding error.
    """
    return lower_tail(-statistic + 1e-10 * abs(statistic), -null)

"""Simulated null distributions. Those of one call of a stage are drawn once."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np

from defactor.messages import Rank, WarningMessage
from defactor.typedefs import Array

DRAWS = 1999
SIZES = (0.01, 0.05, 0.1)


@dataclass
class Nulls:
    draws: int
    seed: int
    drawn: dict[Hashable, Array] = field(default_factory=dict)

    def of(self, simulate: Callable[..., Array], cells: Array, *settings: Hashable) -> Array:
        """The sorted values of `simulate(generator, draws, cells, *settings)`."""
        key = (simulate, cells.shape, np.packbits(cells).tobytes(), settings)
        if key not in self.drawn:
            # Units with other cells get other draws, so that their errors do not add up.
            words = np.frombuffer(key[2], np.uint8).tolist() if cells.ndim == 1 else []
            generator = np.random.default_rng([self.seed, 1, *words])
            self.drawn[key] = np.sort(simulate(generator, self.draws, cells, *settings), axis=None)
        return self.drawn[key]

    def generator(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, 2])

    @property
    def source(self) -> str:
        return f"{self.draws:,} simulated draws"

    @property
    def warnings(self) -> tuple[WarningMessage, ...]:
        text = f"With {self.draws} `draws`, a simulated p-value cannot fall to 0.05."
        return (WarningMessage("too_few_draws", Rank.OTHER, text),) if self.draws < 19 else ()


def nulls(*, draws: int = DRAWS, seed: int = 0) -> Nulls:
    return Nulls(draws, seed)


def lower_tail(statistic: float, null: Array) -> float:
    return float((1 + np.count_nonzero(null <= statistic)) / (1 + len(null)))


def upper_tail(statistic: float, null: Array) -> float:
    """A draw that repeats the data ties with them, whatever the rounding."""
    return lower_tail(-statistic + 1e-10 * abs(statistic), -null)

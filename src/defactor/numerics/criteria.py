"""Criteria for the number of factors, from the eigenvalues of B'B / (nT).

IC, PC and BIC3: Bai and Ng (2002). ER and GR: Ahn and Horenstein (2013). ED: Onatski (2010).
"""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from defactor.typedefs import Array, SpectralCriterion

CRITERIA: tuple[str, ...] = get_args(SpectralCriterion)
NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class Criteria:
    """The value of every criterion at each number of factors, and the number that each chooses."""

    values: Array  # (criterion, count), NaN where there is none
    choices: dict[str, int | None]  # None where the criterion is undefined

    def choose(self, criterion: str) -> int | None:
        """Return the count of a criterion such as `er` or `ed+1`, or None if it is undefined."""
        name, extra = split_criterion(criterion)
        count = self.choices["er" if self.needs_stand_in(criterion) else name]
        return None if count is None else min(count + extra, self.values.shape[1] - 1)

    def needs_stand_in(self, criterion: str) -> bool:
        """Return whether `er` stands in for `ed` in a count such as `ed+1`."""
        return criterion.startswith("ed+") and self.choices["ed"] is None


def split_criterion(criterion: str) -> tuple[str, int]:
    """Return a criterion's name and the number that is added to it, such as ("ed", 1)."""
    name, _, extra = criterion.partition("+")
    return name, int(extra or 0)


def stand_in_note(criterion: str, what: str = "") -> str:
    """Return the note that `er` stood in for `ed`. `what` says whose factors were counted."""
    return (
        f"`ed` needs five eigenvalues beyond `max_factors`, and there are too few{what}, so "
        f"`{criterion}` adds to the count of `er` instead."
    )


def base_count(eigenvalues: Array, criterion: str, shape: tuple[int, ...], most: int) -> int | None:
    """Return a criterion's count before any number is added, for a matrix of this `shape`."""
    name, extra = split_criterion(criterion)
    criteria = apply_criteria(eigenvalues, shape[0], shape[1], most)
    return criteria.choose(f"{name}+0" if extra else name)


def default_max_factors(n_units: int, n_periods: int) -> int:
    """Return the largest number of factors that is tried unless the user sets `max_factors`."""
    return min(8, min(n_units, n_periods) // 3)


def apply_criteria(eigenvalues: Array, n_rows: int, n_periods: int, max_count: int) -> Criteria:
    """Evaluate every criterion for 0 to `max_count` factors.

    `eigenvalues` are those of B'B / (nT) in descending order, where B is `n_rows` x `n_periods`.
    """
    size, n_values = min(n_rows, n_periods), n_rows * n_periods
    counts = np.arange(max_count + 1)
    # Raise eigenvalues that are only rounding error to a common floor, so that data of exact rank r
    # give r factors.
    floor = NEGLIGIBLE * eigenvalues[0]
    mu = np.where(np.abs(eigenvalues) < floor, floor, eigenvalues)
    tails = np.append(np.cumsum(mu[::-1])[::-1], 0.0)  # V(j), the variance left by j factors
    unexplained = tails[: max_count + 1]
    rate = (n_rows + n_periods) / n_values
    penalties = (rate * np.log(1 / rate), rate * np.log(size), np.log(size) / size)

    values: dict[str, Array] = {}
    with np.errstate(all="ignore"):
        mock = np.append(tails[0] / np.log(size), mu)[: max_count + 2]
        if (mock > 0).all():
            values["er"] = mock[:-1] / mock[1:]
            if tails[max_count + 1] > 0:
                growth = np.log1p(mock / tails[: max_count + 2])
                values["gr"] = growth[:-1] / growth[1:]
    if (unexplained > 0).all():
        for number, penalty in enumerate(penalties, start=1):
            values[f"ic{number}"] = np.log(unexplained) + counts * penalty
            values[f"pc{number}"] = unexplained + counts * unexplained[-1] * penalty
        parameters = counts * (n_rows + n_periods - counts)
        values["bic3"] = unexplained + unexplained[-1] * parameters * np.log(n_values) / n_values

    choices: dict[str, int | None] = dict.fromkeys(CRITERIA)
    for name, value in values.items():
        choices[name] = int(value.argmax() if name in ("er", "gr") else value.argmin())
    choices["ed"] = edge_distribution(eigenvalues, max_count)
    table = np.array([values.get(name, np.full(max_count + 1, np.nan)) for name in CRITERIA])
    return Criteria(table, choices)


def choose_for_each(
    name: str, eigenvalues: Array, n_rows: int, n_periods: int, max_count: int
) -> Array:
    """Return the number of factors that one criterion chooses for each row of eigenvalues.

    The result is -1 where the criterion is undefined.
    """
    # The default criterion is computed for all rows at once.
    if name == "er" and (eigenvalues[:, : max_count + 1] >= 0).all():
        floor = NEGLIGIBLE * eigenvalues[:, :1]
        mu = np.where(np.abs(eigenvalues) < floor, floor, eigenvalues)
        mock = np.column_stack(
            [mu.sum(axis=1) / np.log(min(n_rows, n_periods)), mu[:, : max_count + 1]]
        )
        return np.asarray((mock[:, :-1] / mock[:, 1:]).argmax(axis=1))
    choices = (
        apply_criteria(row, n_rows, n_periods, max_count).choose(name) for row in eigenvalues
    )
    return np.array([-1 if choice is None else choice for choice in choices], dtype=int)


def edge_distribution(mu: Array, max_count: int) -> int | None:
    """Return Onatski's (2010) estimate, or None if there are too few positive eigenvalues."""
    if len(mu) < max_count + 5 or mu[max_count + 4] <= NEGLIGIBLE * mu[0]:
        return None
    gaps = mu[:max_count] - mu[1 : max_count + 1]
    count = max_count
    for _ in range(20):
        edge = np.arange(count, count + 5)
        ranks = edge ** (2 / 3) - np.mean(edge ** (2 / 3))
        threshold = 2 * abs(ranks @ mu[edge] / (ranks @ ranks))
        previous, count = count, int(np.max(np.flatnonzero(gaps >= threshold) + 1, initial=0))
        if count == previous:
            break
    return count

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
    values: Array  # (criterion, count), NaN where there is none
    choices: dict[str, int | None]  # None where the criterion is undefined


def default_most(n_units: int, n_periods: int) -> int:
    """The largest count that is searched unless the user says otherwise."""
    return min(8, min(n_units, n_periods) // 3)


def apply_criteria(eigenvalues: Array, n_rows: int, n_periods: int, most: int) -> Criteria:
    size, cells = min(n_rows, n_periods), n_rows * n_periods
    counts = np.arange(most + 1)
    # Rounding noise is lifted to one level, so that data of exact rank r give r.
    floor = NEGLIGIBLE * eigenvalues[0]
    mu = np.where(np.abs(eigenvalues) < floor, floor, eigenvalues)
    tails = np.append(np.cumsum(mu[::-1])[::-1], 0.0)  # V(j)
    left = tails[: most + 1]
    rate = (n_rows + n_periods) / cells
    penalties = (rate * np.log(1 / rate), rate * np.log(size), np.log(size) / size)

    values: dict[str, Array] = {}
    with np.errstate(all="ignore"):
        mock = np.append(tails[0] / np.log(size), mu)[: most + 2]
        if (mock > 0).all():
            values["er"] = mock[:-1] / mock[1:]
            if tails[most + 1] > 0:
                growth = np.log1p(mock / tails[: most + 2])
                values["gr"] = growth[:-1] / growth[1:]
    if (left > 0).all():
        for number, penalty in enumerate(penalties, start=1):
            values[f"ic{number}"] = np.log(left) + counts * penalty
            values[f"pc{number}"] = left + counts * left[-1] * penalty
        parameters = counts * (n_rows + n_periods - counts)
        values["bic3"] = left + left[-1] * parameters * np.log(cells) / cells

    choices: dict[str, int | None] = dict.fromkeys(CRITERIA)
    for name, value in values.items():
        choices[name] = int(value.argmax() if name in ("er", "gr") else value.argmin())
    choices["ed"] = _edge_distribution(eigenvalues, most)
    table = np.array([values.get(name, np.full(most + 1, np.nan)) for name in CRITERIA])
    return Criteria(table, choices)


def choose_for_each(name: str, eigenvalues: Array, n_rows: int, n_periods: int, most: int) -> Array:
    """One criterion's count for each row of eigenvalues; -1 where it is undefined."""
    if name == "er" and (eigenvalues[:, : most + 1] >= 0).all():  # the default, at once
        floor = NEGLIGIBLE * eigenvalues[:, :1]
        mu = np.where(np.abs(eigenvalues) < floor, floor, eigenvalues)
        mock = np.column_stack([mu.sum(axis=1) / np.log(min(n_rows, n_periods)), mu[:, : most + 1]])
        return np.asarray((mock[:, :-1] / mock[:, 1:]).argmax(axis=1))
    choices = (apply_criteria(row, n_rows, n_periods, most).choices[name] for row in eigenvalues)
    return np.array([-1 if choice is None else choice for choice in choices], dtype=int)


def _edge_distribution(mu: Array, most: int) -> int | None:
    if len(mu) < most + 5 or mu[most + 4] <= NEGLIGIBLE * mu[0]:
        return None
    gaps = mu[:most] - mu[1 : most + 1]
    count = most
    for _ in range(20):
        edge = np.arange(count, count + 5)
        threshold = 2 * abs(np.polyfit(edge ** (2 / 3), mu[edge], 1)[0])
        previous, count = count, int(np.max(np.flatnonzero(gaps >= threshold) + 1, initial=0))
        if count == previous:
            break
    return count

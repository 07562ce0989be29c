"""Chooses the `unit` and `variable` columns of a table whose series are stacked in rows."""

from collections.abc import Sequence
from itertools import combinations, islice

import numpy as np

from defactor.errors import DefactorError, listing
from defactor.ingest.guess.fields import DOUBTFUL, ID, MEASURE, OWNER, PARTNER, SERIES, Field, count
from defactor.typedefs import Array

MOST_TRIALS = 300
OWNER_RANK, ID_RANK, TEXT_RANK, NUMBER_RANK, SERIES_RANK = range(5)


class ChoiceError(DefactorError):
    """The table can sensibly be read in more than one way."""


def rank(field: Field) -> int:
    """Return how strongly a column's name suggests the unit. A lower rank is stronger."""
    if field.is_plain_number:
        return NUMBER_RANK
    if field.named(SERIES, MEASURE):
        return SERIES_RANK
    if field.named(OWNER, ID) and not field.named(PARTNER):
        return OWNER_RANK if field.named(OWNER) else ID_RANK
    return TEXT_RANK


def determines(fine: Field, coarse: Field) -> bool:
    """Return whether each value of `fine` occurs with only one value of `coarse`."""
    rows = fine.filled & coarse.filled
    return count([fine, coarse], rows) == count([fine], rows)


def unit_and_variable(
    fields: list[Field], time: Sequence[Field]
) -> tuple[Field, list[Field]] | None:
    """Return the unit column, and the fewest further columns that tell the rows apart.

    Return None if no choice identifies the rows.
    """
    candidates = [field for field in fields if len(field.labels) > 1 and rank(field) < SERIES_RANK]
    candidates = [field for field in candidates if not field.surely_time]
    # A column of numbers beside periods is a unit only if it leads the row.
    candidates = [f for f in candidates if rank(f) < NUMBER_RANK or time or f.position == 0]
    most = max((field.filled.sum() for field in candidates), default=0)
    candidates = [field for field in candidates if field.filled.sum() > most / 2]
    while candidates:
        unit, guessed = _likeliest(candidates)
        variable = _fewest(unit, fields, time)
        if variable is not None:
            rivals = [field for field in variable if rank(field) < SERIES_RANK and guessed]
            if any(3 * len(field.labels) > len(unit.labels) for field in rivals):
                raise ChoiceError(
                    f"any of {listing(f.name for f in (unit, *rivals))} could name the units. Set "
                    "`unit` to one, and `variable` to the others."
                )
            return unit, variable
        # Firms within countries: only a finer column can do better.
        candidates = [
            field
            for field in candidates
            if len(field.labels) > len(unit.labels) and determines(field, unit)
        ]
    return None


def with_namesakes_apart(unit: Field, variable: list[Field]) -> tuple[list[Field], list[Field]]:
    """Return the unit and the variable, after moving to the unit a column that is no series.

    Such a column has one value for nearly every unit, as a county has one state, and was needed
    only because a few units share a name.
    """
    for field in variable:
        may_qualify = rank(field) == OWNER_RANK or (rank(field) <= TEXT_RANK and len(variable) == 1)
        if may_qualify and count([unit, field]) < 1.5 * count([unit]):
            pair = sorted([unit, field], key=lambda each: each.position)
            return pair, [other for other in variable if other is not field]
    return [unit], variable


def _likeliest(candidates: list[Field]) -> tuple[Field, bool]:
    """Return the likeliest unit column, and whether it is a guess that no name supports."""
    best = min(map(rank, candidates))
    peers = [field for field in candidates if rank(field) == best]
    if best > ID_RANK:  # a series key is finer than every other column
        keys = [a for a in peers if any(_is_key(a, b) for b in peers)]
        peers = [field for field in peers if field not in keys] or peers
    widest = max(peers, key=lambda field: len(field.labels))
    twins = [
        field
        for field in candidates
        if 0.9 <= len(field.labels) / len(widest.labels) <= 1
        and (rank(field) <= best or not field.is_plain_number)
        and (determines(widest, field) or determines(field, widest))
    ]
    chosen = min(twins, key=lambda f: (-f.filled.sum(), f.wordiness))
    return chosen, best > ID_RANK


def _is_key(fine: Field, coarse: Field) -> bool:
    """Return whether the labels of `fine` contain those of `coarse`, as a compound key does."""
    rows = np.flatnonzero(fine.filled & coarse.filled)[:200]
    pairs = ((fine.labels[fine.codes[i]], coarse.labels[coarse.codes[i]]) for i in rows)
    return len(fine.labels) > len(coarse.labels) and all(part in whole for whole, part in pairs)


def _fewest(unit: Field, fields: list[Field], time: Sequence[Field]) -> list[Field] | None:
    """Return the fewest columns that identify the rows along with the unit and time, or None."""
    rows = np.flatnonzero(np.all([field.filled for field in (unit, *time)], axis=0))
    base = [unit, *time]
    repeats = len(rows) - count(base, rows)
    if not repeats:
        return []
    usable = _usable(unit, fields, rows)

    def identify(extra: Sequence[Field]) -> bool:
        return count([*base, *extra], rows) == len(rows)

    if identify(sure := [field for field in usable if not field.named(DOUBTFUL)]):
        usable = sure
    elif not identify(usable):
        # A few duplicate rows are left for the reader to report.
        return [] if repeats < 0.02 * len(rows) else None
    needed = [a for a in usable if not identify([b for b in usable if b is not a])]
    spare = [a for a in usable if a not in needed]
    sets = (extra for size in range(len(spare) + 1) for extra in combinations(spare, size))
    for extra in [*islice(sets, MOST_TRIALS), spare]:
        chosen = [*needed, *extra]
        # The units of a panel must have series in common.
        if identify(chosen) and count([unit, *chosen], rows) >= 1.5 * count(chosen, rows):
            return sorted(chosen, key=lambda field: field.position)
    return None


def _usable(unit: Field, fields: list[Field], rows: Array) -> list[Field]:
    """Return the columns that could name the series, the likeliest first.

    Of a code and its label, only the code is kept.
    """
    usable: list[Field] = []
    for field in sorted(fields, key=lambda field: field.wordiness):
        if not (field.name and len(field.labels) > 1 and field.filled[rows].all()):
            continue
        if determines(field, unit) or determines(unit, field):
            continue
        if field.is_plain_number and len(field.labels) > len(rows) / len(unit.labels):
            continue
        same_size = (other for other in usable if len(other.labels) == len(field.labels))
        if not any(determines(other, field) for other in same_size):
            usable.append(field)
    return sorted(usable, key=lambda field: (not field.named(SERIES), len(field.labels)))


def series_name(unit: Field, fields: list[Field]) -> list[Field]:
    """Return the column that names the series in a table with one row per unit.

    The list is empty if there is no such column.
    """
    naming = [
        field
        for field in fields
        if field.filled[unit.filled].all()
        and field.named(SERIES, "measure")
        and (len(field.labels) == 1 or (field.named(SERIES) and not determines(field, unit)))
    ]
    return sorted(naming, key=lambda field: (not field.named(SERIES), field.wordiness))[:1]

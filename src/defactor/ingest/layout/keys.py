"""Finds the key columns, which identify a row's unit, period and series."""

from dataclasses import dataclass, replace

import pyarrow as pa

from defactor.errors import listing
from defactor.ingest.calendar.parts import KINDS, part_number
from defactor.ingest.calendar.periods import is_period
from defactor.ingest.columns import Coded, are_blank, combine, encode, tidy_name
from defactor.ingest.formats.header import packed_names
from defactor.ingest.table import Log, Settings, Table, folded, locate


@dataclass(frozen=True)
class Keys:
    """The positions of the key columns in a table."""

    unit: list[int]
    time: list[int]
    variable: list[int]

    @property
    def every(self) -> list[int]:
        """The positions of all the key columns."""
        return [*self.unit, *self.time, *self.variable]


def find_keys(table: Table, settings: Settings, log: Log) -> Keys:
    """Return the positions of the columns that `unit`, `time` and `variable` name.

    The table is changed: Eurostat's ids are unpacked, and unnamed columns that are not keys are
    dropped.
    """
    unpack_ids(table, log)
    settings = _name_the_numbered(table, settings)
    _drop_unnamed(table, log)
    keys = Keys(
        *(
            [locate(_unaliased(name, table), table.names, log, option) for name in names]
            for names, option in (
                (settings.unit, "unit"),
                (settings.time, "time"),
                (settings.variable, "variable"),
            )
        )
    )
    if len(set(keys.every)) < len(keys.every):
        hint = " Leave out the one that runs across the columns." if table.aliases else ""
        raise log.refusal(f"`unit`, `time` and `variable` must name different columns.{hint}")
    return keys


def _unaliased(name: str, table: Table) -> str:
    return name if name in table.names else table.aliases.get(folded(name), name)


def unpack_ids(table: Table, log: Log) -> None:
    """Split the first column in place, if it holds Eurostat's ids joined by commas."""
    if not table.names or not (names := packed_names(table.names[0])):
        return
    table.eurostat = True
    if table.columns and len(names) > 1:
        codes, labels = encode(table.columns[0])
        parts = [[*label.split(","), *[""] * len(names)][: len(names)] for label in labels]
        table.columns[:1] = [
            pa.chunked_array([part]).take(codes) for part in zip(*parts, strict=True)
        ]
        log.note(f"unpacked the ids {listing(names)} from the first column.")
    table.names[:1] = names


def _name_the_numbered(table: Table, settings: Settings) -> Settings:
    """Replace column numbers in `unit` and `time` by names.

    `time: 1` means the first column, unless that has a name and another column is called 1.
    """
    if settings.unit and settings.time and all(key in table.names for key in settings.keys):
        return settings
    unnamed = [not name for name in table.names]

    def named(key: str, role: str) -> str:
        position = int(key) - 1 if key.isdecimal() and len(key) < 10 else -1
        if not 0 <= position < len(unnamed) or (key in table.names and not unnamed[position]):
            return key
        if not table.names[position]:
            taken = role in map(folded, table.names)
            table.names[position] = f"column {key}" if taken else role
        return table.names[position]

    return replace(
        settings,
        unit=[named(key, "unit") for key in settings.unit],
        time=[named(key, "time") for key in settings.time],
    )


def _drop_unnamed(table: Table, log: Log) -> None:
    if not (unnamed := [j for j, name in enumerate(table.names) if not name]):
        return
    distinct = {id(table.columns[j]): table.columns[j] for j in unnamed}
    blank = dict(zip(distinct, are_blank(list(distinct.values())), strict=True))
    filled = [j + 1 for j in unnamed if not blank[id(table.columns[j])].all()]
    if filled and table.aliases:
        log.note(f"skipped Eurostat's flags, in the unnamed column {listing(filled)}.")
    elif filled:
        message = f"skipped column {listing(filled)}, which has values but no name."
        # A first column without a name is the row number that pandas and R write.
        if filled == [1]:
            log.note(message)
        else:
            log.warn("unnamed_columns", message)
    named = table.only([j for j, name in enumerate(table.names) if name])
    table.names, table.columns = named.names, named.columns


def by_value_labels(table: Table, position: int, coded: Coded, is_time: bool) -> Coded | None:
    """Return a key column with its value labels in place of its numbers.

    Return None if it has no labels, if they are not distinct, or if those of a time column are not
    periods.
    """
    known = table.value_labels.get(table.names[position], {})
    words = {tidy_name(code): tidy_name(label) for code, label in known.items()}
    codes, labels = coded
    relabelled = [words.get(label) or label for label in labels]
    if relabelled == labels or len(set(relabelled)) < len(labels):
        return None
    # As after Stata's `encode`, where the codes 1, 2, ... hide any gap between years.
    if is_time and not all(
        len(code) < 4 and (is_period(label) or any(part_number(label, kind) for kind in KINDS))
        for code, label in zip(labels, relabelled, strict=True)
        if code
    ):
        return None
    return codes, relabelled


def join(parts: list[Coded]) -> Coded:
    """Combine several coded columns into one, with labels of the form `left / right`."""
    codes, labels = parts[0]
    for more, names in parts[1:]:
        pairs, first = combine([(codes, labels), (more, names)])
        halves = [(labels[a], names[b]) for a, b in zip(codes[first], more[first], strict=True)]
        codes, labels = pairs, [f"{left} / {right}" for left, right in halves]
        if len(set(labels)) < len(labels):
            labels = [f"{left!r} / {right!r}" for left, right in halves]
    return codes, labels

"""The reader's basic types: a raw table, the reading options, and a log of messages."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from defactor.errors import DefactorError, suggestion
from defactor.ingest.columns import Column, take, tidy_name
from defactor.messages import Rank, WarningMessage
from defactor.typedefs import Array


@dataclass(frozen=True)
class Settings:
    """The reading options; `defactor.options.ReadOptions` describes and checks them."""

    unit: Sequence[str] = ()
    time: Sequence[str] = ()
    variable: Sequence[str] = ()
    value: str | None = None
    where: str | Mapping[str, Sequence[str]] | None = None
    table: str | None = None
    sheet: str | None = None
    member: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header_row: int | None = None
    decimal: str | None = None
    missing: Sequence[str] = ()
    flags: bool | None = None
    floats: str | None = None
    duplicates: str = "refuse"
    date_order: str | None = None
    frequency: str | None = None
    step: int | None = None
    own_value: bool = False  # `value` was set for this file alone

    @classmethod
    def of(cls, shared: Mapping[str, Any], own: Mapping[str, Any] | None = None) -> "Settings":
        """Combine a panel's options with one file's own. A None in `own` unsets that option."""
        given = {k: v for k, v in {**shared, **(own or {})}.items() if v is not None}
        for key in ("unit", "time", "variable"):
            if isinstance(given.get(key), str):
                given[key] = [given[key]]
        return cls(**given, own_value=bool(own and own.get("value")))

    @property
    def keys(self) -> list[str]:
        """The names of the columns that together identify a value."""
        return [*self.unit, *self.time, *self.variable]


class ReadError(DefactorError):
    """A source cannot be read. The message is the source's name and then the reason."""

    def __init__(self, *args: object, source: str = "", reason: str = "") -> None:
        super().__init__(*(args or [f"{source}: {reason}"]))  # unpickling passes the message
        self.source, self.reason = source, reason


class SeveralTablesError(ReadError):
    """A file or sheet holds several tables, and the user must choose one."""


@dataclass
class Log:
    """Collects warnings and notes about what was guessed, skipped or dropped in one source."""

    name: str
    warnings: list[WarningMessage] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # The error to report if the source's stacked tables turn out not to be parts of one table.
    several_tables: str = ""

    def warn(self, kind: str, message: str) -> None:
        """Record a warning. `kind` names the problem in snake case, whatever the wording."""
        self.warnings.append(WarningMessage(kind, Rank.DATA, f"{self.name}: {message}"))

    def note(self, message: str) -> None:
        """Record something that the reader did and that needs no action from the user."""
        self.notes.append(f"{self.name}: {message}")

    def refusal(self, message: str) -> ReadError:
        """Return the error to raise when this source cannot be read."""
        return ReadError(source=self.name, reason=message)


@dataclass
class Table:
    """Named columns as they were read from a file, before their layout is understood."""

    names: list[str]
    columns: list[Column]
    rows: Array  # each row's number, as an editor or a spreadsheet shows it
    delimiter: str = ""
    typed_by_hand: bool = False  # a text file or sheet, which may have footers and repeated headers
    eurostat: bool = False
    # Eurostat gives the first column two names
    aliases: dict[str, str] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)  # a description of each column
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)

    def keep(self, rows: Array) -> None:
        """Drop, in place, the rows for which the mask `rows` is false."""
        if not rows.all():
            self.columns = take(self.columns, np.flatnonzero(rows))
            self.rows = self.rows[rows]

    def only(self, positions: Sequence[int]) -> "Table":
        """Return a table that has only the columns at these positions."""
        return replace(
            self,
            names=[self.names[j] for j in positions],
            columns=[self.columns[j] for j in positions],
        )


def folded(name: str) -> str:
    """Return a name in a form that ignores letter case and spacing, for comparisons."""
    return " ".join(name.casefold().split())


def locate(wanted: str, names: Iterable[str], log: Log, option: str) -> int:
    """Return the position of the column called `wanted`, ignoring letter case if necessary.

    The error for a missing column names the `option` that asked for it.
    """
    names = list(names)
    found = [i for i, name in enumerate(names) if name == tidy_name(wanted)]
    found = found or [i for i, name in enumerate(names) if folded(name) == folded(wanted)]
    if not found:
        known = filter(None, names)
        raise log.refusal(f"`{option}` names no column: '{wanted}'. {suggestion(wanted, known)}")
    if len(found) > 1:
        raise log.refusal(f"{len(found)} columns are called '{wanted}'. Rename all but one.")
    if names[found[0]] != wanted:
        log.note(f"'{wanted}' was taken to be the column '{names[found[0]]}'.")
    return found[0]

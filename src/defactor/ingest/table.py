"""A table as it was read, before its layout is understood."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date

import pandas as pd

from defactor.errors import DefactorError, suggestion
from defactor.vocabulary import Array


@dataclass(frozen=True)
class Settings:
    """The reading options; `defactor.options.ReadOptions` describes and checks them."""

    unit: Sequence[str] = ()
    time: str | None = None
    variable: str | None = None
    value: str | None = None
    sheet: str | None = None
    member: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header_row: int | None = None
    decimal: str | None = None
    missing: Sequence[str] = ()
    flags: bool | None = None
    duplicates: str = "refuse"
    date_order: str | None = None
    frequency: str | None = None
    step: int | None = None

    @property
    def keys(self) -> list[str]:
        """The columns that identify a cell."""
        return [name for name in (*self.unit, self.time, self.variable) if name]


@dataclass
class Log:
    """What was guessed, skipped or dropped in one source."""

    name: str
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def warn(self, message: str) -> None:
        self.warnings.append(f"{self.name}: {message}")

    def note(self, message: str) -> None:
        self.notes.append(f"{self.name}: {message}")

    def refusal(self, message: str) -> DefactorError:
        return DefactorError(f"{self.name}: {message}")


@dataclass
class Table:
    names: list[str]
    columns: list[pd.Series]
    rows: Array  # each row's number, as an editor or a spreadsheet shows it
    delimiter: str = ""
    typed_by_hand: bool = False  # may have footers and repeated headers
    eurostat: bool = False

    def keep(self, rows: Array) -> None:
        if not rows.all():
            self.columns = [column[rows] for column in self.columns]
            self.rows = self.rows[rows]


def tidy_name(cell: object) -> str:
    """A header or an id as text, without stray spaces."""
    if type(cell) is int:
        return str(cell)
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    elif isinstance(cell, date):
        cell = cell.isoformat().removesuffix("T00:00:00")
    elif isinstance(cell, bytes):
        cell = cell.decode("utf-8", "backslashreplace")
    name = "" if cell is None else str(cell)
    return unicodedata.normalize("NFC", name.replace("\ufeff", "").replace("\u200b", "")).strip()


def folded(name: str) -> str:
    return " ".join(name.casefold().split())


def locate(wanted: str, names: Iterable[str], log: Log, option: str) -> int:
    """The position of a column, whatever its letter case."""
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

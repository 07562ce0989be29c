"""Cells to numbers: missing-value codes, decimal marks, thousands separators and flags."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from defactor.errors import counted, listing
from defactor.ingest.table import Log, Settings, Table, tidy_name
from defactor.vocabulary import Array

MISSING = [
    "",
    ".",
    "..",
    "...",
    "…",
    ":",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#na",
    "nan",
    "null",
    "<na>",
]
FLAG = r"\s+[bcdefimnprsuz]{1,4}$"
SPACERS = " '’\u00a0\u202f\u2009"
# 1,234 and 1.234 are each a whole number under one convention and a fraction under the other.
AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
OTHER = {".": ",", ",": "."}


def _pattern(mark: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{OTHER[mark]}{SPACERS}]\d{{3}})+)"
    return rf"^[-+]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$"


@dataclass
class Numbers:
    values: Array
    # Cells that are neither a number nor missing, and the text of every cell.
    stray: Array | None = None
    ambiguous: Array | None = None
    text: pa.ChunkedArray | None = None

    def fault(self, name: str, cells: Array | slice, rows: Array) -> str | None:
        """Why these cells cannot be used as numbers, if so."""
        positions = np.arange(len(self.values))[cells] if self.text is not None else None
        for bad, says in (
            (self.stray, "text that is not a number"),
            (self.ambiguous, "numbers whose decimal mark cannot be told"),
        ):
            if bad is None or self.text is None or positions is None:
                continue
            if len(at := positions[bad[cells]]):
                found = [self.text[int(i)].as_py()[:30] for i in at[:3]]
                shown = listing(
                    f"'{cell}' in row {rows[i]}" for cell, i in zip(found, at, strict=False)
                )
                remedy = 'Set `decimal` to "." or ",".' if bad is self.ambiguous else _remedy(found)
                return f"'{name}' holds {says}, in {counted(len(at), 'cell')}: {shown}. {remedy}"
        if (infinite := np.isinf(self.values[cells])).any():
            where = listing(rows[cells][infinite], 5)
            return f"'{name}' holds infinite values, in row {where}. Correct or empty those cells."
        return None


def _remedy(cells: list[str]) -> str:
    if any(re.search(rf"[\d:]{FLAG}", cell) for cell in cells):
        return "If the letters are Eurostat's flags, set `flags: true`."
    if any(re.match(_pattern(mark), cell) for cell in cells for mark in OTHER):
        return "The column mixes decimal marks, or `decimal` is wrong: make them agree."
    return "Correct those cells, or list a code for missing values under `missing`."


def looks_numeric(cell: object) -> bool:
    text = re.sub(FLAG, "", tidy_name(cell))
    return any(re.match(_pattern(mark), text) for mark in OTHER)


def to_numbers(
    columns: Sequence[pd.Series], table: Table, settings: Settings, log: Log
) -> list[Numbers]:
    """Reads the columns together, since one may show the decimal mark that another leaves open."""
    flags = table.eurostat if settings.flags is None else settings.flags
    cells = [_Cells(column, settings.missing, flags) for column in columns]
    seen = {column.mark for column in cells} - {None}
    shared = seen.pop() if len(seen) == 1 else None
    results = [column.numbers(settings.decimal, shared, table.delimiter) for column in cells]
    if not settings.decimal and any(column.used == "," for column in cells):
        log.note("the decimal mark is a comma (option `decimal`).")
    if grouped := sum(column.grouped for column in cells):
        log.note(
            f"removed thousands separators from {counted(grouped, 'cell')} (option `decimal`)."
        )
    if flagged := sum(column.flagged for column in cells):
        letters = listing(sorted(set().union(*(column.flags for column in cells))))
        log.note(f"stripped the flags {letters} from {counted(flagged, 'cell')} (option `flags`).")
    codes = [float(code) for code in settings.missing if re.fullmatch(r"[-+]?\d+\.?\d*", code)]
    for result in results if codes else []:
        result.values = np.where(np.isin(result.values, codes), np.nan, result.values)
    return results


class _Cells:
    """One column, split into the cells that are numbers already and those that are text."""

    def __init__(self, column: pd.Series, missing: Sequence[str], flags: bool) -> None:
        self.mark: str | None = None
        self.used: str | None = None
        self.flagged = self.grouped = 0
        self.flags: set[str] = set()
        self.typed, self.text = _split(column)
        self.plain: Array | None = None
        if self.text is not None:
            self.plain = _cast(self.text)
            if self.plain is None:
                self.text = self._clean(self.text, missing, flags)
                self.plain = _cast(self.text)
            self.mark = self._evidence(self.text)

    def _clean(self, text: pa.ChunkedArray, missing: Sequence[str], flags: bool) -> pa.ChunkedArray:
        text = pc.replace_substring(pc.utf8_trim_whitespace(text), "\u2212", "-")
        if flags:
            found = pc.extract_regex(text, rf"[\d:](?P<flag>{FLAG})").drop_null()
            self.flagged = len(found)
            self.flags = {flag.strip() for flag in pc.struct_field(found, 0).unique().to_pylist()}
            text = pc.replace_substring_regex(text, rf"([\d:]){FLAG}", r"\1")
        lower = pc.utf8_lower(text)
        absent = pc.is_in(lower, pa.array([*MISSING, *(code.strip().lower() for code in missing)]))
        if pc.all(pc.or_(absent, pc.is_in(lower, pa.array(["true", "false", None])))).as_py():
            text = pc.equal(lower, "true").cast(pa.int8()).cast(pa.string())
        return pc.if_else(absent, None, text)

    def _evidence(self, text: pa.ChunkedArray) -> str | None:
        """The decimal mark that the cells prove, by a majority; the rest will count as stray."""
        for part in (text[:2000], text) if self.plain is not None else (text,):
            if not any(pc.any(pc.match_substring(part, mark)).as_py() for mark in OTHER):
                continue
            point, comma = (_matches(part, _pattern(mark)) for mark in OTHER)
            votes = int((point & ~comma).sum()), int((comma & ~point).sum())
            # A text column's few number-like cells say nothing about the file.
            if any(votes) and 2 * (point | comma).sum() >= len(part) - part.null_count:
                return "." if votes[0] >= votes[1] else ","
        return None

    def numbers(self, given: str | None, shared: str | None, delimiter: str) -> Numbers:
        if self.text is None:
            return Numbers(self.typed)
        mark = given or self.mark or shared
        stray = ambiguous = None
        if self.plain is not None and (mark == "." or (mark is None and delimiter != ";")):
            values = self.plain
        else:
            if mark is None:
                mark, ambiguous = ".", _matches(self.text, AMBIGUOUS)
                if delimiter != ";":
                    ambiguous = ambiguous & _matches(self.text, ",")
            values, stray = self._convert(self.text, mark)
        values = values if self.typed.size == 0 else np.where(np.isnan(values), self.typed, values)
        return Numbers(values, stray, ambiguous, self.text)

    def _convert(self, text: pa.ChunkedArray, mark: str) -> tuple[Array, Array]:
        valid = _matches(text, _pattern(mark) + r"|^[-+]?(?i:inf|infinity)$")
        absent = text.is_null().to_numpy() | _matches(text, "^(?i:nan)$")
        kept = pc.if_else(pa.array(valid), text, None)
        separators = f"[{OTHER[mark]}{SPACERS}]"
        self.grouped = int(_matches(kept, separators).sum())
        if self.grouped:
            kept = pc.replace_substring_regex(kept, separators, "")
        self.used = mark if valid.any() else None
        values = pc.replace_substring(kept, mark, ".").cast(pa.float64()).to_numpy()
        return values, ~valid & ~absent


def _matches(text: pa.ChunkedArray, pattern: str) -> Array:
    return np.asarray(pc.match_substring_regex(text, pattern).fill_null(False).to_numpy())


def _cast(text: pa.ChunkedArray) -> Array | None:
    try:
        text[:200].cast(pa.float64())  # Arrow would try every cell before it gave up
        return np.asarray(text.cast(pa.float64()).to_numpy())
    except pa.ArrowInvalid:
        return None


def _split(column: pd.Series) -> tuple[Array, pa.ChunkedArray | None]:
    """The cells that are numbers (an empty array if none can be), and those that are text."""
    kinds = pd.api.types
    if kinds.is_numeric_dtype(column.dtype) and not kinds.is_complex_dtype(column.dtype):
        return column.to_numpy(dtype=float, na_value=np.nan), None
    if column.dtype != object and kinds.is_string_dtype(column.dtype):
        text = pa.array(column.array).cast(pa.string())
        return np.empty(0), text if isinstance(text, pa.ChunkedArray) else pa.chunked_array([text])
    cells, absent = column.to_numpy(dtype=object), column.isna().to_numpy()
    typed = (
        np.array([isinstance(c, Real | Decimal | np.bool_) for c in cells], dtype=bool) & ~absent
    )
    values = np.full(len(cells), np.nan)
    values[typed] = cells[typed].astype(float)
    text = [None if skip else tidy_name(c) for c, skip in zip(cells, typed | absent, strict=True)]
    return values, pa.chunked_array([text], pa.string())

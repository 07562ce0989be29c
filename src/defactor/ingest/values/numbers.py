"""Parses cells as numbers, allowing for missing-value codes, decimal marks and flags."""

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
from defactor.ingest.columns import Column, tidy_name
from defactor.ingest.table import Log, Settings, Table
from defactor.typedefs import Array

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
LOGICAL = ("true", "yes", "false", "no")
_DIGITS = rf"[\d.,][\d.,{SPACERS}]*(?:[eE][-+]?\d+)?"
PERCENT = rf"^(\(?[-+]?{_DIGITS})%(\)?)$"
BRACKETED = rf"^\(\s*({_DIGITS})\)$"
OTHER = {".": ",", ",": "."}


def _pattern(mark: str) -> str:
    """Return a regular expression for a number that is written with this decimal mark."""
    whole = rf"(\d+|[1-9]\d{{0,2}}([{OTHER[mark]}{SPACERS}]\d{{3}})+)"
    return rf"^[-+]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$"


@dataclass
class Numbers:
    """A column parsed as numbers, with masks of the cells that were unusual or unreadable."""

    values: Array
    # `stray` marks cells that are neither a number nor missing, and `ambiguous` those whose decimal
    # mark is unclear. `text` has the text of every cell, for error messages.
    stray: Array | None = None
    ambiguous: Array | None = None
    text: pa.ChunkedArray | None = None
    # Cells written as 5% and as (0.3).
    percent: Array | None = None
    bracketed: Array | None = None

    def problem(self, name: str, cells: Array | slice, rows: Array) -> str | None:
        """Return why these cells cannot be used as numbers, or None if they can."""
        for bad, what in (
            (self.stray, "text that is not a number"),
            (self.ambiguous, "numbers whose decimal mark cannot be told"),
        ):
            if bad is None or self.text is None:
                continue
            if len(at := np.flatnonzero(bad[cells])):
                at = at if isinstance(cells, slice) else cells[at]
                found = [self.text[int(i)].as_py().strip()[:30] for i in at[:3]]
                shown = listing(
                    f"'{cell}' in row {rows[i]}" for cell, i in zip(found, at, strict=False)
                )
                remedy = 'Set `decimal` to "." or ",".' if bad is self.ambiguous else _remedy(found)
                return f"'{name}' holds {what}, in {counted(len(at), 'cell')}: {shown}. {remedy}"
        if (infinite := np.isinf(self.values[cells])).any():
            where = listing(rows[cells][infinite], 5)
            return f"'{name}' holds infinite values, in row {where}. Correct or empty those cells."
        return self._mixture(name, cells, rows)

    def _mixture(self, name: str, cells: Array | slice, rows: Array) -> str | None:
        """Describe any mix of 5% with plain numbers, or of (0.3) with minus signs."""
        for marked, rivals, what in (
            (self.percent, lambda v: ~np.isnan(v), "percentages, as in row {}, with bare numbers"),
            (self.bracketed, lambda v: v < 0, "brackets, as in row {}, with minus signs"),
        ):
            if marked is None or not (here := marked[cells]).any():
                continue
            if (other := rivals(self.values[cells]) & ~here).any():
                first, second = (rows[cells][mask.argmax()] for mask in (here, other))
                return (
                    f"'{name}' mixes {what.format(first)}, as in row {second}, so its values "
                    "cannot be told. Write them all one way."
                )
        return None


def _remedy(cells: list[str]) -> str:
    if any(re.search(rf"[\d:]{FLAG}", cell) for cell in cells):
        return "If the letters are Eurostat's flags, set `flags: true`."
    if any(re.match(_pattern(mark), cell) for cell in cells for mark in OTHER):
        return "The column mixes decimal marks, or `decimal` is wrong: make them agree."
    return "Correct those cells, or list a code for missing values under `missing`."


_NUMERIC = re.compile("|".join(map(_pattern, OTHER)))


def looks_numeric(cell: object) -> bool:
    """Return whether a cell looks like a number in any supported spelling.

    A cell such as (1) does not count, because it marks a footnote more often than a number.
    """
    if type(cell) is float:
        return bool(np.isfinite(cell))
    if not (text := tidy_name(cell)) or text[0].isalpha():
        return False
    text = re.sub(PERCENT, r"\1\2", re.sub(FLAG, "", text.replace("\u2212", "-")))
    return bool(_NUMERIC.match((re.sub(BRACKETED, r"\1", text) if len(text) > 3 else text).strip()))


def to_numbers(
    columns: Sequence[Column], table: Table, settings: Settings, log: Log
) -> list[Numbers]:
    """Parse each column as numbers.

    The columns are parsed together, because one may reveal the decimal mark that another leaves
    open.
    """
    flags = (table.eurostat or bool(table.aliases)) if settings.flags is None else settings.flags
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
    codes += [float(np.float32(code)) for code in codes if abs(code) < 1e6]
    for result in results if codes else []:
        result.values = np.where(np.isin(result.values, codes), np.nan, result.values)
    return results


class _Cells:
    """One column, split into the cells that are numbers already and those that are text."""

    def __init__(self, column: Column, missing: Sequence[str], flags: bool) -> None:
        self.mark: str | None = None
        self.used: str | None = None
        self.flagged = self.grouped = 0
        self.flags: set[str] = set()
        self.typed, self.text = _split(column)
        self.plain: Array | None = None
        self.words: Array | None = None
        self.percent: Array | None = None
        self.bracketed: Array | None = None
        if self.text is None:
            return
        self.plain = _cast(self.text)
        if self.plain is None and not missing:  # empty cells are the usual reason
            self.text = pc.if_else(pc.equal(self.text, ""), None, self.text)
            self.plain = _cast(self.text)
        if self.plain is None:
            markers = pa.array([*MISSING, *(code.strip().lower() for code in missing)])
            self.words = _only_words(self.text, markers)
            if self.words is not None:
                return
            self.text = self._clean(self.text, markers, flags)
            self.plain = _cast(self.text)
        if self.plain is None:
            self.text, self.percent = _respell(self.text, "%", PERCENT, r"\1\2")
            self.text, self.bracketed = _respell(self.text, "(", BRACKETED, r"-\1")
            if self.percent is not None or self.bracketed is not None:
                self.plain = _cast(self.text)
        self.mark = self._decimal_mark(self.text)

    def _clean(self, text: pa.ChunkedArray, markers: pa.Array, flags: bool) -> pa.ChunkedArray:
        """Trim the text, strip flags, blank the missing values, and write booleans as 1 and 0."""
        text = pc.replace_substring(pc.utf8_trim_whitespace(text), "\u2212", "-")
        if flags:
            found = pc.extract_regex(text, rf"[\d:](?P<flag>{FLAG})").drop_null()
            self.flagged = len(found)
            self.flags = {flag.strip() for flag in pc.struct_field(found, 0).unique().to_pylist()}
            text = pc.replace_substring_regex(text, rf"([\d:]){FLAG}", r"\1")
        lower = pc.utf8_lower(text)
        absent = pc.is_in(lower, markers)
        if pc.all(pc.or_(absent, pc.is_in(lower, pa.array([*LOGICAL, None])))).as_py():
            true = pc.or_(*(pc.equal(lower, word) for word in LOGICAL[:2]))
            text = true.cast(pa.int8()).cast(pa.string())
        return pc.if_else(absent, None, text)

    def _decimal_mark(self, text: pa.ChunkedArray) -> str | None:
        """Return the decimal mark that most unambiguous cells use, or None if there are none.

        Cells with the other mark will count as stray.
        """
        for part in (text[:2000], text) if self.plain is not None else (text,):
            if not any(_may_contain(part, mark) for mark in OTHER):
                continue
            point, comma = (_matches(part, _pattern(mark)) for mark in OTHER)
            votes = int((point & ~comma).sum()), int((comma & ~point).sum())
            # A text column's few number-like cells say nothing about the file.
            if any(votes) and 2 * (point | comma).sum() >= len(part) - part.null_count:
                return "." if votes[0] >= votes[1] else ","
        return None

    def numbers(self, given: str | None, shared: str | None, delimiter: str) -> Numbers:
        """Convert the column to numbers.

        The decimal mark is the one `given` by the user, or else the column's own, or else the one
        `shared` by the other columns.
        """
        if self.text is None:
            return Numbers(self.typed)
        if self.words is not None:
            nothing = np.broadcast_to(np.nan, len(self.words))
            return Numbers(self.typed if self.typed.size else nothing, self.words, None, self.text)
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
        return Numbers(values, stray, ambiguous, self.text, self.percent, self.bracketed)

    def _convert(self, text: pa.ChunkedArray, mark: str) -> tuple[Array, Array]:
        """Return the values under this decimal mark, and a mask of the cells that do not fit it."""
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


def _only_words(text: pa.ChunkedArray, markers: pa.Array) -> Array | None:
    """Return a mask of the non-missing cells if none can be a number, and otherwise None.

    This spares a column of names any further parsing.
    """
    for part in (text[:200], text):
        distinct = pc.unique(part).drop_null()
        lower = pc.utf8_lower(pc.utf8_trim_whitespace(distinct))
        if pc.any(pc.match_substring_regex(lower, r"^[^\pL]*\d|^[-+]?inf(inity)?$|^:\s")).as_py():
            return None
    present = pc.invert(pc.is_in(lower, markers))
    if (
        not len(words := lower.filter(present))
        or pc.all(pc.is_in(words, pa.array(LOGICAL))).as_py()
    ):
        return None
    return np.asarray(pc.is_in(text, distinct.filter(present)).to_numpy())


def _respell(
    text: pa.ChunkedArray, sign: str, pattern: str, plain: str
) -> tuple[pa.ChunkedArray, Array | None]:
    """Rewrite one spelling of numbers as plain ones. Also return a mask of the cells changed."""
    if not pc.any(pc.match_substring(text, sign)).as_py():
        return text, None
    respelt = pc.utf8_trim_whitespace(pc.replace_substring_regex(text, pattern, plain))
    return respelt, _matches(text, pattern)


def _may_contain(text: pa.ChunkedArray, mark: str) -> bool:
    """Return whether the text's bytes hold the mark, which is faster than searching each cell.

    A slice shares the bytes of its whole array, so only the answer False is certain.
    """
    buffers = (chunk.buffers()[2] for chunk in text.chunks)
    return any((np.frombuffer(each, np.uint8) == ord(mark)).any() for each in buffers if each)


def _cast(text: pa.ChunkedArray) -> Array | None:
    """Return the text as floats if Arrow can convert every cell, and otherwise None."""
    try:
        text[:200].cast(pa.float64())  # Arrow would try every cell before it gave up
        return np.asarray(text.cast(pa.float64()).to_numpy())
    except pa.ArrowInvalid:
        return None


def _split(column: Column) -> tuple[Array, pa.ChunkedArray | None]:
    """Split a column into the cells that are numbers already and those that are text.

    The array of numbers is empty for a column of strings, and the text is None for a numeric one.
    """
    if isinstance(column, pa.ChunkedArray):
        return np.empty(0), column
    kinds = pd.api.types
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind == "M":
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        typed, text = _split(pd.Series(np.asarray(distinct, dtype=object), dtype=object))
        return typed[codes], None if text is None else text.take(codes)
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

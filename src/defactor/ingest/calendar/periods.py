"""Parses a single period label. `placing` interprets a whole column of them."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from defactor.typedefs import Array

MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]

Kind = Literal[
    "number", "annual", "range", "halfyearly", "quarterly", "monthly", "week", "date", "slashed"
]


class ParsedPeriod(NamedTuple):
    """The form in which a period is written, and its numbers, starting with the year.

    The kind "slashed" is a date whose day and month are in an unknown order. Its parts are (year,
    first number, second number).
    """

    kind: Kind
    parts: tuple[float, ...]
    short_year: bool = False
    bare: bool = False  # as in 2001-1, which is a month unless the column shows otherwise


_YEAR = r"(?P<year>\d{4})"
_ANY_YEAR = r"(?P<year>\d{4}|\d{2})"
_GAP = r"[-_/.: ]*"
_NAME = r"(?P<name>[a-z]{3,9})\.?"
_CLOCK = (
    r"(?:[t ]\s*\d{1,2}:\d{2}(?::\d{2}(?:\.\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|[-+]\d{2}:?\d{2})?)?"
)
_FORMS: list[tuple[Kind, str]] = [
    ("annual", rf"(?:yr|fy|y|x){_GAP}{_YEAR}"),
    ("halfyearly", rf"{_YEAR}{_GAP}[hs](?P<a>[12])"),
    ("halfyearly", rf"[hs](?P<a>[12]){_GAP}{_YEAR}"),
    ("quarterly", rf"{_YEAR}{_GAP}q0?(?P<a>[1-4])"),
    ("quarterly", rf"q(?P<a>[1-4]){_GAP}{_ANY_YEAR}"),
    ("monthly", rf"{_YEAR}(?:{_GAP}m|(?P<bare>[-/:]))(?P<a>\d{{1,2}})"),
    ("monthly", rf"(?P<a>\d{{1,2}})(?P<bare>[-/]){_YEAR}"),
    ("range", rf"{_YEAR} ?(?:[-/]|to) ?(?P<a>\d{{4}})"),
    ("monthly", rf"{_NAME}{_GAP}{_ANY_YEAR}"),
    ("monthly", rf"{_YEAR}{_GAP}{_NAME}"),
    ("week", rf"{_YEAR}{_GAP}w(?P<a>\d{{1,2}})"),
    ("date", rf"{_YEAR}[-/.](?P<a>\d{{1,2}})[-/.](?P<b>\d{{1,2}}){_CLOCK}"),
    ("date", rf"(?P<b>\d{{1,2}})(?:st|nd|rd|th)?{_GAP}{_NAME},?{_GAP}{_ANY_YEAR}{_CLOCK}"),
    ("date", rf"{_NAME}{_GAP}(?P<b>\d{{1,2}})(?:st|nd|rd|th)?[-, ]+{_ANY_YEAR}{_CLOCK}"),
    ("slashed", rf"(?P<a>\d{{1,2}})[-/.] ?(?P<b>\d{{1,2}})[-/.] ?{_ANY_YEAR}{_CLOCK}"),
]
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_NUMBERED = re.compile(r"([^\W\d_]\D*?)([-+_ .#:]*)(\d{1,9})")
_DIGIT = re.compile(r"\d")
_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—−", "-"))
_COMPILED = [(kind, re.compile(pattern)) for kind, pattern in _FORMS]


def read_period(label: str) -> ParsedPeriod | None:
    """Parse a period label, or return None if it is in no known form."""
    if _ISO_DATE.fullmatch(label):  # by far the commonest of the labels that come in thousands
        return ParsedPeriod("date", (int(label[:4]), int(label[5:7]), int(label[8:])))
    if label.isascii() and label.isdigit() and len(label) <= 15:
        return ParsedPeriod("number", (float(label),))
    if not _DIGIT.search(label):
        return None
    label = label if label.isascii() else label.translate(_DASHES)
    # DataBank writes 2001 [YR2001].
    label = re.sub(r"\s*\[yr\w+\]$", "", " ".join(label.lower().split()))
    if re.fullmatch(r"[-+]?\d{1,15}(\.\d*)?", label):
        return ParsedPeriod("number", (float(label),))
    if re.fullmatch(r"[12][, ]\d{3}", label):
        return ParsedPeriod("annual", (int(label[0] + label[2:]),))
    for kind, form in _COMPILED:
        if found := form.fullmatch(label):
            fields = found.groupdict()
            if name := fields.get("name"):
                if not (month := month_number(name)):
                    continue
                fields["a"] = str(month)
            parts = tuple(int(fields[key]) for key in ("year", "a", "b") if key in fields)
            if kind == "range" and not 0 < parts[1] - parts[0] <= 100:
                return None
            return ParsedPeriod(kind, parts, len(fields["year"]) == 2, bool(fields.get("bare")))
    return None


def is_period(label: str) -> bool:
    """Return whether a label can be read as a period. Any number can."""
    return read_period(label) is not None


def is_dated(label: str) -> bool:
    """Return whether a label is a period on a real calendar, and not just any number."""
    written = read_period(label)
    if written is None or written.kind != "number":
        return written is not None
    return bool(re.fullmatch(r"(1[5-9]|2[01])\d\d([1-4]|[01]\d([0-3]\d)?)?(\.0)?", label))


def numbered(labels: Sequence[str]) -> tuple[str, list[int]] | None:
    """Return the prefix and the numbers of labels such as "Wave 1" and "Wave 2", or else None.

    A dash is a minus sign in "Day -2", and in "t-1" beside "t0". It is a hyphen in "Wave-1" if
    every label has one. Where it could be either, as in "t-1" and "t-2" alone, the result is None.
    """
    matches = [_NUMBERED.fullmatch(label.translate(_DASHES)) for label in labels]
    found = [match for match in matches if match]
    if len(found) < len(matches) or len({match[1].casefold() for match in found}) != 1:
        return None
    prefix, dashed = found[0][1], [match[2] for match in found if "-" in match[2]]
    is_t, all_dashed = prefix.casefold() == "t", len(dashed) == len(found)
    signed = all(gap.endswith(" -") for gap in dashed) or (is_t and not all_dashed)
    if not signed and (is_t or not all_dashed):
        return None
    return prefix, [int(match[3]) * (-1 if signed and "-" in match[2] else 1) for match in found]


def month_number(name: str) -> int | None:
    """Return the number of the month whose English name starts with `name`, if any."""
    return next((n for n, month in enumerate(MONTHS, 1) if month.startswith(name)), None)


def full_years(years: Array) -> Array:
    """Expand two-digit years, taking the longest gap between them as the span without data."""
    seen = np.unique(years)
    start = seen[(np.diff(seen, append=seen[0] + 100).argmax() + 1) % len(seen)]
    return (2000 if start < 40 else 1900) + years + 100 * (years < start)

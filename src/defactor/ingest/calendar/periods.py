"""Recognises how one period is written. `calendar` judges a whole column of them."""

import re
from dataclasses import dataclass
from typing import Literal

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

Kind = Literal["number", "annual", "halfyearly", "quarterly", "monthly", "week", "date", "slashed"]


@dataclass(frozen=True)
class Written:
    """`slashed` is a date as (year, first, second), with day and month in an unknown order."""

    kind: Kind
    parts: tuple[float, ...]
    short_year: bool = False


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
    ("monthly", rf"{_YEAR}(?:{_GAP}m|[-/])(?P<a>\d{{1,2}})"),
    ("monthly", rf"(?P<a>\d{{1,2}})[-/]{_YEAR}"),
    ("monthly", rf"{_NAME}{_GAP}{_ANY_YEAR}"),
    ("monthly", rf"{_YEAR}{_GAP}{_NAME}"),
    ("week", rf"{_YEAR}{_GAP}w(?P<a>\d{{1,2}})"),
    ("date", rf"{_YEAR}[-/.](?P<a>\d{{1,2}})[-/.](?P<b>\d{{1,2}}){_CLOCK}"),
    ("date", rf"(?P<b>\d{{1,2}})(?:st|nd|rd|th)?{_GAP}{_NAME},?{_GAP}{_ANY_YEAR}{_CLOCK}"),
    ("date", rf"{_NAME}{_GAP}(?P<b>\d{{1,2}})(?:st|nd|rd|th)?[-, ]+{_ANY_YEAR}{_CLOCK}"),
    ("slashed", rf"(?P<a>\d{{1,2}})[-/.] ?(?P<b>\d{{1,2}})[-/.] ?{_ANY_YEAR}{_CLOCK}"),
]
_COMPILED = [(kind, re.compile(pattern)) for kind, pattern in _FORMS]


def read_period(label: str) -> Written | None:
    # DataBank writes 2001 [YR2001].
    label = re.sub(r"\s*\[yr\w+\]$", "", " ".join(label.lower().split()))
    if re.fullmatch(r"[-+]?\d{1,15}(\.\d*)?", label):
        return Written("number", (float(label),))
    if re.fullmatch(r"[12][, ]\d{3}", label):
        return Written("annual", (int(label[0] + label[2:]),))
    for kind, form in _COMPILED:
        if found := form.fullmatch(label):
            fields = found.groupdict()
            if name := fields.get("name"):
                months = [n for n, month in enumerate(MONTHS, 1) if month.startswith(name)]
                if not months:
                    continue
                fields["a"] = str(months[0])
            parts = tuple(int(fields[key]) for key in ("year", "a", "b") if key in fields)
            return Written(kind, parts, len(fields["year"]) == 2)
    return None


def is_period(label: str) -> bool:
    return read_period(label) is not None

"""Reads periods that are written in several columns, such as a year and a quarter."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from defactor.errors import listing
from defactor.ingest.calendar.periods import full_years, month_number, numbered, read_period
from defactor.ingest.columns import Coded, combine
from defactor.ingest.table import Log, Settings
from defactor.typedefs import Array

# The words in a column's name, the letters that may stand by its number, the most in a year, and
# how a period is written.
KINDS = {
    "quarterly": (r"quarter|qtr|quartal|trimest", "q|qtr|quarter|t", 4, "{}Q{}"),
    "monthly": (r"month|\bm(on|th|nth|ois|es|onat)\b", "m", 12, "{}m{}"),
    "halfyearly": (r"half|semest", "h|s", 2, "{}H{}"),
    "weekly": (r"week(?! ?day|end)|\bwk\b|woche", "w|wk|week", 53, "{}w{}"),
}
MAX_PARTS = 1000
_COUNTED = {
    "i": "1",
    "ii": "2",
    "iii": "3",
    "iv": "4",
    "1st": "1",
    "2nd": "2",
    "3rd": "3",
    "4th": "4",
}


def words(name: str) -> str:
    """Split a name into lower-case words: fiscalYear and FISCAL_YEAR give `fiscal year`."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"([a-z])([A-Z])", r"\1 \2", name))).lower()


def named_like_a_year(name: str) -> bool:
    """Return whether a column's name suggests a year, and no shorter period."""
    found = re.search(r"year|\b[fc]?yr\b|\b(yy|fy|ann[eé]e|a[nñ]n?o)\b|jahr", words(name))
    return bool(found) and kind_named(name) is None


def kind_named(name: str) -> str | None:
    """Return the frequency that a column's name suggests, or None unless there is exactly one."""
    kinds = [kind for kind, (pattern, *_) in KINDS.items() if re.search(pattern, words(name))]
    return kinds[0] if len(kinds) == 1 else None


def part_number(label: str, kind: str) -> int | None:
    """Return the number of a quarter, month, half or week, or None if the label is not one.

    For example, 3, 03, Q3, III, 3rd and March can each give 3.
    """
    _, letters, most, _ = KINDS[kind]
    label = label.lower()
    label = _COUNTED.get(label, label) if most <= 4 else label
    if found := re.fullmatch(rf"(?:(?:{letters})[ -]?)?(\d\d?)(?:\.0*)?(?:{letters})?", label):
        return int(found[1]) if 1 <= int(found[1]) <= most else None
    return month_number(label.rstrip(".")) if kind == "monthly" and len(label) > 2 else None


def in_order_of_time(labels: list[str]) -> list[str] | None:
    """Sort labels such as "Wave 10" or "March" by their number, or return None for others."""
    numbers: list[Any] = [part_number(label, "monthly") for label in labels]
    if found := numbered(labels):
        numbers = found[1]
    return None if None in numbers else [x for _, x in sorted(zip(numbers, labels, strict=True))]


@dataclass(frozen=True)
class JoinedPeriods:
    """Periods that were written in several columns."""

    codes: Array  # by row
    labels: list[str]  # such as 2001Q3
    numbers: dict[str, Array]  # each column's number in each period
    written: dict[str, list[str]]  # each column's own text in each period
    positions: Array | None = None  # the periods' order, if the labels are of no known form


def join_parts(
    names: list[str], parts: list[Coded], rows: Array, settings: Settings, log: Log
) -> JoinedPeriods:
    """Join a year column with a quarter, month, half or week column, and perhaps a day column.

    Under `frequency: observed` the second column may number any parts of the year, such as terms.
    """
    if named_like_a_year(names[-1]) and not named_like_a_year(names[0]):
        is_us_date = len(names) == 3 and kind_named(names[0]) == "monthly"
        order = [2, 0, 1] if is_us_date else list(range(len(names)))[::-1]
        names, parts = [names[j] for j in order], [parts[j] for j in order]
    kind = settings.frequency if settings.frequency in KINDS else kind_named(names[1])
    kind = "monthly" if len(names) == 3 else kind
    if kind is None and settings.frequency != "observed":
        raise log.refusal(
            f"the name '{names[1]}' does not say which part of the year it holds. Set `frequency` "
            "to quarterly, monthly, halfyearly or weekly, or to observed for any other parts."
        )
    codes, first = combine(parts)
    readers: list[tuple[Callable[[str], float | None], str]] = [
        (_year, "a year"),
        (partial(part_number, kind=kind), f"a {kind.removesuffix('ly')}")
        if kind
        else (_any_part(parts[1][1]).get, "the number of a part of the year"),
        (lambda label: part_number(label, "weekly"), "a day"),
    ]
    numbers = []
    for name, (column, labels), (read, what) in zip(names, parts, readers, strict=False):
        found = np.array([read(label) for label in labels], dtype=float)
        if len(bad := np.flatnonzero(np.isnan(found))):
            shown = (f"'{labels[i]}' (row {rows[(column == i).argmax()]})" for i in bad[:3])
            raise log.refusal(
                f"in '{name}', {listing(shown)} is not {what}. Correct it, or check `time` and "
                "`frequency`."
            )
        numbers.append(found[column[first]].astype(int))
    if numbers[0].max() < 100:
        numbers[0] = full_years(numbers[0])
        log.note(f"two-digit years start in {numbers[0].min()}.")
    form = "{}-{:02}-{:02}" if len(names) == 3 else KINDS[kind][3] if kind else "{}/{}"
    labels = [form.format(*period) for period in zip(*numbers, strict=True)]
    return JoinedPeriods(
        codes,
        labels,
        {name: values.astype(float) for name, values in zip(names, numbers, strict=True)},
        {n: [texts[c] for c in at[first]] for n, (at, texts) in zip(names, parts, strict=True)},
        None if kind else numbers[0] * MAX_PARTS + numbers[1],
    )


def _any_part(labels: list[str]) -> dict[str, int]:
    """Return the numbers of those labels that are whole numbers, or of all if like "Term 1"."""
    if found := numbered(labels):
        return {x: n for x, n in zip(labels, found[1], strict=True) if n < MAX_PARTS}
    whole = (re.fullmatch(r"(\d{1,3})(?:\.0*)?", label) for label in labels)
    return {match[0]: int(match[1]) for match in whole if match}


def _year(label: str) -> float | None:
    written = read_period(label)
    if written is None or written.kind not in ("number", "annual"):
        return None
    year = float(written.parts[0])
    return year if year.is_integer() and (0 <= year < 100 or 1000 <= year < 10_000) else None

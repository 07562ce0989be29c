"""Reads periods that are written in several columns, such as a year and a quarter."""

import re

import numpy as np

from defactor.errors import listing
from defactor.ingest.calendar.periods import full_years, month_number, read_period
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


def join_parts(
    names: list[str], parts: list[Coded], rows: Array, settings: Settings, log: Log
) -> tuple[Coded, dict[str, Array]]:
    """Join a year column with a quarter, month, half or week column, and perhaps a day column.

    Return the coded periods, with labels such as 2001Q3, and each column's number in each period.
    """
    if named_like_a_year(names[-1]) and not named_like_a_year(names[0]):
        is_us_date = len(names) == 3 and kind_named(names[0]) == "monthly"
        order = [2, 0, 1] if is_us_date else list(range(len(names)))[::-1]
        names, parts = [names[j] for j in order], [parts[j] for j in order]
    kind = settings.frequency if settings.frequency in KINDS else kind_named(names[1])
    kind = "monthly" if len(names) == 3 else kind
    if kind is None:
        raise log.refusal(
            f"the name '{names[1]}' does not say which part of the year it holds. Set `frequency` "
            "to quarterly, monthly, halfyearly or weekly."
        )
    codes, first = combine(parts)
    readers = [
        (_year, "a year"),
        (lambda label: part_number(label, kind), f"a {kind.removesuffix('ly')}"),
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
    form = "{}-{:02}-{:02}" if len(names) == 3 else KINDS[kind][3]
    labels = [form.format(*period) for period in zip(*numbers, strict=True)]
    return (codes, labels), {n: v.astype(float) for n, v in zip(names, numbers, strict=True)}


def _year(label: str) -> float | None:
    written = read_period(label)
    if written is None or written.kind not in ("number", "annual"):
        return None
    year = float(written.parts[0])
    return year if year.is_integer() and (0 <= year < 100 or 1000 <= year < 10_000) else None

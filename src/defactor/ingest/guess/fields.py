"""Judges from its name and its values what each column of a table might be."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from defactor.ingest.calendar.parts import KINDS, kind_named, named_like_a_year, part_number, words
from defactor.ingest.calendar.periods import MONTHS, is_dated, is_period, numbered
from defactor.ingest.columns import Coded, combine, compact, encode, take
from defactor.ingest.layout.keys import by_value_labels
from defactor.ingest.layout.rows import filled_from, footer_start
from defactor.ingest.table import Table
from defactor.ingest.values.numbers import MISSING, looks_numeric
from defactor.typedefs import Array

SAMPLE = 300
_FRACTION = re.compile(r"[-+(]?\d*[.,]\d*[1-9]\d*([eE%)\s].*)?$|.*\d%")
# Patterns for the words of a column's name.
_OCCASION = "visit|occasion|sweep|time ?point"
TIME = (
    r"year|\btime|period|(?<!candi)(?<!up)date|datum|fecha|\b([fc]?yr|wave|round|days?|t|ym|yq)\b"
    rf"|^({_OCCASION})( no| nr| number)?$"
)
# Names that leave no doubt, unlike "time zone", "days absent" and "AGE20T34".
SURELY_TIME = rf"\b(year|[fc]?yr|fy|time|period|date|wave)$|^(t|round|{_OCCASION})$"
# Parts of a year that have no fixed length.
TERM = r"^(\w+ )?(term|session|season|round|wave|period)( no| nr| number)?$"
_OCCASION_LABEL = re.compile(
    r"(?i)(baseline|endline|follow.?up|screening|(pre|post)(.?test)?)\b"
    r"|(wave|visit|day|week|month|year)\W*\d|\d+\W*(day|week|month|year)s?$"
)
PART = rf"{TIME}|\b[qmhw]\b|season"
SHORT_PART = r"\b(mo|mm|qq|qr|trim|kvartal|kwartaal)\b"
# How the labels of a part of the year begin, also those that the reader does not know.
_PART_LABEL = re.compile(
    r"(?i)(q[1-4]|m(0[1-9]|1[0-2])|(0[1-9]|1[0-2])[-/](01|28|29|30|31)|spring|summer|autumn|fall"
    rf"|winter|{'|'.join(f'{month}|{month[:3]}' for month in MONTHS)})\b"
)
OWNER = (
    r"country|\biso|geo|state|firm|bank|region|entity|location|compan|provinc|county|district"
    r"|municipal|econom(y|ies)|reporter|jurisdiction|gvkey|perm(no|co)|ticker|cusip|isin|househ"
    r"|\b(area|cou|cty|nation|city|land|pays|pais|nuts|fips|person|plant|school|store|fund)\b"
)
ID = r"code|\bids?\b|id$|\b(unit|i)\b"
SERIES = r"series|indic|variable|subject|concept|item|element"
MEASURE = r"measure|transform|adjust|currency|\bfreq|\b(key|vector)\b"
PARTNER = r"counterp|partner|\bcp\b|\bvis\b"
GROUP = r"industr|sector|nace|isic|naics|\bsic\b|product|\b(sex|gender|age|group|type|class|size)\b"
# The whole name of a column of numbers that are ids: `firm` and `firm id`, but not `firm size`.
NUMBERED = (
    rf"(.* )?(\w*code|ids?|no|nr|key|number)( \d+)?|(id|code) .*"
    rf"|({OWNER}|{SERIES}|{MEASURE}|{GROUP})\w?"
    r"|(firm|bank|country|state|unit|panel|person|hh|[ipu])id|unit|i"
)
FOOTNOTE = (
    r"\b(foot)?notes?\b|comment|remark|\bflags?\b|\b(obs|conf|observation) (status|conf|pre)"
    r"|\b(decimals|mult|multiplier|scale|title|format|updated?|estimates)\b"
)
# A dimension in some files, a footnote in others.
DOUBTFUL = r"\bsources?\b|\bstatus\b"


@dataclass(eq=False)
class Field:
    """A column that might identify the unit, the period or the series."""

    name: str
    key: str | int  # as an option names it
    position: int
    codes: Array  # -1 where blank
    labels: list[str]

    def named(self, *patterns: str) -> bool:
        """Return whether the words of the column's name match any of these patterns."""
        return bool(re.search("|".join(patterns), words(self.name)))

    def share(self, test: Callable[[str], object]) -> float:
        """Return the share of the rows whose label passes the test.

        Counting rows, not labels, keeps a line of units or a total from outweighing a few labels.
        """
        return sum(weight for label, weight in self.sample.items() if test(label))

    @cached_property
    def sample(self) -> dict[str, float]:
        """A sample of the labels, each with its share of the sampled rows."""
        counts = np.bincount(self.codes[self.filled], minlength=len(self.labels))
        step = max(len(self.labels) // SAMPLE, 1)
        pairs = zip(self.labels[::step], counts[::step].tolist(), strict=True)
        some = {label: count for label, count in pairs if count and label.lower() not in MISSING}
        total = sum(some.values())
        return {label: count / total for label, count in some.items()}

    def fits(self, kind: str) -> bool:
        """Return whether nearly all the labels can be parts of a year at this frequency."""
        return self.share(lambda label: part_number(label, kind)) > 0.9

    @cached_property
    def filled(self) -> Array:
        """A mask of the rows that are not blank."""
        return self.codes >= 0

    @cached_property
    def numeric(self) -> bool:
        """Whether most rows hold numbers."""
        return self.share(looks_numeric) > 0.8

    @cached_property
    def dated(self) -> bool:
        """Whether most rows hold periods of a real calendar."""
        return self.share(is_dated) > 0.8

    @cached_property
    def part(self) -> str | None:
        """The frequency, or "day", on which the column's name and values agree, if any."""
        if self.named(r"\b(day|dd|tag|jour)\b"):
            return "day" if self.fits("weekly") else None
        kind = kind_named(self.name)
        return kind if kind and self.fits(kind) else None

    @cached_property
    def possible_part(self) -> str | None:
        """The frequency that the values alone suggest for a part of the year, if any."""
        if self.named(OWNER, ID, SERIES, MEASURE, GROUP) or len(self.labels) < 2:
            return None
        hinted = self.named(PART)
        for kind in sorted(KINDS, key=lambda kind: KINDS[kind][2]):
            parts = {part_number(label, kind) for label in self.labels[:60]}
            whole_year = len(parts - {None}) >= min(KINDS[kind][2], 52)
            if self.fits(kind) and (whole_year or not self.numeric or hinted):
                return kind
        return None

    @cached_property
    def resembles_a_part(self) -> bool:
        """Whether the name alone, or most of the labels, suggest a part of the year.

        An example is a column that has `Annual` as well as Q1 to Q4.
        """
        if self.named(OWNER, SERIES, MEASURE) or len(self.labels) > 60:
            return False
        by_name = bool(kind_named(self.name)) or self.named(SHORT_PART)
        return by_name or self.share(_PART_LABEL.match) > 0.6

    @cached_property
    def named_as_time(self) -> bool:
        """Whether the column's name suggests a period or a part of one."""
        return self.named(TIME) or named_like_a_year(self.name) or bool(kind_named(self.name))

    @cached_property
    def is_time(self) -> bool:
        """Whether the column seems to hold periods."""
        if self.named_as_time:
            return self.share(is_period) > 0.8 or self.is_numbered_time
        return self.dated and (self.is_plain_number or not self.numeric)

    @cached_property
    def is_numbered_time(self) -> bool:
        """Whether the column is surely a time, and has labels such as "Wave 3"."""
        return self.surely_time and numbered(list(self.sample)) is not None

    @cached_property
    def surely_time(self) -> bool:
        """Whether the column's name says that it holds periods, whatever its values are."""
        return self.named(SURELY_TIME) and not self.named(OWNER)

    @cached_property
    def is_term(self) -> bool:
        """Whether the column may number the parts of a year that are no quarters or months."""
        if not (self.named(TERM) and 1 < len(self.labels) <= 12) or self.part:
            return False
        if found := numbered(list(self.sample)):
            numbers = found[1]
        else:
            whole = (re.fullmatch(r"(\d\d?)(\.0)?", label) for label in self.sample)
            numbers = [int(match[1]) if match else -1 for match in whole]
        # Parts are counted off, unlike the terms of loans of 5, 10 and 30 years.
        return min(numbers, default=-1) in (0, 1) and max(numbers) <= len(numbers)

    @cached_property
    def names_occasions(self) -> bool:
        """Whether most labels are like "Baseline" and "Week 4"."""
        return self.share(_OCCASION_LABEL.match) > 0.5

    @cached_property
    def is_monotone(self) -> bool:
        """Whether the column's numbers only rise, or only fall, from row to row."""
        numbers = pd.to_numeric(pd.Series(self.labels), errors="coerce").iloc[
            self.codes[self.filled]
        ]
        return numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing

    @cached_property
    def is_label(self) -> bool:
        """Whether the column may identify a unit or a series, being neither a period nor a note."""
        prose = self.named(DOUBTFUL) and self.share(lambda label: " " in label) > 0.5
        calendar = self.part or (kind_named(self.name) and (self.numeric or self.possible_part))
        return not (self.is_time or calendar or prose or self.named(FOOTNOTE))

    @cached_property
    def is_plain_number(self) -> bool:
        """Whether the column has whole numbers that may be counts, as its name suggests no id."""
        is_id = re.fullmatch(NUMBERED, words(self.name)) and not self.named("^(age|size)$")
        return self.numeric and not is_id

    @cached_property
    def wordiness(self) -> tuple[bool, bool, bool, float]:
        """A sort key that puts codes before descriptive labels, and letters before numbers."""
        lengths = [len(label) for label in self.labels[:SAMPLE]]
        coded = self.named(r"code|\biso|\bid\b")
        return (
            not coded,
            self.share(lambda label: " " in label) > 0,
            self.numeric,
            float(np.mean(lengths)),
        )


def count(fields: Iterable[Field], rows: Array | slice = slice(None)) -> int:
    """Count the distinct combinations of these columns' values in the given rows."""
    return len(combine([(f.codes[rows] + 1, ["", *f.labels]) for f in fields])[1])


def describe(table: Table, positions: list[int]) -> tuple[list[Field], list[str]]:
    """Return the columns that might be keys, and the names of those that hold fractions."""
    rows = _data_rows(table)
    spread = rows[:: max(len(rows) // SAMPLE, 1)]
    fields, measures = [], []
    for j in positions:
        name, column = table.names[j], table.columns[j]
        field = _field(name, j, encode(take([column], spread)[0]))
        if not _is_measure(field):
            coded = compact(*encode(take([column], rows)[0]))
            field = _field(name, j, by_value_labels(table, j, coded, field.named_as_time) or coded)
        if _is_measure(field):
            measures.append(name)
        elif field.labels and not (not name and _counts_rows(field)):
            fields.append(field)
    return _without_headings(fields), measures


def _without_headings(fields: list[Field]) -> list[Field]:
    """Drop the rows that fill only one of several label columns: they are headings or notes."""
    filled = np.sum([field.filled for field in fields], axis=0)
    if len(fields) < 3 or np.median(filled) < 3 or (rows := filled > 1).all():
        return fields
    kept = ((f, compact(f.codes[rows] + 1, ["", *f.labels])) for f in fields)
    return [_field(f.name, f.position, coded) for f, coded in kept if any(coded[1])]


def _data_rows(table: Table) -> Array:
    """Return the positions of the rows that are neither footers nor repeated headers."""
    keep = np.ones(len(table.rows), dtype=bool)
    if table.typed_by_hand and len(keep):
        codes, labels = encode(table.columns[0])
        named = [j for j, name in enumerate(table.names) if j and name]
        keep[footer_start(table, (codes, labels), named) :] = False
        if table.names[0] and table.names[0] in labels:
            keep &= codes != labels.index(table.names[0])
    return np.flatnonzero(keep)


def _field(name: str, position: int, coded: Coded) -> Field:
    codes, labels = coded
    given = np.array([bool(label) for label in labels], dtype=bool)
    recode = np.where(given, given.cumsum() - 1, -1)
    return Field(name, name or position + 1, position, recode[codes], list(filter(None, labels)))


def _is_measure(field: Field) -> bool:
    """Return whether a column holds fractions, and so measurements and not ids."""
    fractions = sum(bool(_FRACTION.match(label)) for label in field.sample)
    if fractions < max(0.2 * len(field.sample), 1) or field.named(r"code|nace|isic"):
        return False
    return not (field.named_as_time and field.share(lambda x: is_dated(x) or is_dated(x[:4])) > 0.8)


def _counts_rows(field: Field) -> bool:
    """Return whether a column just numbers the rows."""
    return field.numeric and not field.dated and len(field.labels) == field.filled.sum()


def filled_down(field: Field) -> Field:
    """Fill down an id that is written only on each unit's first row, as the reader will."""
    blank = len(field.labels)
    coded = np.where(field.filled, field.codes, blank), [*field.labels, ""]
    if not (field.is_label and field.filled[0] and field.filled.mean() < 0.7):
        return field
    rows = filled_from(coded, np.ones(len(field.codes), dtype=bool))
    return field if rows is None else replace(field, codes=field.codes[rows])

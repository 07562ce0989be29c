"""Build the description of a table from its models and its options."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

from defactor.errors import DefactorError, suggestion
from defactor.formatting import stars_of
from defactor.formula.names import category_key, match_term, without_levels
from defactor.options import TableStyle
from defactor.report.labels import Labels
from defactor.report.spellings import Spellings
from defactor.report.tables.columns import (
    DERIVED,
    MINOR_HEADINGS,
    Column,
    Entry,
    Key,
    Record,
    columns_of,
    rows_of,
)
from defactor.report.tables.footnote import POOLED, footnote
from defactor.report.tables.layout import Cell, Row, Span, Table, printable
from defactor.report.tables.statistics import statistic_rows
from defactor.stages.catalogue import require_statistic
from defactor.typedefs import MOST_COLUMNS, TABLE_STATS

DEFAULT_STATS = ("estimator", "effects", "n_factors", "nobs", "n_units", "r2_within")


def build(
    name: str, entries: Sequence[Entry], style: TableStyle, labels: Labels, absent: str = ""
) -> Table:
    """Return the description of a table of these models, from which every format is written.

    `absent` is a sentence about any models that were to be shown but have no result. If there is
    one, the options may name terms and tests that none of the remaining models has.
    """
    columns = columns_of(entries)
    _require_possible(columns, style, lenient=bool(absent))
    found = rows_of(columns, labels.spellings)
    keys = list(found)
    if style.terms is not None:
        keys = _chosen(style.terms, keys, labels.spellings, lenient=bool(absent))
    estimates = _estimate_rows(columns, found, keys, style, labels)
    stats = list(DEFAULT_STATS if style.stats is None else dict.fromkeys(style.stats))
    facts, tests = _rows_below(columns, stats, style, labels, lenient=bool(absent))
    terms = {
        c.number: [found[key][c.number]["term"] for key in keys if c.number in found[key]]
        for c in columns
    }
    conventions = footnote(columns, terms, estimates, tests, stats, style, labels)
    return Table(
        name,
        printable(style.title or ""),
        _spans((labels(c.model.outcome, [c.model]), "") for c in columns),
        _headings(columns),
        [section for section in (estimates, facts) if section],
        printable(" ".join([style.notes or "", *conventions, absent])),
    )


def _require_possible(columns: Sequence[Column], style: TableStyle, *, lenient: bool) -> None:
    if len(columns) > MOST_COLUMNS:
        raise DefactorError(
            f"It has {len(columns):,} columns, and Word opens at most {MOST_COLUMNS}. Name fewer "
            "models, or single members of a grid."
        )
    calibrated = any("calibration" in column.model.artifacts for column in columns)
    if style.below == "calibrated" and not (calibrated or lenient):
        raise DefactorError("`below: calibrated` needs a model with `calibrate: true`.")


def _estimate_rows(
    columns: Sequence[Column],
    found: Mapping[Key, Mapping[int, Record]],
    keys: Sequence[Key],
    style: TableStyle,
    labels: Labels,
) -> list[Row]:
    """Return two rows for each of the `keys`, under headings if there is a long-run model."""
    has_headings = any(heading not in MINOR_HEADINGS for heading, _ in found)
    rows = []
    for heading, group in groupby(keys, key=lambda key: key[0]):
        if heading and has_headings:
            rows.append(Row(heading))
        for key in group:
            own = [(column, found[key].get(column.number)) for column in columns]
            pairs = [_cells(c, record, style) if record else (Cell(), Cell()) for c, record in own]
            above, below = zip(*pairs, strict=True)
            models = (column.model for column, record in own if record)
            label = labels.derived(key[1]) if heading == DERIVED else labels(key[1], models)
            rows += [Row(printable(label), above), Row("", below)]
    return rows


def _rows_below(
    columns: Sequence[Column],
    stats: Sequence[str],
    style: TableStyle,
    labels: Labels,
    *,
    lenient: bool,
) -> tuple[list[Row], list[Row]]:
    """Return all the rows below the estimates, and separately those that show tests."""
    tests_run = {row["test"] for column in columns for row in column.tests.values()}
    shown, tests = list[Row](), list[Row]()
    for stat in stats:
        require_statistic(stat, None if lenient else tests_run)
        rows = statistic_rows(stat, columns, style.digits, labels.statistic(stat))
        shown += (
            Row(printable(row.label), row.cells)
            for row in rows
            if style.stats or any(cell.text for cell in row.cells)
        )
        if stat not in TABLE_STATS:
            tests += rows
    return shown, tests


def _chosen(
    wanted: Sequence[str], keys: list[Key], spellings: Spellings, *, lenient: bool
) -> list[Key]:
    """Return the keys of the `wanted` rows in that order. A category stands for all its levels."""
    terms, chosen = list(dict.fromkeys(term for _, term in keys)), list[Key]()
    stems = [without_levels(term) for term in terms]
    for written in wanted:
        names = {written} & set(terms)
        names = names or {t for t in terms if spellings.meaning(t) == spellings.meaning(written)}
        if not names and (j := match_term(written, terms)) is not None:
            names = {terms[j]}
        names = names or {
            term
            for term, stem in zip(terms, stems, strict=True)
            if stem != term and category_key(stem) == category_key(written)
        }
        if not (names or lenient):
            raise DefactorError(
                f"`terms` names '{written}', which is no row of these models. "
                f"{suggestion(written, terms)}"
            )
        chosen += [key for key in keys if key[1] in names]
    return list(dict.fromkeys(chosen))


def _cells(column: Column, row: Record, style: TableStyle) -> tuple[Cell, Cell]:
    """Return the cell of an estimate and the cell below it."""
    digits, below = style.digits, style.below
    stars = stars_of(row["p_value"]) if style.stars else ""
    pooled = POOLED if row["term"] in column.model.pooled else ""
    estimate = Cell.of(row["estimate"], digits=digits, stars=stars)
    if math.isnan(row["std_error"]):  # as an intercept's may be
        return estimate, Cell()
    if column.model.allowance and below in ("std_error", "calibrated"):
        below = "interval"
    interval = column.model.calibrated.get(row["term"]) if below == "calibrated" else row
    if below == "p_value":
        under = Cell.p_value(row["p_value"], digits)
    elif below == "statistic":
        under = Cell.of(row["statistic"], digits=min(digits, 2), marks="()")
    elif below == "std_error" or interval is None:
        under = Cell.of(row["std_error"], digits=digits, marks="()")
    else:
        under = Cell.of(interval["conf_low"], interval["conf_high"], digits=digits, marks="[]")
    marks = (under.marks[0], under.marks[1] + pooled)
    return estimate, replace(under, text=under.text + pooled, marks=marks)


def _headings(columns: Sequence[Column]) -> list[list[Span]]:
    """Return the lines of headings. That of a grid or a quantile model spans all its columns."""
    above = [(c.entry.heading, c.entry.name) if c.subheading else ("", "") for c in columns]
    own = [
        Span(printable(c.subheading or c.entry.heading), model="" if c.subheading else c.entry.name)
        for c in columns
    ]
    numbers = [Span(f"({column.number})") for column in columns]
    if any(column.subheading for column in columns):
        return [_spans(above), own, numbers]
    return [own, numbers]


def _spans(columns: Iterable[tuple[str, str]]) -> list[Span]:
    """Merge neighbouring columns that have the same text and model into spans."""
    return [Span(printable(text), len(list(run)), model) for (text, model), run in groupby(columns)]

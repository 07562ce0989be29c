"""From models and a table's options to its description."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby

from defactor.errors import DefactorError, suggestion
from defactor.formatting import stars_of
from defactor.formula.names import match_term
from defactor.options import TableStyle
from defactor.report.labels import Labels
from defactor.report.spellings import Spellings, interacted
from defactor.report.tables.columns import Column, Entry, Key, Record, columns_of, rows_of
from defactor.report.tables.footnote import POOLED, footnote
from defactor.report.tables.layout import Cell, Row, Span, Table, printable
from defactor.report.tables.overview import DERIVED
from defactor.report.tables.statistics import statistic_rows
from defactor.stages.catalogue import require_statistic
from defactor.typedefs import MOST_COLUMNS, TABLE_STATS

DEFAULT_STATS = ("estimator", "effects", "n_factors", "nobs", "n_units", "r2_within")


def build(
    name: str, entries: Sequence[Entry], style: TableStyle, labels: Labels, absent: str = ""
) -> Table:
    """`absent` tells of models that were to be shown and have no result. Their rows may lack."""
    columns = columns_of(entries)
    if len(columns) > MOST_COLUMNS:
        raise DefactorError(
            f"It has {len(columns):,} columns, and Word opens at most {MOST_COLUMNS}. Name fewer "
            "models, or single members of a grid."
        )
    calibrated = any("calibration" in entry.model.artifacts for entry in entries)
    if style.below == "calibrated" and not (calibrated or absent):
        raise DefactorError("`below: calibrated` needs a model with `calibrate: true`.")
    found = rows_of(columns, labels.spellings)
    keys = list(found)
    if style.terms is not None:
        keys = _chosen(style.terms, keys, labels.spellings, lenient=bool(absent))
    estimates = []
    for heading, group in groupby(keys, key=lambda key: key[0]):
        shown = heading and any(key[0] not in ("", DERIVED) for key in found)
        estimates += [Row(heading)] * bool(shown)
        for key in group:
            own = [(column, found[key].get(column.number)) for column in columns]
            pairs = [_cells(c, row, style) if row else (Cell(), Cell()) for c, row in own]
            above, below = zip(*pairs, strict=True)
            models = (column.model for column, row in own if row)
            label = labels.derived(key[1]) if heading == DERIVED else labels(key[1], models)
            estimates += [Row(printable(label), above), Row("", below)]

    stats = list(DEFAULT_STATS if style.stats is None else dict.fromkeys(style.stats))
    ran = {row["test"] for column in columns for row in column.tests}
    facts, tests = list[Row](), list[Row]()
    for stat in stats:
        require_statistic(stat, None if absent else ran)
        rows = statistic_rows(stat, columns, style.digits, labels.statistic(stat))
        facts += (
            Row(printable(row.label), row.cells)
            for row in rows
            if style.stats or any(cell.text for cell in row.cells)
        )
        tests += rows * (stat not in TABLE_STATS)
    terms = {
        c.number: [found[k][c.number]["term"] for k in keys if c.number in found[k]]
        for c in columns
    }
    ours = footnote(columns, terms, estimates, tests, stats, style, labels)
    return Table(
        name,
        printable(style.title or ""),
        _spans((labels(c.model.outcome, [c.model]), "") for c in columns),
        _headings(columns),
        [section for section in (estimates, facts) if section],
        printable(" ".join([style.notes or "", *ours, absent])),
    )


def _chosen(
    wanted: Sequence[str], keys: list[Key], spellings: Spellings, *, lenient: bool
) -> list[Key]:
    """In her order. A category stands for all of its levels."""
    terms, chosen = list(dict.fromkeys(term for _, term in keys)), list[Key]()
    blank = [":".join(part.partition("[")[0] for part in interacted(term)) for term in terms]
    for written in wanted:
        names = {written} & set(terms)
        names = names or {t for t in terms if spellings.meaning(t) == spellings.meaning(written)}
        if not names and (j := match_term(written, terms)) is not None:
            names = {terms[j]}
        names = names or {
            term
            for term, stem in zip(terms, blank, strict=True)
            if stem != term and _category(stem) == _category(written)
        }
        if not (names or lenient):
            raise DefactorError(
                f"`terms` names '{written}', which is no row of these models. "
                f"{suggestion(written, terms)}"
            )
        chosen += [key for key in keys if key[1] in names]
    return list(dict.fromkeys(chosen))


def _category(term: str) -> list[str]:
    """C(g, ref=a):x, x:C(g) and g:x are alike."""
    parts = (part.replace(" ", "").replace("`", "").casefold() for part in interacted(term))
    return sorted(
        part[2:-1].partition(",ref=")[0] if part.startswith("c(") else part for part in parts
    )


def _cells(column: Column, row: Record, style: TableStyle) -> tuple[Cell, Cell]:
    digits, below = style.digits, style.below
    stars = stars_of(row["p_value"]) * style.stars
    pooled = POOLED * (row["term"] in column.model.pooled)
    estimate = Cell.of(row["estimate"], digits=digits, stars=stars)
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
    """A grid's or a quantile model's heading spans those of its columns."""
    above = [(c.entry.heading, c.entry.name) if c.subheading else ("", "") for c in columns]
    own = [
        Span(printable(c.subheading or c.entry.heading), model=c.entry.name * (not c.subheading))
        for c in columns
    ]
    numbers = [Span(f"({column.number})") for column in columns]
    return [*[_spans(above)] * any(column.subheading for column in columns), own, numbers]


def _spans(columns: Iterable[tuple[str, str]]) -> list[Span]:
    """From each column's text and model."""
    return [Span(printable(text), len(list(run)), model) for (text, model), run in groupby(columns)]

"""Write results as plain text and as CSV."""

import textwrap
from collections.abc import Iterable

import pandas as pd
from rich.cells import cell_len

from defactor.report.fitted import Fitted
from defactor.report.text.calibration import calibration_interpretations, calibration_table
from defactor.report.text.details import (
    TextTable,
    derived_table,
    fit_facts,
    further_tables,
    sample_line,
    slopes_table,
    test_notes,
    tests_table,
)
from defactor.report.text.pretests import pretest_interpretations, pretest_notes, pretests_table

WIDTH = 100


def to_csv(table: pd.DataFrame) -> str:
    """Return the table as CSV at full precision.

    A quote is put before any text that a spreadsheet would run as a formula.
    """

    def safe(cell: object) -> object:
        runs = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
        return f"'{cell}" if runs else cell

    guarded = table.apply(lambda c: c if pd.api.types.is_numeric_dtype(c) else c.map(safe))
    return str(guarded.rename(columns=safe).to_csv(index=False, lineterminator="\n"))


def render(table: TextTable) -> str:
    """Return the table as aligned text.

    It is never wrapped or cut to the terminal's width, since a cut number would be a wrong one.
    """
    lines = [table.header, *table.rows]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]

    def line(cells: list[str]) -> str:
        padded = (
            (cell + " " * (width - cell_len(cell)) if j < table.labels else cell.rjust(width))
            for j, (cell, width) in enumerate(zip(cells, widths, strict=True))
        )
        return "  ".join(padded).rstrip()

    return "\n".join([line(table.header), line(["-" * w for w in widths]), *map(line, table.rows)])


def bullets(title: str, items: Iterable[str]) -> str:
    """Return the items as a wrapped list under `title`, or an empty string if there are none."""
    wrapped = [
        textwrap.fill(
            item,
            WIDTH,
            initial_indent="- ",
            subsequent_indent="  ",
            break_long_words=False,
            break_on_hyphens=False,
        )
        for item in items
    ]
    return "\n".join([title, *wrapped] if title else wrapped) if wrapped else ""


def summary(model: Fitted) -> str:
    """Return the full text summary of one model."""
    slopes, derived, tests = slopes_table(model), derived_table(model), tests_table(model)
    stored_pretests = model.artifacts.get("pretests")
    pretests, calibration = pretests_table(stored_pretests), calibration_table(model)
    parts = [
        f"{model.title} ({model.estimator}): {model.options['formula']}\n{sample_line(model)}",
        render(slopes) if slopes.rows else "",
        f"{derived.title}\n{render(derived)}" if derived.rows else "",
        render(tests) if tests.rows else "",
        bullets("", test_notes(model)),
        f"{calibration.title}\n{render(calibration)}" if calibration.rows else "",
        bullets("", calibration_interpretations(model)),
        f"{pretests.title}\n{render(pretests)}" if pretests.rows else "",
        bullets("", [*pretest_interpretations(stored_pretests), *pretest_notes(stored_pretests)]),
        *(f"{table.title}\n{render(table)}" for table in further_tables(model)),
        bullets("Warnings", model.cautions()),
        bullets("Sample", model.sample_losses()),
        bullets("Notes", [*fit_facts(model), *model.notes()]),
    ]
    return "\n\n".join(filter(None, parts))

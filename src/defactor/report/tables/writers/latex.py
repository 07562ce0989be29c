"""Write a table as a LaTeX float. It needs only booktabs; graphicx lets a large one be scaled."""

import re

from defactor.report.tables.layout import Span, Table
from defactor.report.tables.overview_latex import WIDTH, cell, escape

SIZES = ((1.0, r"\small"), (1.15, r"\footnotesize\setlength{\tabcolsep}{4pt}"))
SMALLEST = r"\scriptsize\setlength{\tabcolsep}{3pt}"


def to_latex(table: Table) -> str:
    """Return the table as a LaTeX `table` environment."""
    width = sum(table.widths()) + 3 * table.n_columns
    size = next((size for share, size in SIZES if width <= share * WIDTH), SMALLEST)
    lines = [
        r"% Needs \usepackage{booktabs}. With graphicx too, a table that is too large is scaled.",
        r"\begin{table}[htbp]",
        r"\centering",
    ]
    if table.title:
        key = re.sub(r"[^A-Za-z0-9_.-]+", "-", table.name)
        lines.append(rf"\caption{{{escape(table.title)}}}\label{{tab:{key}}}\smallskip")
    lines += [
        size,
        rf"\sbox0{{\begin{{tabular}}{{l{'c' * table.n_columns}}}",
        r"\toprule",
    ]
    for number, spans in enumerate(table.header):
        lines.append(_line("", [_span(span) for span in spans]))
        if not number or any(span.width > 1 for span in spans):
            lines.append(_rules(spans, every=not number))
    for section in table.sections:
        lines.append(r"\midrule")
        for row in section:
            label = escape(row.label) if row.cells else rf"\emph{{{escape(row.label)}}}"
            cells = [cell(each.text, each.stars) for each in row.cells]
            lines.append(_line(label, cells or [""] * table.n_columns))
    lines += [
        r"\bottomrule",
        r"\end{tabular}}%",
        r"\ifdim\wd0>\linewidth\ifdefined\resizebox\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi",
        r"\ifdim\dimexpr\ht0+\dp0>.8\textheight\ifdefined\resizebox"
        r"\sbox0{\resizebox*{!}{.8\textheight}{\usebox0}}\fi\fi",
        # Read before the box is set, since a paragraph's start may use that register.
        r"\edef\notewidth{\ifdim\wd0>\linewidth\linewidth\else\ifdim\wd0<.6\linewidth.6\linewidth"
        r"\else\the\wd0\fi\fi}%",
        r"\centerline{\usebox0}",
    ]
    if table.notes:
        smaller = r"\scriptsize" if size == SMALLEST else r"\footnotesize"
        notes = rf"{smaller}\emph{{Notes:}} {escape(table.notes)}"
        lines.append(rf"\par\smallskip\parbox{{\notewidth}}{{{notes}}}")
    return "\n".join([*lines, r"\end{table}", ""])


def _line(label: str, cells: list[str]) -> str:
    return " & ".join([label, *cells]) + r" \\"


def _span(span: Span) -> str:
    text = escape(span.text)
    return text if span.width == 1 else rf"\multicolumn{{{span.width}}}{{c}}{{{text}}}"


def _rules(spans: list[Span], *, every: bool) -> str:
    rules, first = [], 2
    for span in spans:
        if span.text and (every or span.width > 1):
            rules.append(rf"\cmidrule(lr){{{first}-{first + span.width - 1}}}")
        first += span.width
    return "".join(rules)

"""Write a table in Markdown, as GitHub and Pandoc read it."""

import re

from rich.cells import cell_len

from defactor.report.tables.layout import Table

# An underscore inside a word, a bracket that opens no link, and < before a number are plain.
_SPECIAL = re.compile(r"[\\`*|~$^&@#]|<(?![ \d])|(?<![^\W_])_|_(?![^\W_])|(?<=\])[(\[{]")


def to_markdown(table: Table) -> str:
    """Return the table in Markdown, with its title and notes."""
    outcomes = [escape(span.text) for span in table.outcomes for _ in range(span.width)]
    lines = [["", *map(escape, table.flat_headings())]]
    if len(table.outcomes) > 1:
        lines.append(["Outcome", *outcomes])
    for row in table.rows:
        cells = [escape(cell.text) + cell.stars for cell in row.cells] or [""] * table.n_columns
        lines.append([escape(row.label) if row.cells else f"*{escape(row.label)}*", *cells])
    widths = [max(3, *map(cell_len, column)) for column in zip(*lines, strict=True)]
    rule = [":" + "-" * (w - 2) + (":" if j else "-") for j, w in enumerate(widths)]
    grid = "\n".join(
        "| "
        + " | ".join(
            text + " " * (w - cell_len(text)) for text, w in zip(line, widths, strict=True)
        )
        + " |"
        for line in (lines[0], rule, *lines[1:])
    )
    parts = [
        f"**{escape(table.title)}**" if table.title else "",
        f"Outcome: {outcomes[0]}" if len(table.outcomes) == 1 and bool(outcomes[0]) else "",
        grid,
        f"*Notes:* {escape(table.notes)}" if table.notes else "",
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def escape(text: str) -> str:
    """Return Markdown that prints the text as it is."""
    return _SPECIAL.sub(r"\\\g<0>", text)

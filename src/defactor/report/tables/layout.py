"""The description of a table, from which every format is written."""

import math
from dataclasses import dataclass

import pandas as pd

from defactor.formatting import figure


@dataclass(frozen=True)
class Cell:
    """A cell's text and, if it shows numbers, their values and the brackets around them."""

    text: str = ""
    numbers: tuple[float, ...] = ()
    digits: int = 0
    marks: tuple[str, str] = ("", "")
    stars: str = ""
    is_bound: bool = False  # whether the text is an upper bound of the number, as in [<0.001]

    @classmethod
    def of(cls, *numbers: float, digits: int, marks: str = "", stars: str = "") -> "Cell":
        """Return a cell of numbers between `marks`, such as "()". It is empty if one is NaN."""
        if any(map(math.isnan, numbers)):
            return cls()
        shown = ", ".join(fixed(number, digits) for number in numbers)
        return cls(f"{marks[:1]}{shown}{marks[1:]}", numbers, digits, (marks[:1], marks[1:]), stars)

    @classmethod
    def p_value(cls, p_value: float, digits: int) -> "Cell":
        """Return a p-value in brackets, or an upper bound if it is too small for the decimals."""
        digits = max(digits, 3)
        if not p_value < 10.0**-digits:
            return cls.of(p_value, digits=digits, marks="[]")
        return cls(f"[<{10.0**-digits:.{digits}f}]", (p_value,), digits, ("[", "]"), is_bound=True)

    @classmethod
    def count(cls, number: int) -> "Cell":
        """Return a whole number with thousands separators."""
        return cls(f"{number:,}", (number,))


def fixed(number: float, digits: int) -> str:
    """Format a number with these decimals, or with significant digits if it is tiny or huge."""
    hidden = number and not round(number, digits)
    return figure(number, 3) if hidden or abs(number) >= 1e12 else f"{number:.{digits}f}"


@dataclass(frozen=True)
class Row:
    """A table's row. One with no label continues the row above; one with no cells is a heading."""

    label: str
    cells: tuple[Cell, ...] = ()


@dataclass(frozen=True)
class Span:
    """A heading over `width` columns."""

    text: str
    width: int = 1
    model: str = ""  # the model or grid to which it leads in the report


@dataclass(frozen=True)
class Table:
    """A finished table: its headings, its sections of rows, and its footnote."""

    name: str
    title: str
    outcomes: list[Span]
    headings: list[list[Span]]  # by line; the last has one span for each column
    sections: list[list[Row]]
    notes: str

    @property
    def n_columns(self) -> int:
        """The number of columns, without that of the labels."""
        return len(self.headings[-1])

    @property
    def header(self) -> list[list[Span]]:
        """All lines above the rows: the outcomes and then the headings."""
        return [self.outcomes, *self.headings]

    @property
    def rows(self) -> list[Row]:
        """The rows of all sections."""
        return [row for section in self.sections for row in section]

    def flat_headings(self) -> list[str]:
        """Return one heading for each column, for formats that allow only one line of them."""
        lines = [[span.text for span in line for _ in range(span.width)] for line in self.headings]
        return [
            f"{number} {', '.join(filter(None, words))}"
            for *words, number in zip(*lines, strict=True)
        ]

    def to_frame(self) -> pd.DataFrame:
        """Return the table as a data frame of text."""
        blank = [Cell()] * self.n_columns
        return pd.DataFrame(
            [[cell.text + cell.stars for cell in row.cells or blank] for row in self.rows],
            index=[row.label for row in self.rows],
            columns=self.flat_headings(),
        )

    def widths(self) -> list[int]:
        """Return the width in characters of the labels, and then that of each column."""
        columns = zip(*(row.cells for row in self.rows if row.cells), strict=True)
        widths = [max(len(cell.text) + len(cell.stars) for cell in cells) for cells in columns]
        widths = widths or [3] * self.n_columns
        for line in self.header:
            spread = [-(-len(span.text) // span.width) for span in line for _ in range(span.width)]
            widths = list(map(max, widths, spread))
        return [max((len(row.label) for row in self.rows), default=0), *widths]


def printable(text: str) -> str:
    """Return the text on one line, without the control characters that XML forbids."""
    return " ".join(
        "".join(c if c.isprintable() or c in "\u200c\u200d" else " " for c in text).split()
    )

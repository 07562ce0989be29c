"""What a table holds. Every format is written from this."""

import math
from dataclasses import dataclass

import pandas as pd

from defactor.formatting import figure


@dataclass(frozen=True)
class Cell:
    """Text, or numbers between two marks."""

    text: str = ""
    numbers: tuple[float, ...] = ()
    digits: int = 0
    marks: tuple[str, str] = ("", "")
    stars: str = ""
    is_bound: bool = False  # whether the text is an upper bound of the number, as in [<0.001]

    @classmethod
    def of(cls, *numbers: float, digits: int, marks: str = "", stars: str = "") -> "Cell":
        """Empty if a number is missing. `marks` opens with its first character."""
        if any(map(math.isnan, numbers)):
            return cls()
        shown = ", ".join(fixed(number, digits) for number in numbers)
        return cls(f"{marks[:1]}{shown}{marks[1:]}", numbers, digits, (marks[:1], marks[1:]), stars)

    @classmethod
    def p_value(cls, p_value: float, digits: int) -> "Cell":
        digits = max(digits, 3)
        if not p_value < 10.0**-digits:
            return cls.of(p_value, digits=digits, marks="[]")
        return cls(f"[<{10.0**-digits:.{digits}f}]", (p_value,), digits, ("[", "]"), is_bound=True)

    @classmethod
    def count(cls, number: int) -> "Cell":
        return cls(f"{number:,}", (number,))


def fixed(number: float, digits: int) -> str:
    """With these decimals, unless they would show nothing of the number."""
    hidden = number and not round(number, digits)
    return figure(number, 3) if hidden or abs(number) >= 1e12 else f"{number:.{digits}f}"


@dataclass(frozen=True)
class Row:
    """One with no label belongs to the row above; one with no cells is a heading."""

    label: str
    cells: tuple[Cell, ...] = ()


@dataclass(frozen=True)
class Span:
    text: str
    width: int = 1
    model: str = ""  # the model or grid to which it leads in the report


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    outcomes: list[Span]
    headings: list[list[Span]]  # by line; the last has one span for each column
    sections: list[list[Row]]
    notes: str

    @property
    def n_columns(self) -> int:
        return len(self.headings[-1])

    @property
    def header(self) -> list[list[Span]]:
        return [self.outcomes, *self.headings]

    @property
    def rows(self) -> list[Row]:
        return [row for section in self.sections for row in section]

    def flat_headings(self) -> list[str]:
        """Each column's, for a format that has one line of them."""
        lines = [[span.text for span in line for _ in range(span.width)] for line in self.headings]
        return [
            f"{number} {', '.join(filter(None, words))}"
            for *words, number in zip(*lines, strict=True)
        ]

    def to_frame(self) -> pd.DataFrame:
        blank = [Cell()] * self.n_columns
        return pd.DataFrame(
            [[cell.text + cell.stars for cell in row.cells or blank] for row in self.rows],
            index=[row.label for row in self.rows],
            columns=self.flat_headings(),
        )

    def widths(self) -> list[int]:
        """In characters: of the labels, and then of each column."""
        columns = zip(*(row.cells for row in self.rows if row.cells), strict=True)
        widths = [max(len(cell.text) + len(cell.stars) for cell in cells) for cells in columns]
        widths = widths or [3] * self.n_columns
        for line in self.header:
            spread = [-(-len(span.text) // span.width) for span in line for _ in range(span.width)]
            widths = list(map(max, widths, spread))
        return [max((len(row.label) for row in self.rows), default=0), *widths]


def printable(text: str) -> str:
    """On one line, and without the control characters that XML forbids."""
    return " ".join(
        "".join(c if c.isprintable() or c in "\u200c\u200d" else " " for c in text).split()
    )

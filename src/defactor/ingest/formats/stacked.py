"""Finds the tables of a text file or sheet that has several, one below another."""

import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from defactor.errors import listing
from defactor.ingest.calendar.periods import is_dated, is_period
from defactor.ingest.columns import stack, take, tidy_name
from defactor.ingest.formats.header import Header, Rows, eurostat_header, read_header
from defactor.ingest.table import Log, Settings, SeveralTablesError, folded
from defactor.ingest.values.numbers import MISSING, looks_numeric
from defactor.typedefs import Array

TITLE_CELLS = 3


@dataclass
class Block:
    """One table among the rows of a file: its title, its header and the rows of its body."""

    start: int  # the header's position among the rows
    header: Header
    title: list[list[str]] = field(default_factory=list)  # its paragraphs, as lines
    body: list[int] = field(default_factory=list)
    repeats: list[int] = field(default_factory=list)  # the rows that repeat its header

    @property
    def lines(self) -> list[str]:
        """The lines of the title."""
        return [line for paragraph in self.title for line in paragraph]

    @property
    def names(self) -> list[str]:
        """The column names, in a form that can be compared with another table's."""
        return _trimmed(self.header.names)


def may_be_stacked(names: list[str], columns: list[pa.ChunkedArray]) -> bool:
    """Return whether the columns may hold several tables.

    This quick test spares an ordinary file the search row by row.
    """
    named = [column for name, column in zip(names, columns, strict=True) if name]
    if len(named) < 2 or not len(named[0]) or pc.min(pc.binary_length(named[-1])).as_py():
        return False
    height = len(named[0])
    filled = (pc.binary_length(stack(columns)).to_numpy() > 0).reshape(-1, height).sum(axis=0)
    before = filled[:-1]
    after_a_break = (before < filled[1:]) & (before <= np.maximum(TITLE_CELLS, filled[1:] // 2))
    after_a_break[1:] |= filled[:-2] == 0
    if not len(rows := np.flatnonzero(after_a_break) + 1):
        return False
    cells = pc.utf8_trim_whitespace(stack(take(columns, rows)))
    digits = pc.match_substring_regex(cells, r"^[-+.]?\d[\d.,]*$").to_numpy().reshape(-1, len(rows))
    like_header = pc.equal(cells[: len(rows)], names[0]).to_numpy()
    return bool((like_header | ~digits.any(axis=0)).any())


def choose_table(
    rows: Rows, found: int, settings: Settings, log: Log, numbers: Array | None = None
) -> tuple[Header, Array]:
    """Return the header of the table to read, and the row numbers of its body.

    `found` is the position of the header to use if the option `table` is not set. `numbers` gives
    each row's number in the file, if some rows were left out.
    """
    numbers = np.arange(1, len(rows) + 1) if numbers is None else numbers
    blocks = _TableSearch(rows, settings).blocks(found)
    if settings.table:
        chosen = [_named(blocks, settings.table, log)]
    else:
        chosen = [block for block in blocks if block.start >= found]
        if not chosen or chosen[0].start > found:
            header = read_header(rows, found)
            chosen.insert(
                0, Block(found, header, body=list(range(found + header.height, len(rows))))
            )
        if len(chosen) > 1 or (len(blocks) > 1 and not (settings.keys or settings.header_row)):
            _require_one(blocks, chosen, settings, log)
    first, *others = chosen
    if repeats := [*first.repeats, *(i for block in others for i in (block.start, *block.repeats))]:
        log.note(f"skipped the repeated header in row {listing(numbers[repeats], 5)}.")
    return first.header, numbers[[i for block in chosen for i in block.body]]


def _require_one(blocks: list[Block], chosen: list[Block], settings: Settings, log: Log) -> None:
    """Refuse several tables, unless they share a header and so may be the parts of one.

    If the parts then repeat an observation, the reader refuses them with `log.several_tables`.
    """
    log.several_tables = (
        f"it holds {len(blocks)} tables: {_titles(blocks)}. Set `table` to a number, or to words "
        "of one title; to merge several, list the file once for each under `path`."
    )
    first, *others = chosen
    titled = any(block.title for block in others)
    by_unit = settings.unit or not settings.keys
    if not others or any(block.names != first.names for block in others):
        raise SeveralTablesError(source=log.name, reason=log.several_tables)
    if titled and (first.header.aliases or not by_unit):
        raise SeveralTablesError(source=log.name, reason=log.several_tables)
    if titled:
        log.warn(
            "joined_tables",
            f"its tables are read as parts of one (option `table`): {_titles(blocks)}.",
        )


def _titles(blocks: list[Block]) -> str:
    """List the tables by number, each with the lines of its title that set it apart."""
    shared = set.intersection(*(set(block.lines) for block in blocks))

    def shown(block: Block) -> str:
        own = ([line for line in lines if line not in shared] for lines in block.title[::-1])
        lines = next(filter(None, own), block.lines[-1:])
        return f"'{' / '.join(line[:100] for line in lines[-4:])}'" if lines else "(no title)"

    return listing((f"{n} {shown(block)}" for n, block in enumerate(blocks, start=1)), 100)


def _named(blocks: list[Block], wanted: str, log: Log) -> Block:
    """Return the table that the option `table` names, by its number or by words of its title."""
    if wanted.isdecimal() and len(wanted) < 10 and 1 <= int(wanted) <= len(blocks):
        return blocks[int(wanted) - 1]

    def plain(lines: list[str]) -> str:
        return " {} ".format(" ".join(re.findall(r"\w+", " ".join(lines).casefold())))

    phrase = plain([wanted])
    # A preamble counts as part of the first title, so the lines next to a header come first.
    near, whole = [
        [plain(b.title[-1] if b.title else []) for b in blocks],
        [plain(b.lines) for b in blocks],
    ]
    matches = [
        *([phrase in title for title in titles] for titles in (near, whole)),
        *([set(phrase.split()) <= set(t.split()) for t in titles] for titles in (near, whole)),
        [not wanted.isdecimal() and phrase.strip() in title for title in whole],
    ]
    hits = [b for b, hit in zip(blocks, next(filter(any, matches), []), strict=False) if hit]
    ends = [b for b in hits if any(plain([line]).endswith(phrase) for line in b.lines)]
    exact = [
        b for b in ends if any(plain([c]) == phrase for line in b.lines for c in line.split(", "))
    ]
    for found in (hits, exact):
        if len(found) == 1 and phrase.strip():
            return found[0]
    problem = f"is in the titles of {len(hits)} tables" if hits else "names no table"
    raise log.refusal(f"`table: {wanted}` {problem}. Choose from: {_titles(blocks)}.")


def _trimmed(names: list[str]) -> list[str]:
    end = max((position + 1 for position, name in enumerate(names) if name), default=0)
    return [folded(name) for name in names[:end]]


class _TableSearch:
    """Scans a file's rows for headers, and divides the rows into tables."""

    def __init__(self, rows: Rows, settings: Settings) -> None:
        self.rows = rows
        self.filled = [len(row) - row.count("") - row.count(None) for row in rows]
        self.markers = {*MISSING[1:], *(code.strip().lower() for code in settings.missing)}

    def blocks(self, found: int) -> list[Block]:
        """Return every table. `found` is the position of the header that was already found."""
        blocks: list[Block] = []
        under_way = False
        for index, filled in enumerate(self.filled):
            last = blocks[-1] if blocks else None
            if last and index < last.start + last.header.height:
                continue
            if last and last.start == found and not under_way:
                # Further lines of the header, such as units or codes, start no table.
                under_way = any(map(looks_numeric, self.rows[index][1:]))
                continue
            broken = filled > 1 and self.follows_a_break(index)
            if (index == found and (broken or not last)) or (
                broken and self.is_header(index, last)
            ):
                blocks.append(Block(index, read_header(self.rows, index)))
        blocks = [
            block
            for block, end in zip(
                blocks, [*(b.start for b in blocks[1:]), len(self.rows)], strict=True
            )
            if block.start == found or self.has_data(block, end, blocks)
        ]
        end = len(self.rows)
        for position, block in reversed(list(enumerate(blocks))):
            block.body = list(range(block.start + block.header.height, end))
            end = self.title_start(blocks[position - 1], block) if position else 0
            lines = [", ".join(self.cells(index)) for index in range(end, block.start)]
            text = "\n".join(" ".join(line.split()) for line in lines)
            block.title = [part.split("\n") for part in re.split("\n\n+", text.strip()) if part]
        return self.without_page_breaks(blocks)

    def cells(self, index: int) -> list[str]:
        """Return the text of a row's cells that are not blank."""
        return [name for name in map(tidy_name, self.rows[index]) if name]

    def follows_a_break(self, index: int) -> bool:
        """Return whether blank or title rows come just before this row."""
        if index < 2 or not self.filled[index - 2]:
            return True
        before, here = self.filled[index - 1], self.filled[index]
        return before < here and before <= max(TITLE_CELLS, here // 2)

    def is_wordy(self, index: int) -> bool:
        """Return whether a row has only words: no number, period or missing-value marker."""
        return not any(
            looks_numeric(cell) or cell.lower() in self.markers or is_period(cell)
            for cell in self.cells(index)
        )

    def is_header(self, index: int, last: Block | None) -> bool:
        """Return whether this row is the header of a new table. `last` is the table before it."""
        names = [tidy_name(cell) for cell in self.rows[index]]
        same_start = last is None or folded(names[0]) in (*last.names[:1], *last.header.aliases)
        if same_start and (
            eurostat_header(self.rows, index) or (last and _trimmed(names) == last.names)
        ):
            return True
        cells = self.cells(index)
        if len(set(cells)) < len(cells) or len(cells) < 2:
            return False
        if not self.is_wordy(index):
            figures = [cell for cell in cells if looks_numeric(cell) or is_period(cell)]
            if not (same_start and len(figures) >= 2 and all(map(is_dated, figures))):
                return False
            if last and sum(map(is_dated, last.header.names)) < 2:
                return False
        below = (i for i in range(index + 1, min(index + 4, len(self.rows))) if self.filled[i] > 1)
        if (data := next(below, None)) is None:
            return False
        numbers = [j for j, cell in enumerate(self.rows[data]) if j and looks_numeric(cell)]
        named = sum(j < len(names) and bool(names[j]) for j in numbers)
        return named >= max(1, 0.7 * len(numbers))

    def has_data(self, block: Block, end: int, blocks: list[Block]) -> bool:
        """Return whether a block has rows of numbers, unlike a legend or a list of sources."""
        repeated = sum(other.header.names == block.header.names for other in blocks) > 1
        rows = (i for i in range(block.start + 1, end) if any(map(looks_numeric, self.rows[i][1:])))
        least = 1 if repeated else 2
        return len(block.names) > least and all(next(rows, None) for _ in range(least))

    def title_start(self, previous: Block, block: Block) -> int:
        """Return the row at which a block's title starts, and so the previous table ends.

        A row with one number, such as `Year, 2019`, belongs to the title only after a blank row.
        """
        start = wordy = block.start
        floor = previous.start + previous.header.height
        while start > floor:
            cells = self.cells(start - 1)
            if self.is_wordy(start - 1):
                wordy -= wordy == start
            elif len(cells) > 2 or (
                len(cells) > 1 and (looks_numeric(cells[0]) or is_period(cells[0]))
            ):
                break
            start -= 1
        blanks = [index for index in range(start, block.start) if not self.filled[index]]
        return blanks[0] if blanks and any(self.filled[blanks[0] : block.start]) else wordy

    @staticmethod
    def without_page_breaks(blocks: list[Block]) -> list[Block]:
        """Join each block to the one before if it repeats that header under no new title."""
        if not any(block.title for block in blocks[1:]):
            return blocks
        tables = blocks[:1]
        for block in blocks[1:]:
            if block.names == tables[-1].names and set(block.lines) <= set(tables[-1].lines):
                tables[-1].body += block.body
                tables[-1].repeats.append(block.start)
            else:
                tables.append(block)
        return tables

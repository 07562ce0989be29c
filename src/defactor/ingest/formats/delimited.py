"""Reads CSV and other delimited text, keeping every cell as text."""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from defactor.errors import counted, listing
from defactor.ingest.formats.aligned import by_position
from defactor.ingest.formats.encoding import to_utf8
from defactor.ingest.formats.header import SEARCHED_ROWS, find_header, named_header, read_header
from defactor.ingest.formats.stacked import choose_table, may_be_stacked
from defactor.ingest.limits import check_columns, check_values
from defactor.ingest.table import Log, Settings, Table

DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
SEARCHED_BYTES = 2**20
Parsed = dict[tuple[object, ...], list[pa.ChunkedArray]]
_UNCLOSED = "opens a quotation mark that is not closed. Close or remove it."


def read_delimited(content: bytes, settings: Settings, log: Log, parsed: Parsed) -> Table:
    """Read delimited text into a table.

    `parsed` caches the columns of a plain table, in case the same bytes are read again with other
    options.
    """
    content = to_utf8(content, settings.encoding, log).rstrip(b"\r\n\x1a")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    delimiter = _delimiter(content, settings, log)
    head = _head(content, delimiter, settings)
    check_columns(max(map(len, head), default=0), log)
    start = find_header(head, settings, Log(log.name) if settings.table else log)
    header = read_header(head, start)
    n_lines = content.count(b"\n") + 1
    check_values(len(header.names) * n_lines, log)
    # Where spaces align the columns, two of them do not enclose an empty cell.
    aligned = delimiter == " " and not settings.delimiter and b"  " in content
    key = (settings.member, settings.encoding, delimiter, start)
    plain = not (settings.table or aligned or header.height > 1)
    # Arrow's time grows with the number of columns, and that of the csv module with the rows.
    if plain and key not in parsed and len(header.names) < max(2000, n_lines):
        regular = _read_regular(content, delimiter, start, len(header.names), n_lines)
        if regular is not None and not may_be_stacked(header.names, regular):
            parsed[key] = regular
    if plain and key in parsed:
        columns, rows = list(parsed[key]), np.arange(start + 2, n_lines + 1)
    else:
        records = _all_records(content, delimiter, log)
        header, rows = choose_table(records, start, settings, log)
        if aligned:
            by_position(content, records, rows, len(header.names), log)
        body = [records[number - 1] for number in rows.tolist()]
        columns = _ragged_columns(body, rows, header.names, delimiter, log)
        if plain and len(body) == n_lines - start - 1 and {*map(len, body)} == {len(header.names)}:
            parsed[key] = list(columns)
    return Table(header.names, columns, rows, delimiter, True, aliases=header.aliases)


def _records(content: bytes, delimiter: str) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(content), "utf-8", "replace", newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _head(content: bytes, delimiter: str, settings: Settings) -> list[list[str]]:
    """Return the first rows, in which the delimiter and the header are sought."""
    rows: list[list[str]] = []
    most = max(SEARCHED_ROWS, settings.header_row or 0)
    end = content.find(b"\n", SEARCHED_BYTES)
    try:
        for row in islice(_records(content if end < 0 else content[:end], delimiter), most):
            rows.append(row)
    except csv.Error:
        pass  # A cell is too long. The delimiter is wrong, or the full read will say why.
    return rows


def _delimiter(content: bytes, settings: Settings, log: Log) -> str:
    """Return the user's delimiter, or else the one that splits the first rows best."""
    if settings.delimiter:
        given = "\t" if settings.delimiter in ("tab", "\\t") else settings.delimiter
        if len(given.encode()) != 1 or given in '"\r\n':
            raise log.refusal(f"`delimiter` must be one plain character or `tab`, not '{given}'.")
        return given

    def score(delimiter: str) -> tuple[int, int]:
        rows = _head(content, delimiter, settings)[:100]
        header = named_header(rows, settings)
        if header is not None:
            return 1, len(rows[header])
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return 0, max((count * 1000 + width for width, count in widths.items()), default=0)

    occurring = [d for d in DELIMITERS if d.encode() in content[: 2**16]]
    if occurring == [","] or (occurring == [",", " "] and not settings.keys):
        return ","
    best, most = max(
        ((d, score(d)) for d in dict.fromkeys([",", *occurring]) if d != " "), key=lambda m: m[1]
    )
    if " " in occurring and not most[0]:
        # A comma in a title or a name does not rule spaces out, if they make the named header.
        spaced = score(" ")
        best = " " if spaced[0] or (occurring == [" "] and spaced[1]) else best
    if best != ",":
        log.note(f"cells are separated by {DELIMITERS[best]} (option `delimiter`).")
    return best


def _read_regular(
    content: bytes, delimiter: str, header: int, width: int, n_lines: int
) -> list[pa.ChunkedArray] | None:
    """Read the columns quickly with Arrow. Return None unless each line is one complete row."""
    if b'"' in content and f'{delimiter} "'.encode() in content:
        return None
    names = [str(position) for position in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(content),
            arrow_csv.ReadOptions(
                column_names=names,
                skip_rows=header + 1,
                use_threads=False,
                block_size=max(2**20, 2**13 * width),
            ),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    title = b"".join(islice(io.BytesIO(content), header + 1))
    one_row_a_line = table.num_rows == n_lines - header - 1 and title.count(b'"') % 2 == 0
    return list(table.columns) if one_row_a_line else None


def _all_records(content: bytes, delimiter: str, log: Log) -> list[list[str]]:
    records: list[list[str]] = []
    try:
        records.extend(_records(content, delimiter))
    except csv.Error:
        raise log.refusal(f"row {len(records) + 1} has a huge cell, or {_UNCLOSED}") from None
    return records


def _ragged_columns(
    records: list[list[str]], rows: np.ndarray, names: list[str], delimiter: str, log: Log
) -> list[pa.ChunkedArray]:
    """Turn rows of any length into columns. Short rows are padded, and long ones refused."""
    width = len(names)
    for index, record in enumerate(records):
        if "\n" in "".join(record) and any(
            "\n" in cell and _holds_rows(cell, delimiter, width) for cell in record
        ):
            raise log.refusal(f"row {rows[index]} {_UNCLOSED}")
    last = (i for i in reversed(range(len(records))) if _is_data(records[i], width))
    end = next(last, len(records) - 1) + 1
    if long := [rows[i] for i in range(end) if "".join(records[i][width:]).strip()]:
        raise log.refusal(
            f"{counted(len(long), 'row')} with more cells than the header's {width}: "
            f"{listing(long, 5)}. Put quotes round cells that hold the delimiter, or set "
            "`delimiter` or `header_row`."
        )
    named = max((position + 1 for position, name in enumerate(names) if name), default=0)
    if short := [rows[i] for i in range(end) if 1 < len(records[i]) < named and any(records[i])]:
        log.warn(
            "short_rows",
            f"{counted(len(short), 'row')} with fewer cells than the header: {listing(short, 5)}. "
            "The last cells were taken as missing; check that none is out of place.",
        )
    cells: list[str] = []
    for record in records:
        cells += record if len(record) == width else [*record, *[""] * width][:width]
    height, by_row = len(records), pa.chunked_array([cells], pa.string())
    by_column = by_row.take(np.arange(len(cells)).reshape(height, width).T.ravel())
    return [by_column.slice(j * height, height) for j in range(width)]


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """Return whether a cell seems to have swallowed whole rows after an unclosed quote."""
    return any(_is_data(line.split(delimiter), width) for line in cell.split("\n")[1:-1]) or (
        cell.rpartition("\n")[2].count(delimiter) >= max(width - 1, 2)
    )


def _is_data(record: list[str], width: int) -> bool:
    """Return whether a row is over half full and has two numbers, which a footer seldom has."""
    numbers = sum(
        cell.strip().lstrip("-").replace(".", "").replace(",", "").isdigit() for cell in record
    )
    return len(record) > width // 2 and numbers >= 2

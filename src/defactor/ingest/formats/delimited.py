"""CSV and its relatives, with every cell kept as text."""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from defactor.errors import counted, listing
from defactor.ingest.formats.encoding import to_utf8
from defactor.ingest.formats.header import SEARCHED_ROWS, find_header, named_header
from defactor.ingest.limits import MAX_COLUMNS, check_values
from defactor.ingest.table import Log, Settings, Table, tidy_name

DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
SEARCHED_BYTES = 2**20


def read_delimited(content: bytes, settings: Settings, log: Log) -> Table:
    content = to_utf8(content, settings.encoding, log).rstrip(b"\r\n\x1a")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    delimiter = _delimiter(content, settings, log)
    head = _head(content, delimiter, settings)
    header = find_header(head, settings, log)
    names = [tidy_name(cell) for cell in head[header]]
    n_lines = content.count(b"\n") + 1
    if len(names) > MAX_COLUMNS:
        raise log.refusal(f"it has more than {MAX_COLUMNS:,} columns. Keep those that you need.")
    check_values(len(names) * n_lines, log)
    columns = _regular(content, delimiter, header, len(names), n_lines)
    if columns is None:
        columns, rows = _ragged(content, delimiter, header, names, log)
    else:
        rows = np.arange(header + 2, n_lines + 1)
    series = [pd.Series(pd.arrays.ArrowExtensionArray(column)) for column in columns]
    return Table(names, series, rows, delimiter, typed_by_hand=True)


def _records(content: bytes, delimiter: str) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(content), "utf-8", "replace", newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _head(content: bytes, delimiter: str, settings: Settings) -> list[list[str]]:
    rows: list[list[str]] = []
    most = max(SEARCHED_ROWS, settings.header_row or 0)
    try:
        for row in islice(_records(content[:SEARCHED_BYTES], delimiter), most):
            rows.append(row)
    except csv.Error:
        pass  # A cell too long: a wrong delimiter, or a fault that the full read will name.
    return rows


def _delimiter(content: bytes, settings: Settings, log: Log) -> str:
    if settings.delimiter:
        given = "\t" if settings.delimiter in ("tab", "\\t") else settings.delimiter
        if len(given.encode()) != 1 or given in '"\r\n':
            raise log.refusal(f"`delimiter` must be one plain character or `tab`, not '{given}'.")
        return given

    def merit(delimiter: str) -> tuple[int, int]:
        rows = _head(content, delimiter, settings)[:100]
        header = named_header(rows, settings)
        if header is not None:
            return 1, len(rows[header])
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return 0, max((count * 1000 + width for width, count in widths.items()), default=0)

    best = max((d for d in DELIMITERS if d == "," or d.encode() in content[: 2**16]), key=merit)
    if best != ",":
        log.note(f"cells are separated by {DELIMITERS[best]} (option `delimiter`).")
    return best


def _regular(
    content: bytes, delimiter: str, header: int, width: int, n_lines: int
) -> list[pa.ChunkedArray] | None:
    """The fast route, for one full row on each line; None for anything else."""
    if b'"' in content and f'{delimiter} "'.encode() in content:
        return None
    names = [str(position) for position in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(content),
            arrow_csv.ReadOptions(column_names=names, skip_rows=header + 1, use_threads=False),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    title = b"".join(islice(io.BytesIO(content), header + 1))
    one_row_a_line = table.num_rows == n_lines - header - 1 and title.count(b'"') % 2 == 0
    return list(table.columns) if one_row_a_line else None


def _ragged(
    content: bytes, delimiter: str, header: int, names: list[str], log: Log
) -> tuple[list[pa.ChunkedArray], np.ndarray]:
    width, records, number = len(names), [], header + 1
    unclosed = "opens a quotation mark that is not closed. Close or remove it."
    try:
        for record in islice(_records(content, delimiter), header + 1, None):
            number += 1
            if any("\n" in cell and _holds_rows(cell, delimiter, width) for cell in record):
                raise log.refusal(f"row {number} {unclosed}")
            records.append(record)
    except csv.Error:
        raise log.refusal(f"row {number + 1} has a huge cell, or {unclosed}") from None
    rows = np.arange(len(records)) + header + 2
    full = [index for index, record in enumerate(records) if _is_data(record, width)]
    end = full[-1] + 1 if full else len(records)
    if long := [rows[i] for i in range(end) if "".join(records[i][width:]).strip()]:
        raise log.refusal(
            f"{counted(len(long), 'row')} with more cells than the header's {width}: "
            f"{listing(long, 5)}. Put quotes round cells that hold the delimiter, or set "
            "`delimiter` or `header_row`."
        )
    named = max((position + 1 for position, name in enumerate(names) if name), default=0)
    if short := [rows[i] for i in range(end) if 1 < len(records[i]) < named and any(records[i])]:
        log.warn(
            f"{counted(len(short), 'row')} with fewer cells than the header: {listing(short, 5)}. "
            "The last cells were taken as missing; check that none is out of place."
        )
    columns = [
        pa.chunked_array([[r[j] if j < len(r) else "" for r in records]], pa.string())
        for j in range(width)
    ]
    return columns, rows


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    return any(_is_data(line.split(delimiter), width) for line in cell.split("\n")[1:-1]) or (
        cell.rpartition("\n")[2].count(delimiter) >= max(width - 1, 2)
    )


def _is_data(record: list[str], width: int) -> bool:
    """Whether a row is mostly there and has two numbers, which a footer's prose seldom has."""
    numbers = sum(
        cell.strip().lstrip("-").replace(".", "").replace(",", "").isdigit() for cell in record
    )
    return len(record) > width // 2 and numbers >= 2

"""Reads text whose columns are aligned with spaces, where only position shows an empty cell."""

import re

import numpy as np

from defactor.ingest.table import Log
from defactor.ingest.values.numbers import looks_numeric
from defactor.typedefs import Array


def by_position(
    content: bytes, records: list[list[str]], numbers: Array, width: int, log: Log
) -> None:
    """Split the rows again by character position, if spaces do not give each `width` cells.

    `records` is changed in place. `numbers` are the row numbers of the table's body.
    """
    lines = content.decode().split("\n")
    data = [n - 1 for n in numbers.tolist() if sum(map(looks_numeric, records[n - 1])) > 0]
    filled = {i: len(records[i]) - records[i].count("") for i in data}
    if len(lines) != len(records) or not data:
        return
    width -= len(records[numbers[0] - 2]) == width and not records[numbers[0] - 2][-1]
    # Rows after the last full one may be a footer, which the caller judges.
    last = max((i for i in data if filled[i] == width), default=data[-1])
    if all(filled[i] == width for i in data):
        return
    inked = np.zeros(max(len(lines[i]) for i in data), dtype=bool)
    for i in data:
        if i <= last:
            inked[: len(lines[i])] |= np.frombuffer(lines[i].encode("utf-32-le"), "<u4") != ord(" ")
    spans = [found.span() for found in re.finditer(b"\x01+", inked.tobytes())]
    for i in data:
        cells = [lines[i][start:end].strip() for start, end in spans]
        if len(spans) == width and " ".join(cells).split() == lines[i].split():
            records[i] = [cell.strip('"') for cell in cells]
        elif filled[i] != width and (i <= last or sum(map(looks_numeric, records[i])) > 1):
            raise log.refusal(
                f"its cells are separated by spaces, but row {i + 1} does not have the "
                f"header's {width}, and the columns do not line up. Mark missing values with a "
                "dot and put quotes round names with spaces, or save it as CSV."
            )

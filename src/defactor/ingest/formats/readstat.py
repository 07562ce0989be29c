"""Reads SPSS and SAS files with pyreadstat."""

import re

import pandas as pd

from defactor.ingest.columns import tidy_name
from defactor.ingest.formats.frames import from_frame
from defactor.ingest.formats.native import TooLargeError, read_in_subprocess
from defactor.ingest.limits import MAX_VALUES, unpacked_limit
from defactor.ingest.table import Log, Settings, Table

_READERS = {
    rb"\$FL[23]@\(#\)": "read_sav",
    rb"HEADER RECORD\*{7}LIB": "read_xport",
    rb"\x00{12}\xc2\xea\x81\x60\xb3\x14\x11\xcf": "read_sas7bdat",
}


def readstat_reader(content: bytes) -> str | None:
    """Return the name of the pyreadstat function that reads this content, if there is one."""
    return next((name for mark, name in _READERS.items() if re.match(mark, content)), None)


def read_readstat(
    content: bytes, reader: str, packed_bytes: int, settings: Settings, log: Log
) -> Table:
    """Read the content with the named pyreadstat function, in a child process."""
    most_cells = min(MAX_VALUES, unpacked_limit(packed_bytes) // 8)
    try:
        found = read_in_subprocess(reader, content, most_cells, settings.encoding)
    except TooLargeError as error:
        raise log.refusal(
            f"it declares {error.args[0]:,} cells or more, over the limit of {most_cells:,} for a "
            "file of its size. If it is not damaged, keep only the rows and columns that you need."
        ) from None
    if reader == "read_xport":
        _require_whole(content, max(found["row_bytes"], 1), log)
    table = from_frame(pd.DataFrame(found["columns"], copy=False))
    table.labels = {tidy_name(name): label for name, label in found["labels"].items() if label}
    table.value_labels = {tidy_name(name): pairs for name, pairs in found["value_labels"].items()}
    return table


def _require_whole(content: bytes, row_bytes: int, log: Log) -> None:
    """Refuse a SAS transport file that was cut short.

    The format does not count its rows, but it pads the last one with blanks to a multiple of 80
    bytes.
    """
    start = re.search(rb"HEADER RECORD\*{7}OBS.{57}", content, re.DOTALL)
    spare = (len(content) - start.end()) % row_bytes if start else 0
    if len(content) % 80 or content[len(content) - spare :].strip(b" \0"):
        raise log.refusal("it is damaged or cut short (its last row is incomplete). Save it again.")

"""SPSS and SAS files, through pyreadstat."""

import io
import re

from defactor.ingest.columns import tidy_name
from defactor.ingest.formats.frames import from_frame
from defactor.ingest.limits import check_unpacked, check_values, unpacked_limit
from defactor.ingest.table import Log, Settings, Table

_READERS = {
    rb"\$FL[23]@\(#\)": "read_sav",
    rb"HEADER RECORD\*{7}LIB": "read_xport",
    rb"\x00{12}\xc2\xea\x81\x60\xb3\x14\x11\xcf": "read_sas7bdat",
}


def readstat_reader(content: bytes) -> str | None:
    return next((name for mark, name in _READERS.items() if re.match(mark, content)), None)


def read_readstat(content: bytes, reader: str, settings: Settings, log: Log) -> Table:
    import pyreadstat

    def read(**options: object) -> tuple:
        return getattr(pyreadstat, reader)(
            io.BytesIO(content), encoding=settings.encoding, **options
        )

    facts = read(metadataonly=True)[1]
    row_bytes = max(sum(facts.variable_storage_width.values()), 1)
    limit = 0
    if reader == "read_xport":
        _require_whole(content, row_bytes, log)
        height = len(content) // row_bytes
    elif (height := facts.number_rows) is None or height < 0:
        # The header need not give the count, so read no more than the limits could allow.
        limit, height = unpacked_limit(len(content)) // (8 * facts.number_columns) + 1, 0
    _check_size(height, facts.number_columns, len(content), log)
    frame, facts = read(row_limit=limit)  # SPSS's declared missing values become NaN
    _check_size(len(frame), facts.number_columns, len(content), log)
    table = from_frame(frame)
    described = facts.column_names_to_labels.items()
    table.labels = {tidy_name(name): label for name, label in described if label}
    table.value_labels = {tidy_name(k): v for k, v in facts.variable_value_labels.items()}
    return table


def _check_size(height: int, width: int, packed_bytes: int, log: Log) -> None:
    check_values(height * width, log)
    check_unpacked(8 * height * width, packed_bytes, log)


def _require_whole(content: bytes, row_bytes: int, log: Log) -> None:
    """A transport file does not count its rows, but blanks pad the last to a multiple of 80."""
    start = re.search(rb"HEADER RECORD\*{7}OBS.{57}", content, re.DOTALL)
    spare = (len(content) - start.end()) % row_bytes if start else 0
    if len(content) % 80 or content[len(content) - spare :].strip(b" \0"):
        raise log.refusal("it is damaged or cut short (its last row is incomplete). Save it again.")

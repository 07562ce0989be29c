"""Limits on the size of the data.

They lie far above real use, and are checked before the memory is allocated.
"""

from defactor.ingest.table import Log

MAX_UNPACKED_BYTES = 2**31
# Real tables shrink about tenfold. Past this ratio an archive is refused from 64 MiB on.
MAX_COMPRESSION = 200
MAX_GRID_CELLS = 100_000_000
MAX_VALUES = 500_000_000
MAX_SHEET_CELLS = 50_000_000
MAX_COLUMNS = 100_000


def unpacked_limit(packed_bytes: int) -> int:
    """Return the most bytes to which a compressed file of this size may expand."""
    return min(MAX_UNPACKED_BYTES, max(2**26, MAX_COMPRESSION * packed_bytes))


def check_file(size: int, log: Log) -> None:
    """Refuse a file that has too many bytes."""
    if size > MAX_UNPACKED_BYTES:
        raise log.refusal(
            f"its size, {size / 2**30:,.2f} GiB ({size:,} bytes), is over the limit of "
            f"{MAX_UNPACKED_BYTES / 2**30:g} GiB. Keep only the rows and columns that you need."
        )


def check_columns(count: int, log: Log) -> None:
    """Refuse a table that has too many columns."""
    if count > MAX_COLUMNS:
        raise log.refusal(
            f"it has {count:,} columns, over the limit of {MAX_COLUMNS:,} columns. Keep those "
            "that you need."
        )


def check_unpacked(size: int, packed_bytes: int, log: Log) -> None:
    """Refuse a compressed file that expands to too many bytes."""
    if size > (limit := unpacked_limit(packed_bytes)):
        raise log.refusal(
            f"it unpacks to more than the limit of {limit // 2**20:,} MiB for a file of its size. "
            "If it is a real table, unpack it yourself, or keep only the columns that you need."
        )


def check_values(count: int, log: Log, limit: int = MAX_VALUES) -> None:
    """Refuse a table that has more than `limit` cells."""
    if count > limit:
        raise log.refusal(
            f"it holds {count:,} cells or more, over the limit of {limit:,}. Keep only the rows "
            "and columns that you need."
        )

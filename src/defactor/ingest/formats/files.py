"""Opens a data file. Its format is recognised by its first bytes, not by its name."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from defactor import netcdf
from defactor.errors import DefactorError
from defactor.ingest.formats.archive import is_workbook, read_bytes, require_file
from defactor.ingest.formats.delimited import Parsed, read_delimited
from defactor.ingest.formats.frames import read_parquet, read_stata, shortest_decimals
from defactor.ingest.formats.native import NativeError
from defactor.ingest.formats.r import is_r, read_r
from defactor.ingest.formats.readstat import read_readstat, readstat_reader
from defactor.ingest.formats.workbook import Workbook
from defactor.ingest.limits import check_values
from defactor.ingest.table import Log, Settings, Table


class DataFile:
    """A data file that caches what it has parsed.

    Several tables may be read from one file, or one table with several sets of options.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.books: dict[str | None, Workbook] = {}
        self.parsed: Parsed = {}
        self.tables: dict[tuple[str | None, str | None], Table] = {}

    def sheets(self, log: Log) -> list[str]:
        """Return the names of the sheets, or an empty list if the file is not a workbook."""
        require_file(self.path)
        with _damage_explained(log):
            book = self._workbook(read_bytes(self.path, Settings(), log), None, log)
        return list(book.sheets) if book else []

    def read(self, settings: Settings, log: Log) -> Table | xr.Dataset:
        """Return the table that the settings select, or a Dataset if the file is netCDF."""
        require_file(self.path)
        with _damage_explained(log):
            content, size = read_bytes(self.path, settings, log), self.path.stat().st_size
            if book := self._workbook(content, settings.member, log):
                return book.table(settings, log)
            if content.startswith(b"PAR1") and b"\0" in content[:4096]:
                return _widened(read_parquet(content, log), settings)
            if content.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
                return _read_netcdf(content, log)
            if content.startswith(b"<stata_dta>") or content[1:3] in (b"\x01\x01", b"\x02\x01"):
                return _widened(read_stata(content), settings)
            if is_r(content):
                return read_r(content, size, settings, log)
            if reader := readstat_reader(content):
                if (key := (settings.member, settings.encoding)) not in self.tables:
                    self.tables[key] = read_readstat(content, reader, size, settings, log)
                return self.tables[key].only(range(len(self.tables[key].names)))
            return read_delimited(content, settings, log, self.parsed)

    def _workbook(self, content: bytes, member: str | None, log: Log) -> Workbook | None:
        if member not in self.books and (
            content.startswith(b"\xd0\xcf\x11\xe0")
            or (content.startswith(b"PK\x03\x04") and is_workbook(content, len(content), log))
        ):
            self.books[member] = Workbook(content, log)
        return self.books.get(member)


def _widened(table: Table, settings: Settings) -> Table:
    return table if settings.floats == "exact" else shortest_decimals(table)


def _read_netcdf(content: bytes, log: Log) -> xr.Dataset:
    with netcdf.opened(content) as dataset:
        check_values(sum(variable.size for variable in dataset.variables.values()), log)
        loaded = dataset.load()
    return loaded.assign_coords({d: loaded[d].values for d in loaded.dims if d in loaded.coords})


@contextmanager
def _damage_explained(log: Log) -> Iterator[None]:
    """Turn any library's exception into an error that names the file and a remedy."""
    try:
        yield
    except (DefactorError, MemoryError):
        raise
    except PermissionError:
        raise log.refusal("it may not be read. Change its permissions, or close it.") from None
    except Exception as error:  # each library has its own errors for a damaged file
        kind = "" if isinstance(error, NativeError) else f"{type(error).__name__}: "
        reason = kind + " ".join(str(error).split())[:120]
        raise log.refusal(f"it is damaged or cut short ({reason}). Save it again.") from error

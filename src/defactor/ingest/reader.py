"""The ingest stage: the one reader behind `fit` and the pipeline."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from defactor import netcdf
from defactor.errors import DefactorError
from defactor.ingest.cells import Cells
from defactor.ingest.formats.archive import is_workbook, read_bytes, require_file
from defactor.ingest.formats.delimited import read_delimited
from defactor.ingest.formats.frames import from_frame, read_parquet, read_stata
from defactor.ingest.formats.workbook import read_workbook
from defactor.ingest.grid import to_panel
from defactor.ingest.layout.datasets import check_size, from_dataset
from defactor.ingest.layout.shapes import to_cells
from defactor.ingest.table import Log, Settings, Table

Source: TypeAlias = Path | pd.DataFrame | xr.Dataset


def read_panel(sources: Sequence[Source], options: Mapping[str, Any]) -> xr.Dataset:
    settings = Settings(**options)
    try:
        return to_panel([_cells(source, settings) for source in sources], settings)
    except MemoryError:
        raise DefactorError(
            "There is not enough memory for this panel. Keep only the rows and columns you need."
        ) from None


def read_file(path: Path, settings: Settings, log: Log) -> Table | xr.Dataset:
    """The format is told by the first bytes, not by the name."""
    require_file(path)
    with _damage_explained(log):
        content = read_bytes(path, settings, log)
        if content.startswith(b"PK\x03\x04") and is_workbook(content, len(content), log):
            return read_workbook(content, settings, log)
        if content.startswith(b"PAR1") and b"\0" in content[:4096]:
            return read_parquet(content, log)
        if content.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
            with netcdf.opened(content) as dataset:
                check_size(dataset, log)
                loaded = dataset.load()
            return loaded.assign_coords(
                {d: loaded[d].values for d in loaded.dims if d in loaded.coords}
            )
        if content.startswith(b"<stata_dta>") or content[1:3] in (b"\x01\x01", b"\x02\x01"):
            return read_stata(content, settings, log)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise log.refusal("it is an old or encrypted Excel file. Save it as plain xlsx or CSV.")
        return read_delimited(content, settings, log)


def _cells(source: Source, settings: Settings) -> Cells:
    log = Log(source.name if isinstance(source, Path) else "data")
    loaded = read_file(source, settings, log) if isinstance(source, Path) else source
    if isinstance(loaded, xr.Dataset):
        return from_dataset(loaded, settings, log)
    return to_cells(
        from_frame(loaded) if isinstance(loaded, pd.DataFrame) else loaded, settings, log
    )


@contextmanager
def _damage_explained(log: Log) -> Iterator[None]:
    try:
        yield
    except (DefactorError, MemoryError):
        raise
    except PermissionError:
        raise log.refusal("it may not be read. Change its permissions, or close it.") from None
    except Exception as error:  # each library has its own errors for a damaged file
        reason = f"{type(error).__name__}: {str(error)[:120]}"
        raise log.refusal(f"it is damaged or cut short ({reason}). Save it again.") from error

"""Reads the data into a panel. `defactor.fit` and the pipeline both use this reader."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from defactor.artifact import Artifact
from defactor.errors import DefactorError
from defactor.ingest.cells import Cells
from defactor.ingest.formats.files import DataFile
from defactor.ingest.formats.frames import from_frame, shortest_decimals
from defactor.ingest.grid import to_panel
from defactor.ingest.layout.datasets import from_dataset
from defactor.ingest.layout.shapes import to_cells
from defactor.ingest.table import Log, ReadError, Settings, SeveralTablesError

Source: TypeAlias = Path | DataFile | pd.DataFrame | xr.Dataset


def read_panel(sources: Sequence[Source], options: Mapping[str, Any]) -> Artifact:
    """Read the sources and merge them into one panel.

    `options` holds the reading options that the sources share. Its optional entry `per_file` lists
    further options for each source.
    """
    shared = dict(options)
    own = shared.pop("per_file", None) or [{}] * len(sources)
    logs = [Log(_name(source)) for source in sources]
    try:
        return to_panel(_read_all(sources, [Settings.of(shared, entry) for entry in own], logs))
    except DefactorError as error:
        log = next((log for log in logs if log.several_tables), None)
        if log is None:
            raise
        # Tables that were joined as the parts of one are the likeliest cause of any later error.
        reason = str(error)
        if isinstance(error, ReadError) and error.source == log.name:
            if isinstance(error, SeveralTablesError):
                raise
            reason = error.reason
        raise log.refusal(f"{log.several_tables} Read as one table: {reason}") from None
    except MemoryError:
        raise DefactorError(
            "There is not enough memory for this panel. Keep only the rows and columns you need."
        ) from None


def _name(source: Source) -> str:
    path = source.path if isinstance(source, DataFile) else source
    return path.name if isinstance(path, Path) else "data"


def _read_all(sources: Sequence[Source], settings: list[Settings], logs: list[Log]) -> list[Cells]:
    """Read each source.

    A file that is listed twice is parsed once, and its memory is freed after its last entry.
    """
    files = {source: DataFile(source) for source in sources if isinstance(source, Path)}
    waiting = [files[source] if isinstance(source, Path) else source for source in sources]
    files.clear()
    return [_cells(waiting.pop(0), own, log) for own, log in zip(settings, logs, strict=True)]


def _cells(source: DataFile | pd.DataFrame | xr.Dataset, settings: Settings, log: Log) -> Cells:
    loaded = source.read(settings, log) if isinstance(source, DataFile) else source
    if isinstance(loaded, xr.Dataset):
        return from_dataset(loaded, settings, log)
    table = from_frame(loaded) if isinstance(loaded, pd.DataFrame) else loaded
    return to_cells(
        shortest_decimals(table) if settings.floats == "shortest" else table, settings, log
    )

"""The ingest stage: files or frames to one panel, on a grid of units by calendar periods."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from defactor.ingest.reader import Source, read_panel


def ingest(sources: Sequence[Source], options: Mapping[str, Any]) -> xr.Dataset:
    return read_panel(sources, options)

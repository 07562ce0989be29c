"""The description of an experiment, which the modules that define experiments share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from defactor.artifact import Artifacts

Models = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Setup:
    """How to draw an experiment's panels, which models to fit to them, and what to record."""

    draw: Callable[..., xr.Dataset]  # takes the seed
    truth: dict[str, tuple[str, float]]  # each parameter's term and true value
    models: Models
    # Takes a model's artifacts and a seed, and returns a number for each parameter. A cell is then
    # the mean of that number. By default, the estimation errors and p-values are recorded.
    record: Callable[[Artifacts, int], Mapping[str, float]] | None = None
    fits: bool = True  # if false, only the design stage runs
    # Whether a jackknifed fit is judged by its own standard errors. The papers use those of the
    # uncorrected fit.
    own_errors: bool = False
    data: tuple[Path, ...] = ()  # the files that `draw` reads

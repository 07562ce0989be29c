"""What an experiment is made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from defactor.artifact import Artifacts

Models = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Setup:
    draw: Callable[..., xr.Dataset]  # takes the seed
    truth: dict[str, tuple[str, float]]  # parameter: its term and its true value
    models: Models
    # From a model's artifacts and a seed, to numbers by parameter. A cell is then their mean.
    record: Callable[[Artifacts, int], Mapping[str, float]] | None = None
    fits: bool = True  # otherwise the stages end with the design
    own_errors: bool = False  # a jackknife keeps them, where the papers take the uncorrected fit's
    data: tuple[Path, ...] = ()  # the files that `draw` reads

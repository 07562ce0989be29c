"""What an estimator declares."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

# Positional parameters name the artifacts that the function reads: panel, design, demeaned,
# counts, estimate, corrected. Keyword-only parameters are its options, with their defaults, and a
# Literal annotation lists the values that it accepts. A stage therefore cannot read an option
# that is missing from its cache key.
StageFunction = Callable[..., xr.Dataset]


@dataclass(frozen=True)
class Estimator:
    title: str
    references: tuple[str, ...]
    design: StageFunction
    demean: StageFunction
    factors: StageFunction
    estimate: StageFunction
    correct: StageFunction
    tests: tuple[str, ...] = ("wald",)
    # Overrides the defaults of a shared stage function. For an option that no stage reads, this is
    # the one value that describes the method, and so the only one accepted.
    defaults: Mapping[str, Any] = field(default_factory=dict)

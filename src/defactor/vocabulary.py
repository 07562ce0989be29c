"""Types that the options and the kernels share."""

from typing import Any, Literal

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]
Effects = Literal["twoway", "unit", "time", "mean", "none"]
Criterion = Literal["er", "gr", "ed", "ic1", "ic2", "ic3", "pc1", "pc2", "pc3", "bic3", "threshold"]
SpectralCriterion = Literal["er", "gr", "ed", "ic1", "ic2", "ic3", "pc1", "pc2", "pc3", "bic3"]
CdForm = Literal["plain", "robust"]
Deterministic = Literal["trend", "intercept", "none"]
Frequency = Literal[
    "annual",
    "halfyearly",
    "quarterly",
    "monthly",
    "weekly",
    "daily",
    "trading",
    "integer",
    "observed",
]

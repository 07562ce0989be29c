"""Type aliases and constants that the options, the kernels and the report share."""

from typing import Any, Literal

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]
Effects = Literal["twoway", "unit", "time", "mean", "none"]
# An option that takes a criterion also takes it with a number added, as in "ed+1".
Criterion = Literal["er", "gr", "ed", "ic1", "ic2", "ic3", "pc1", "pc2", "pc3", "bic3", "threshold"]
SpectralCriterion = Literal["er", "gr", "ed", "ic1", "ic2", "ic3", "pc1", "pc2", "pc3", "bic3"]
GapFactors = Literal["pairwise", "least_squares"]
CdForm = Literal["plain", "robust"]
# The lag orders of a test, or a criterion that chooses them.
LagOrders = list[int] | Literal["aic", "bic"] | None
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

TABLE_FORMATS = ("tex", "html", "md", "docx", "xlsx")
MOST_COLUMNS = 62  # of a table, beside its labels
# What a table's `stats` may name besides the tests, and each row's label.
TABLE_STATS = {
    "estimator": "Estimator",
    "effects": "Effects",
    "vcov": "Variance",
    "weights": "Weights",
    "lags": "Lag orders",
    "nobs": "Observations",
    "n_units": "Units",
    "n_periods": "Periods",
    "n_treated_units": "Treated units",
    "n_treated_cells": "Treated observations",
    "t_min": "Fewest periods",
    "t_mean": "Mean periods",
    "t_max": "Most periods",
    "n_factors": "Factors",
    "r2": "R²",
    "adj_r2": "Adjusted R²",
    "r2_within": "Within R²",
    "rmse": "RMSE",
}

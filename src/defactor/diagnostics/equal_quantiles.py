"""Tests that the slopes are the same at every quantile, from the stacked unit scores."""

from dataclasses import replace

import numpy as np
import xarray as xr

from defactor.errors import NotApplicableError
from defactor.inference.wald import wald_row
from defactor.model.outcome import Outcome


def run(corrected: xr.Dataset) -> Outcome:
    if corrected.sizes.get("quantile", 0) < 2:
        raise NotApplicableError("It needs the quantile estimator with two or more `quantiles`.")
    gaps = np.diff(corrected["estimate"].values, axis=0).ravel()
    n_units = corrected.sizes["unit"]
    scores = np.diff(corrected["influence"].values, axis=0).swapaxes(0, 1).reshape(n_units, -1)
    row = wald_row(gaps, scores.T @ scores * n_units / (n_units - 1), n_units - 1)
    note = f"Clustered by unit, and referred to {row.distribution}."
    return Outcome("the slopes are equal across the quantiles", [replace(row, note=note)])

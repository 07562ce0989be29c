"""The Wald test of linear restrictions on the final slopes."""

from dataclasses import replace

import numpy as np
import xarray as xr

from defactor.formula.restrictions import parse_restrictions
from defactor.inference.wald import wald_row
from defactor.model.outcome import Outcome


def run(corrected: xr.Dataset, *, restrictions: list[str] | None = None) -> Outcome:
    terms = corrected["term"].values.tolist()
    if restrictions:
        matrix, values = parse_restrictions(restrictions, terms)
    else:
        matrix, values = np.eye(len(terms)), np.zeros(len(terms))
    null = "; ".join(restrictions or ["every slope is zero"])
    slopes = corrected["estimate"].values.reshape(-1, len(terms))
    variances = corrected["vcov"].values.reshape(-1, len(terms), len(terms))
    quantiles = corrected["quantile"].values if "quantile" in corrected.dims else [np.nan]
    df = float(corrected["df"].values)
    rows = [
        replace(wald_row(matrix @ b - values, matrix @ v @ matrix.T, df), quantile=tau)
        for b, v, tau in zip(slopes, variances, quantiles, strict=True)
    ]
    return Outcome(
        null, [replace(r, note=f"Null: {null}. Referred to {r.distribution}.") for r in rows]
    )

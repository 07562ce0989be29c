"""Standard errors, t-ratios, p-values and intervals: the end of every correct stage."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from defactor.errors import DefactorError
from defactor.labelled import Fields, annotate, extended
from defactor.model.checks import fits_exactly


def with_inference(
    calls: Mapping[str, Callable[[], xr.Dataset]], options: Mapping[str, Any]
) -> xr.Dataset:
    result, level = calls["correct"](), options["level"]
    slopes, df = result["estimate"].values, float(result["df"].values)
    variances = np.diagonal(result["vcov"].values, axis1=-2, axis2=-1)
    if not (sound := np.isfinite(slopes) & np.isfinite(variances) & (variances > 0)).all():
        term = result["term"].values[np.nonzero(~sound)[-1][0]]
        raise DefactorError(
            f"The variance of the slope of '{term}' is not positive. The model may fit exactly or "
            "have too few units: use fewer terms or factors, or another `vcov`."
        )
    errors = np.sqrt(variances)
    ratios = slopes / errors
    tail = ndtr(-np.abs(ratios)) if np.isinf(df) else stdtr(df, -np.abs(ratios))
    critical = ndtri((1 + level) / 2) if np.isinf(df) else stdtrit(df, (1 + level) / 2)
    fields = {
        "std_error": (errors, "standard errors"),
        "statistic": (ratios, "t-ratios"),
        "p_value": (2 * tail, "two-sided p-values for a slope of zero"),
        "conf_low": (slopes - critical * errors, "lower ends of the confidence intervals"),
        "conf_high": (slopes + critical * errors, "upper ends of the confidence intervals"),
    }
    dims = " ".join(map(str, result["estimate"].dims))
    added: Fields = {name: (dims, *field) for name, field in fields.items()}
    result = extended(result, level=("", level, "the confidence level"), **added)
    exact = "The model fits almost exactly, so its standard errors are mostly rounding error."
    return annotate(result, warnings=[exact] if fits_exactly(result) else [])

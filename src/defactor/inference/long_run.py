"""Long-run effects of a dynamic model, with delta-method errors."""

import numpy as np
import xarray as xr

from defactor.labelled import annotate, extended, text
from defactor.model.terms import Terms


def with_long_run(result: xr.Dataset, terms: Terms) -> xr.Dataset:
    """Adds (sum of a regressor's slopes) / (1 - sum of the outcome's) to a corrected estimate."""
    origin, lag, own = terms.lag_of, terms.lag, terms.own_lags
    if (terms.past & ~own).any():
        note = "Long-run effects are withheld: a term holds the outcome's past but is no plain lag."
        return annotate(result, notes=[note])
    if not own.any():
        return result
    slopes = result["estimate"].values
    polynomial = np.zeros(lag[own].max() + 1)
    polynomial[0], polynomial[lag[own]] = 1.0, -slopes[own]
    root = np.abs(np.roots(polynomial)).max()
    result = extended(result, largest_root=("", root, "largest modulus of the lag dynamics"))
    if root >= 1:
        warning = (
            f"The lag polynomial is unstable (largest root {root:.3f}, not below 1), so long-run "
            "effects are withheld. Trending levels often cause this: consider differences."
        )
        return annotate(result, warnings=[warning])
    names = list(dict.fromkeys(origin[~own]))
    members = (origin == text(names)[:, None]).astype(float)
    gap = 1 - slopes[own].sum()
    effects = members @ slopes / gap
    gradient = (members + effects[:, None] * own) / gap
    errors = np.sqrt(np.einsum("jk,kl,jl->j", gradient, result["vcov"].values, gradient))
    return extended(
        result,
        coords={"regressor": ("regressor", text(names), "regressor, with all its lags")},
        long_run=("regressor", effects, "long-run effects"),
        long_run_std_error=("regressor", errors, "their delta-method standard errors"),
    )

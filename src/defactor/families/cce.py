"""Common correlated effects: the steps that the pooled and the mean-group form share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from defactor.formula.evaluate import shift
from defactor.labelled import labelled, text
from defactor.model.checks import require_identified
from defactor.model.effects import pass_through
from defactor.numerics.averages import proxy_basis, scaled_averages
from defactor.numerics.projection import Annihilator
from defactor.numerics.regression import squares, unit_least_squares
from defactor.vocabulary import Array


def keep_raw(design: xr.Dataset) -> xr.Dataset:
    reason = "each unit's regression has its own constant and the averages of the raw data"
    return pass_through(design, reason)


def averages(
    design: xr.Dataset,
    demeaned: xr.Dataset,
    terms: Array,
    observed: Array,
    lags: tuple[int, int] = (0, 0),
    **fields: Any,
) -> xr.Dataset:
    """Period means of y and of the chosen terms over the `observed` cells, and their lags."""
    x = design["x"].values
    stack = np.concatenate([design["y"].values[None], x if terms.all() else x[terms]])
    means, spreads = scaled_averages(stack, observed)
    names = [design.attrs["outcome"], *design["term"].values[terms]]
    wanted = [(j, lag) for j in range(len(names)) for lag in range(lags[j > 0] + 1)]
    kept = np.isin(design["period"].values, demeaned["period"].values)
    labels = [f"lag({names[j]}, {lag})" if lag else names[j] for j, lag in wanted]
    return labelled(
        demeaned,
        coords={"average": ("average", text(labels), "the term that is averaged")},
        n_factors=("", 0, "the number of latent factors: averages stand in for them"),
        averages=(
            "average time",
            [shift(means[j], lag)[kept] for j, lag in wanted],
            "cross-section averages",
        ),
        average_scale=("average", [spreads[j] for j, _ in wanted], "pooled sd of the term"),
        **fields,
    )


@dataclass(frozen=True)
class UnitFits:
    y: Array
    x: Array
    slopes: Array
    grams: Array
    parameters: int


def fit_units(data: xr.Dataset, counts: xr.Dataset, sample: Array) -> UnitFits:
    """Each unit's regression on its cells of `sample`, after a constant and the averages."""
    periods = np.asarray(sample.any(axis=0))
    common = data["observed"].values
    proxies = np.concatenate([counts["averages"].values, common])[:, periods]
    scales = np.append(counts["average_scale"].values, common.std(axis=1))
    basis = np.zeros((len(periods), 0))
    if periods.any():
        seen = proxy_basis(proxies, scales)
        basis = np.zeros((len(periods), seen.shape[1]))
        basis[periods] = seen
    annihilate = Annihilator(sample, basis)
    y, x = (data[n].values if sample.all() else np.where(sample, data[n].values, 0) for n in "yx")
    before = squares(x)
    y, x = annihilate(y), annihilate(x)
    slopes, grams = unit_least_squares(y, x, before, sample.sum(axis=1) - basis.shape[1])
    parameters = len(x) + basis.shape[1]
    if (sample.sum(axis=1) > parameters).sum() >= 2:
        when = "once the unit constants and the averages are removed"
        require_identified(grams.sum(axis=0), data, when, 1e-8 * before.sum(axis=1))
    return UnitFits(y, x, slopes, grams, parameters)

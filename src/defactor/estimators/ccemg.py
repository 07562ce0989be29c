"""The common correlated effects mean group: static (Pesaran 2006) or dynamic (Chudik and Pesaran
2015), with the half-panel jackknife as in Norkute et al. (2021), equations 38 and 40."""

from typing import Literal

import numpy as np
import xarray as xr

from defactor.errors import DefactorError, counted
from defactor.families import citations
from defactor.families.cce import averages, fit_units, keep_raw
from defactor.families.mean_group import average, mean_of, mean_scores, unit_estimate, unit_needs
from defactor.inference.sandwich import summed_squares
from defactor.inference.scores import Corrected, final_details
from defactor.labelled import extended
from defactor.model.checks import warn_of_dropped
from defactor.model.estimator import Estimator, Traits
from defactor.model.fields import sample_fields
from defactor.model.sample import Sample
from defactor.model.terms import Terms
from defactor.numerics.regression import integer_root
from defactor.vocabulary import Array


def proxies(
    design: xr.Dataset, demeaned: xr.Dataset, *, py: int | None = None, px: int = 0
) -> xr.Dataset:
    roles = Terms.of(design)
    terms, observed = ~roles.past, design["sample"].values
    if roles.dynamic:
        terms = terms & (roles.lag == 0)
        observed = ~np.isnan(design["y"].values + design["x"].values[terms].sum(axis=0))
    supplied = observed.any(axis=0)
    if py is None:
        py = integer_root(int(supplied.sum()), 3) if roles.dynamic else 0
    if max(py, px) >= supplied.sum():
        raise DefactorError(f"`py` and `px` must be below the {supplied.sum()} periods supplied.")
    depth = max(py, px, roles.lag.max() if roles.dynamic else 0, int(roles.dynamic))
    return averages(
        design,
        demeaned,
        terms,
        observed,
        (py, px),
        py=("", py, "lags of the outcome's average"),
        px=("", px, "lags of the regressors' averages"),
        lost_periods=("", depth, "periods that lags take from the start of a sample"),
    )


def estimate(demeaned: xr.Dataset, counts: xr.Dataset) -> xr.Dataset:
    sample = _sample(demeaned, counts)
    notes = []
    if lost := demeaned["sample"].values.sum() - sample.sum():
        notes.append(f"{counted(lost, 'more cell')} went to the lags of the averages.")
    fits = fit_units(demeaned, counts, sample)
    dropped = warn_of_dropped(demeaned, ~np.isnan(fits.slopes[:, 0]), unit_needs(fits.parameters))
    data = extended(demeaned, sample=("unit time", sample, "cells with every lag of the averages"))
    return unit_estimate(data, fits.slopes, fits.y, fits.x, dropped, notes)


def correct(
    demeaned: xr.Dataset,
    counts: xr.Dataset,
    estimate: xr.Dataset,
    *,
    bias: Literal["none", "jackknife"] = "none",
) -> Corrected:
    if bias == "none":
        return average(estimate)
    data = demeaned
    if estimate.sizes["dropped"]:
        data = data.sel(unit=estimate["unit"].values)
    sample, full = estimate["sample"].values, estimate["unit_slopes"].values
    halves = [fit_units(data, counts, half) for half in _halves(sample, counts, data)]
    slopes = 2 * full - (halves[0].slopes + halves[1].slopes) / 2
    usable = ~np.isnan(slopes[:, 0])
    reason = f"{unit_needs(halves[0].parameters)}, in both halves of the jackknife"
    warnings = warn_of_dropped(data, usable, reason)
    details = final_details(
        estimate,
        warnings=warnings,
        unit_slopes_corrected=("unit term", slopes, "jackknifed unit slopes; NaN if dropped"),
        std_error_uncorrected=(
            "term",
            summed_squares(mean_scores(full[usable])).errors,
            "standard errors from the same units' uncorrected slopes, as in the paper's tables",
        ),
        **sample_fields(sample & usable[:, None]),
    )
    return mean_of(slopes[usable], Sample.of(estimate).among(usable), details)


def _sample(data: xr.Dataset, counts: xr.Dataset) -> Array:
    return data["sample"].values & ~np.isnan(counts["averages"].values).any(axis=0)


def _halves(sample: Array, counts: xr.Dataset, data: xr.Dataset) -> tuple[Array, Array]:
    """Each unit's span, lag periods included, cut in two; each half loses its own lag periods."""
    period, lost = data["period"].values, int(counts["lost_periods"].values)
    first = period[sample.argmax(axis=1)] - lost
    last = period[::-1][sample[:, ::-1].argmax(axis=1)]
    cut = (first + (last - first + 1) // 2)[:, None]
    return sample & (period < cut), sample & (period >= cut + lost)


ESTIMATOR = Estimator(
    title="Common correlated effects mean group",
    references=(
        citations.PESARAN,
        "Chudik, A. and Pesaran, M. H. (2015). Common correlated effects estimation of "
        "heterogeneous dynamic panel data models with weakly exogenous regressors. "
        "Journal of Econometrics 188(2), 393-420.",
    ),
    traits=Traits("by unit", "averages", dynamics=True, hands_over=("spread",)),
    demean=keep_raw,
    factors=proxies,
    estimate=estimate,
    correct=correct,
    vcov="pesaran",
    tests=("wald", "cd"),
    defaults={"effects": "unit", "factors": 0},
)

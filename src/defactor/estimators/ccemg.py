"""The common correlated effects mean group: static (Pesaran 2006) or dynamic (Chudik and Pesaran
2015), with the half-panel jackknife as in Norkute et al. (2021), equations 38 and 40."""

from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr

from defactor.errors import DefactorError, counted
from defactor.families import citations
from defactor.families.cce import (
    GapAverages,
    averages,
    compare_averages,
    fit_units,
    keep_raw,
    under_other_averages,
)
from defactor.families.mean_group import (
    average,
    fitted_units,
    mean_of,
    mean_scores,
    shares_of,
    unit_estimate,
    unit_needs,
)
from defactor.families.unit_rows import least_squares_rows
from defactor.inference.sandwich import summed_squares
from defactor.inference.scores import Corrected, final_details
from defactor.labelled import extended, values_of
from defactor.model.checks import warn_of_copies, warn_of_dropped
from defactor.model.dynamics import Dynamics
from defactor.model.estimator import Estimator, Traits
from defactor.model.fields import sample_fields
from defactor.model.sample import Sample
from defactor.model.terms import Terms
from defactor.model.weights import unit_shares
from defactor.numerics.regression import integer_root
from defactor.vocabulary import Array


def proxies(
    design: xr.Dataset,
    demeaned: xr.Dataset,
    *,
    py: int | None = None,
    px: int = 0,
    gap_averages: GapAverages = "raw",
) -> xr.Dataset:
    terms, base = Terms.of(design), values_of(design, "sample")
    current, further = np.ones_like(terms.past), np.zeros_like(terms.past)
    # The change of v reaches a period further back than v does.
    differenced = terms.dynamic and Dynamics.of(design).error_correction
    warnings = []
    if terms.dynamic:
        current = terms.current
        covered = np.isin(terms.lag_of, terms.names[current]) & (terms.lag <= px)
        further = ~(terms.own_lags | covered)
        y, x, copy_of = values_of(design, "y"), values_of(design, "x"), Dynamics.of(design).copy_of
        base = ~np.isnan(y + x[current].sum(axis=0))
        if px or (base == np.isnan(y + x[current & (copy_of == "")].sum(axis=0))).any():
            warnings = warn_of_copies(terms, copy_of, "average and sample")
    supplied = int(base.any(axis=0).sum())
    if terms.dynamic and "kept" in design:
        # Like other lags, those of the averages may reach into periods that `sample` leaves out.
        kept = values_of(design, "kept")
        supplied = int((base & kept).any(axis=0).sum())
        base = base & (kept | np.outer(kept.any(axis=1), ~kept.any(axis=0)))
    if py is None:
        py = integer_root(supplied + differenced, 3) - differenced if terms.dynamic else 0
    if max(py, px) >= supplied:
        raise DefactorError(f"`py` and `px` must be below the {supplied} periods supplied.")
    reach = terms.lag + differenced * terms.own_lags
    depth = max(py + differenced, px, max(reach.max(), 1) if terms.dynamic else 0)
    lags = {0: py} | {
        j + 1: px * int(current[j]) for j in np.flatnonzero(current | further).tolist()
    }
    return averages(
        design,
        demeaned,
        lags,
        base,
        gap_averages,
        warnings=warnings,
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
    dropped = warn_of_dropped(demeaned, fits.usable, unit_needs(fits.parameters))
    data = extended(demeaned, sample=("unit time", sample, "cells with every lag of the averages"))

    def mean_slopes(other: xr.Dataset) -> Array:
        refits = fit_units(demeaned, other, sample)
        warn_of_dropped(demeaned, refits.usable, "")
        usable = refits.usable
        return np.average(refits.slopes[usable], 0, unit_shares(demeaned)[usable])

    other = under_other_averages(counts, mean_slopes)
    return unit_estimate(data, fits.slopes, fits.y, fits.x, dropped, notes, **other)


def correct(
    demeaned: xr.Dataset,
    counts: xr.Dataset,
    estimate: xr.Dataset,
    *,
    bias: Literal["none", "jackknife"] = "none",
) -> Corrected:
    review = compare_averages(counts, estimate)
    if bias == "none":
        return replace(average(estimate), review=review)
    data = demeaned
    if estimate.sizes["dropped"]:
        data = data.sel(unit=estimate["unit"].values)
    sample, full = estimate["sample"].values, estimate["unit_slopes"].values
    halves = [fit_units(data, counts, half) for half in _halves(sample, counts, data)]
    slopes = 2 * full - (halves[0].slopes + halves[1].slopes) / 2
    usable = fitted_units(slopes)
    reason = f"{unit_needs(halves[0].parameters)}, in both halves of the jackknife"
    warnings = warn_of_dropped(data, usable, reason)
    shares = shares_of(estimate)[usable]
    details = final_details(
        estimate,
        warnings=warnings,
        unit_slopes_corrected=("unit term", slopes, "jackknifed unit slopes; NaN if dropped"),
        std_error_uncorrected=(
            "term",
            summed_squares(mean_scores(full[usable], shares)).errors,
            "standard errors from the same units' uncorrected slopes, as in the paper's tables",
        ),
        **sample_fields(sample & usable[:, None]),
    )
    final = mean_of(slopes[usable], shares, Sample.of(estimate).among(usable), details)
    return replace(final, review=review)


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
    traits=Traits(
        "by unit", "averages", dynamics=True, weights="unit", hands_over=("spread", "refits")
    ),
    demean=keep_raw,
    factors=proxies,
    estimate=estimate,
    correct=correct,
    unit_rows=least_squares_rows,
    hold=lambda counts, given: {"py": int(values_of(counts, "py"))},
    vcov="pesaran",
    tests=("wald", "cd"),
    defaults={"effects": "unit", "factors": 0},
)

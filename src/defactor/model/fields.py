"""The variables that every estimate and every corrected estimate holds."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from defactor.labelled import Fields, labelled
from defactor.model.sample import masked
from defactor.vocabulary import Array


def sample_fields(sample: Array) -> Fields:
    return {
        "sample": ("unit time", sample, "whether the cell was used"),
        "n_units": ("", sample.any(axis=1).sum(), "the number of units used"),
        "n_periods": ("", sample.any(axis=0).sum(), "the number of periods used"),
        "n_obs": ("", sample.sum(), "the number of cells used"),
    }


def fit_fields(slopes: Array, residuals: Array, sample: Array) -> Fields:
    """`residuals` are 0 outside the sample."""
    return {
        "uncorrected": ("term", slopes, "slopes before any bias correction"),
        "residuals": ("unit time", masked(residuals, sample), "residuals at those slopes"),
        "ssr": ("", np.vdot(residuals, residuals), "the sum of squared residuals"),
        **sample_fields(sample),
    }


def factor_fields(factors: Array, loadings: Array) -> Fields:
    return {
        "factors": ("time factor", factors, "estimated factors, with F'F / T = I"),
        "loadings": ("unit factor", loadings, "estimated loadings"),
    }


def corrected(
    like: xr.Dataset,
    slopes: Array,
    vcov: Array,
    df: float = np.inf,
    warnings: Iterable[str] = (),
    notes: Iterable[str] = (),
    **fields: Any,
) -> xr.Dataset:
    """Final slopes and their variance; a leading axis, if any, is the quantile."""
    lead = "quantile " * (slopes.ndim - 1)
    return labelled(
        like,
        warnings=warnings,
        notes=notes,
        estimate=(f"{lead}term", slopes, "the final slopes"),
        vcov=(f"{lead}term term_2", (vcov + vcov.swapaxes(-1, -2)) / 2, "their covariance"),
        df=("", float(df), "degrees of freedom of the t-ratios; infinite for the normal"),
        **fields,
    )

"""The variables that every estimate artifact holds."""

import numpy as np

from defactor.artifact import Artifact, Fields, values_of
from defactor.model.sample import masked
from defactor.typedefs import Array


def sample_fields(sample: Array) -> Fields:
    """Return the sample and its numbers of units, periods and observations as fields."""
    return {
        "sample": ("unit time", sample, "whether the cell was used"),
        "n_units": ("", sample.any(axis=1).sum(), "the number of units used"),
        "n_periods": ("", sample.any(axis=0).sum(), "the number of periods used"),
        "n_obs": ("", sample.sum(), "the number of cells used"),
    }


def fit_fields(slopes: Array, residuals: Array, sample: Array, root: Array | None = None) -> Fields:
    """Return the fields that every `estimate` function must store.

    Parameters
    ----------
    slopes : ndarray of shape (term,)
        The estimates before any bias correction.
    residuals : ndarray of shape (unit, time)
        The residuals at those slopes, with 0 outside the sample.
    sample : ndarray of bool, of shape (unit, time)
        Which observations were used.
    root : ndarray, optional
        The square roots of the weights, if the residuals have been multiplied by them.
    """
    own = residuals if root is None else residuals / root
    return {
        "uncorrected": ("term", slopes, "slopes before any bias correction"),
        "residuals": ("unit time", masked(own, sample), "residuals at those slopes"),
        "ssr": ("", np.vdot(residuals, residuals), "the sum of squared residuals"),
        **sample_fields(sample),
    }


def factor_fields(factors: Array, loadings: Array) -> Fields:
    """Return the (time, factor) factors and the (unit, factor) loadings as fields."""
    return {
        "factors": ("time factor", factors, "estimated factors, with F'F / T = I"),
        "loadings": ("unit factor", loadings, "estimated loadings"),
    }


def slopes_in_unit(estimate: Artifact) -> Array:
    """Return the (unit, term) slopes behind each unit's residuals: its own, unless pooled."""
    return values_of(estimate, "slopes_in_unit" if "slopes_in_unit" in estimate else "unit_slopes")

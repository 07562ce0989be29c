"""Observation weights. They are Stata's aweight or pweight, and never frequencies."""

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import DefactorError, listing
from defactor.typedefs import Array


def by_observation(data: Artifact) -> bool:
    """Return whether the weights vary within a unit, so that each observation has its own."""
    return "weights" in data and data.variables["weights"].ndim == 2


def require_unit_weights(data: Artifact, method: str, written: str) -> None:
    """Refuse weights that vary within a unit. `written` is the option's value, for the message."""
    if by_observation(data):
        varies = varies_in_units(values_of(data, "weights"), values_of(data, "sample"))
        raise varying_weights(method, values_of(data, "unit")[varies], written)


def root_weights(data: Artifact) -> Array | None:
    """Return the square roots of the weights, which are scaled to a mean of 1; None without
    weights.

    The shape is (unit, 1), or (unit, time) with 1 outside the sample.
    """
    if "weights" not in data:
        return None
    weights = values_of(data, "weights")
    if not by_observation(data):
        return np.sqrt(weights / weights.mean())[:, None]
    sample = values_of(data, "sample")
    return np.sqrt(np.where(sample, weights / weights[sample].mean(), 1.0))


def scaled(values: Array, data: Artifact) -> Array:
    """Multiply by the roots of any weights, so that least squares on the result is weighted."""
    return values if (root := root_weights(data)) is None else values * root


def unit_shares(data: Artifact) -> Array:
    """Return each unit's share of the weights, which is 1 / N without any."""
    if "weights" not in data:
        return np.full(data.sizes["unit"], 1 / data.sizes["unit"])
    weights = values_of(data, "weights")
    totals = np.nansum(weights, axis=1) if by_observation(data) else weights
    return totals / totals.sum()


def varies_in_units(values: Array, mask: Array) -> Array:
    """Return, for each unit, whether the values differ among its observations."""
    own = np.where(mask, values, np.nan)
    highest = np.fmax.reduce(own, axis=1)
    return np.asarray(highest - np.fmin.reduce(own, axis=1) > 1e-9 * highest)


def varying_weights(method: str, units: Array, written: str) -> DefactorError:
    """Return the error for weights that vary within these units."""
    where = f"unit {listing(units, 3)}" if len(units) else "a unit"
    return DefactorError(
        f"{method} needs one weight for each unit, but {written} varies within {where}. Use its "
        f"mean there: `mean({written})`."
    )

"""Reads the options `weights` and `average_weights` into the design."""

import re

import numpy as np

from defactor.artifact import values_of
from defactor.errors import DefactorError, counted, listing
from defactor.messages import Rank, WarningMessage
from defactor.model.design.builder import DesignBuilder
from defactor.model.weights import varies_in_units, varying_weights
from defactor.typedefs import Array

_MEAN = re.compile(r"\s*mean\((.*)\)\s*", re.DOTALL)


def weigh(builder: DesignBuilder, sample: Array, *, weights: str) -> Array:
    """Store the weights in the design, and return the observations that have a positive one."""
    values = _evaluate(builder, sample, weights, "weights")
    varies = varies_in_units(values, sample)
    kept = sample & (values > 0)
    gone = sample.any(axis=1) & ~kept.any(axis=1)
    if not kept.any():
        raise DefactorError(f"`weights: {weights}` is 0 or missing in every cell. Check it.")
    if (kept.sum(axis=1) <= 1).all() and (sample.sum(axis=1) > 1).any():
        raise DefactorError(
            f"`weights: {weights}` is positive in only one period of each unit, so no panel is "
            "left. To weight all of a unit's periods by that value, write `weights: "
            f"mean({weights})`."
        )
    if gone.any():
        names = listing(values_of(builder.panel, "unit")[gone], 30)
        builder.warnings.append(
            WarningMessage(
                "zero_weight_units",
                Rank.OTHER,
                f"Dropped {counted(gone.sum(), 'unit')} whose weight is 0 or missing: {names}.",
            )
        )
    if (lost := sample & ~kept & ~np.c_[gone]).any():
        builder.losses.append(
            WarningMessage(
                "lost_observations",
                Rank.LOSS,
                f"{counted(lost.sum(), 'cell')} whose weight is 0 or missing went too "
                f"(first: {builder.first(lost)}).",
            )
        )
    description = f"the weights, {weights}"
    if varies.any():
        builder.fields["weights"] = ("unit time", np.where(kept, values, np.nan), description)
    else:
        builder.fields["weights"] = ("unit", np.where(kept, values, 0.0).max(axis=1), description)
    return kept


def weigh_averages(builder: DesignBuilder, sample: Array, *, average_weights: str) -> Array:
    """Store each unit's weight in the cross-section averages. The sample stays as it is."""
    values = _evaluate(builder, sample, average_weights, "average_weights")
    units = values_of(builder.panel, "unit")
    if (varies := varies_in_units(values, sample)).any():
        raise varying_weights("`average_weights`", units[varies], average_weights)
    # A unit outside the sample may still be averaged, as in a dynamic model.
    own = np.fmax.reduce(np.where(sample | ~sample.any(axis=1, keepdims=True), values, 0.0), axis=1)
    own = np.where(own > 0, own, 0.0)
    if not own[sample.any(axis=1)].any():
        raise DefactorError(f"`average_weights: {average_weights}` is 0 or missing in every cell.")
    if (unweighted := sample.any(axis=1) & (own == 0)).any():
        builder.warnings.append(
            WarningMessage(
                "units_outside_averages",
                Rank.OTHER,
                f"The averages leave out {counted(unweighted.sum(), 'unit')} whose weight in them "
                f"is 0 or missing: {listing(units[unweighted], 30)}.",
            )
        )
    builder.fields["average_weights"] = ("unit", own, f"weights in the averages, {average_weights}")
    return sample


def _evaluate(builder: DesignBuilder, sample: Array, written: str, option: str) -> Array:
    """Return the (unit, time) values of an option that gives weights, or refuse invalid ones."""
    inner = _MEAN.fullmatch(written)
    try:
        expression = builder.evaluator.read(inner[1].strip() if inner else written)
        builder.evaluator.require_numbers(expression)
        values = builder.evaluator.evaluate(expression)
        undefined = np.isnan(values) & ~builder.evaluator.lacking(expression, lags=False)
        undefined &= ~builder.evaluator.lacking(expression, lags=True)
    except DefactorError as error:
        raise DefactorError(f"`{option}`: {error}") from None
    rows = (
        values_of(builder.panel, "present") & sample.any(axis=1, keepdims=True) if inner else sample
    )
    if (bad := rows & ((values < 0) | (values > 1e100) | undefined)).any():
        raise DefactorError(
            f"`{option}: {written}` is negative, infinite or undefined ({builder.first(bad)}). "
            "Correct it, or list a code for missing values under `missing`."
        )
    if not inner:
        return values
    seen = ~np.isnan(values) & values_of(builder.panel, "present")
    means = np.where(seen, values, 0.0).sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
    return np.broadcast_to(means[:, None], values.shape)

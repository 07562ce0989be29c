"""Recursive mean adjustment: each series minus the unit's mean of it over the earlier periods."""

import numpy as np

from defactor.artifact import Artifact, Fields, extended, values_of
from defactor.errors import DefactorError
from defactor.formula.evaluate import shift
from defactor.model.dynamics import Dynamics
from defactor.model.terms import Terms, has_instruments
from defactor.numerics.averages import earlier_means
from defactor.typedefs import Array


def recursively_adjusted(design: Artifact) -> Artifact:
    """Return the adjusted design, in which every lag of a series loses the same earlier mean."""
    terms = Terms.of(design)
    for applies, obstacle in (
        (not terms.own_lags.any(), "needs a plain lag of the outcome"),
        ((terms.past & ~terms.own_lags).any(), "needs the outcome's past to enter by plain lags"),
        (design.sizes["observed_factor"], "does not go with `observed_factors`"),
        (has_instruments(design), "does not go with `instruments`"),
    ):
        if applies:
            raise DefactorError(
                f"`bias: recursive` {obstacle}. Change that, or use `bias: jackknife`."
            )
    y, x = values_of(design, "y"), values_of(design, "x")
    means = dict(zip(terms.names, earlier_means(x), strict=True)) | {
        terms.outcome: earlier_means(y)
    }
    adjusted = _less(x, np.array([means[origin] for origin in terms.lag_of]))
    for j in np.flatnonzero(terms.own_lags):  # a ready-made lag may have its own scale and level
        scale = Dynamics.of(design).terms[j, terms.lag[j]]
        offset = x[j] - scale * shift(y, terms.lag[j])
        level = np.nansum(offset, axis=1) / np.maximum((~np.isnan(offset)).sum(axis=1), 1)
        adjusted[j] = _less(x[j], level[:, None] + scale * means[terms.outcome])
    y = _less(y, means[terms.outcome])
    sample = values_of(design, "sample") & ~np.isnan(y + adjusted.sum(axis=0))
    fields: Fields = {
        "y": ("unit time", y, "the outcome, less its earlier mean"),
        "x": ("term unit time", adjusted, "the regressors, less their earlier means"),
        "sample": ("unit time", sample, "whether the cell has everything that the model needs"),
    }
    if "listed" in design.sizes:
        listed = values_of(design, "listed_values")
        listed = _less(listed, earlier_means(listed))
        fields["listed_values"] = ("listed unit time", listed, "adjusted")
    return extended(design, **fields)


def _less(values: Array, means: Array) -> Array:
    """Subtract the means, and set to 0 any rounding error that checks would take for variation."""
    left = values - means
    return np.where(np.abs(left) <= 1e-12 * np.abs(values), 0.0, left)

"""A fit's variables before demeaning, for the tests that need the factors left in."""

from dataclasses import dataclass

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import NotApplicableError, listing
from defactor.model.diagnostic import Need
from defactor.model.estimator import Traits
from defactor.model.fields import slopes_in_unit
from defactor.model.sample import Sample, on_sample
from defactor.model.terms import Terms
from defactor.numerics.projection import orthonormal, remove_effects
from defactor.numerics.regression import unit_fitted
from defactor.typedefs import Array, Deterministic

AFTER_FACTORS = Need(
    lambda traits: (
        traits.linear_mean
        and not (traits.instruments or traits.long_run)
        and (traits.removes == "averages" or (traits.removes == "factors" and not traits.dynamics))
    ),
    "It follows a least-squares fit that allows for factors: ccep, ccemg, bai or pc.",
)


def require_exogenous(terms: Terms) -> None:
    """Refuse a model with an endogenous regressor."""
    if terms.endogenous.any():
        raise NotApplicableError(
            f"It fits slopes by least squares, but {listing(terms.names[terms.endogenous])} is "
            "endogenous. Run it on a model without `instruments`."
        )


def note_on_ignored(design: Artifact, corrected: Artifact) -> str:
    """Return a sentence saying that the test ignores any weights and clusters of the fit."""
    names = [name for name in ("weights", "average_weights") if name in design]
    if "cluster" in corrected.attrs:
        names.append("cluster")
    ignored = " and ".join(f"`{name}`" for name in names)
    return f"It ignores {ignored}: it takes the units as independent and alike." if names else ""


@dataclass(frozen=True)
class Levels:
    """The outcome and the regressors before demeaning, on the fit's sample and 0 outside it."""

    sample: Sample
    y: Array
    x: Array
    observed: Array  # (time, observed factor)

    @classmethod
    def of(cls, design: Artifact, estimate: Artifact) -> "Levels":
        """Take the variables from the design. The fit must report the design's own terms."""
        if not np.array_equal(values_of(design, "term"), values_of(estimate, "term")):
            raise NotApplicableError("This estimator's slopes are not those of the formula.")
        sample = Sample.of(estimate)
        periods = np.isin(values_of(design, "period"), sample.period)
        y, x = (on_sample(design, estimate, name) for name in "yx")
        return cls(sample, y, x, values_of(design, "observed").T[periods])

    def errors(self, traits: Traits, estimate: Artifact) -> Array:
        """Return y - Xb at the uncorrected slopes, which are each unit's own after a mean group."""
        by_unit = traits.slopes == "by unit"
        slopes = slopes_in_unit(estimate) if by_unit else values_of(estimate, "uncorrected")
        slopes = np.broadcast_to(slopes, (len(self.y), len(self.x)))
        return self.y - unit_fitted(self.x, slopes)

    def has_trend(self, deterministic: Deterministic) -> bool:
        """Return whether the observed factors include a trend. If so, the test must have one."""
        known = np.column_stack([np.ones(len(self.observed)), self.observed])
        with_trend = np.column_stack([known, self.sample.period])
        trending = orthonormal(with_trend).shape[1] == orthonormal(known).shape[1]
        if trending and deterministic != "trend":
            raise NotApplicableError(
                "The model has unit trends, so it needs `deterministic: trend`."
            )
        return trending

    def remove_observed_factors(self, stack: Array) -> Array:
        """Return the residuals of a stack on each unit's constant and the observed factors."""
        return remove_effects(stack, self.sample.mask, "unit", self.observed)

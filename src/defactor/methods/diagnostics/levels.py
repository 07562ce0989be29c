"""A fit's raw variables, for the tests that leave its factors in."""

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
    if terms.endogenous.any():
        raise NotApplicableError(
            f"It fits slopes by least squares, but {listing(terms.names[terms.endogenous])} is "
            "endogenous. Run it on a model without `instruments`."
        )


def note_on_ignored(design: Artifact, corrected: Artifact) -> str:
    """For a test that would otherwise seem to be about the weighted or clustered fit."""
    names = [name for name in ("weights", "average_weights") if name in design]
    names += ["cluster"] * ("cluster" in corrected.attrs)
    ignored = " and ".join(f"`{name}`" for name in names)
    return f"It ignores {ignored}: it takes the units as independent and alike." * bool(names)


@dataclass(frozen=True)
class Levels:
    """On the fit's sample, with 0 outside it."""

    sample: Sample
    y: Array
    x: Array
    observed: Array  # (time, observed factor)

    @classmethod
    def of(cls, design: Artifact, estimate: Artifact) -> "Levels":
        if not np.array_equal(values_of(design, "term"), values_of(estimate, "term")):
            raise NotApplicableError("This estimator's slopes are not those of the formula.")
        sample = Sample.of(estimate)
        periods = np.isin(values_of(design, "period"), sample.period)
        y, x = (on_sample(design, estimate, name) for name in "yx")
        return cls(sample, y, x, values_of(design, "observed").T[periods])

    def errors(self, traits: Traits, estimate: Artifact) -> Array:
        """y - Xb at the uncorrected slopes, which are each unit's own after a mean group."""
        by_unit = traits.slopes == "by unit"
        slopes = slopes_in_unit(estimate) if by_unit else values_of(estimate, "uncorrected")
        slopes = np.broadcast_to(slopes, (len(self.y), len(self.x)))
        return self.y - unit_fitted(self.x, slopes)

    def has_trend(self, deterministic: Deterministic) -> bool:
        """Whether the observed factors hold a trend. If so, the test must have one too."""
        known = np.column_stack([np.ones(len(self.observed)), self.observed])
        with_trend = np.column_stack([known, self.sample.period])
        trending = orthonormal(with_trend).shape[1] == orthonormal(known).shape[1]
        if trending and deterministic != "trend":
            raise NotApplicableError(
                "The model has unit trends, so it needs `deterministic: trend`."
            )
        return trending

    def less_observed(self, stack: Array) -> Array:
        """Less each unit's constant and its loadings on the observed factors."""
        return remove_effects(stack, self.sample.cells, "unit", self.observed)

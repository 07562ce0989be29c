"""What a fit has estimated for each period, which decides how its residuals can be tested."""

from dataclasses import dataclass
from itertools import compress

from defactor.artifact import Artifact, values_of
from defactor.model.estimator import Traits
from defactor.model.terms import Terms
from defactor.numerics.projection import has_time_effects
from defactor.typedefs import Effects


@dataclass(frozen=True)
class Removed:
    """The time effects, cross-section averages and factors that a fit has removed."""

    time_effects: bool
    averages: int
    factors: int

    @classmethod
    def of(cls, traits: Traits, demeaned: Artifact, counts: Artifact) -> "Removed":
        """Read them from a fit's traits and artifacts."""
        return cls(
            removes_time_effects(demeaned),
            n_averages(traits, counts),
            0 if traits.removes == "averages" else int(values_of(counts, "n_factors")),
        )

    @property
    def names(self) -> list[str]:
        """The kinds that are present, in words."""
        present = (self.time_effects, self.averages, self.factors)
        return list(compress(("time effects", "cross-section averages", "factors"), present))


def removes_time_effects(demeaned: Artifact) -> bool:
    """Return whether the fit removes time effects, or something that acts as them."""
    effects = demeaned.attrs.get("fitted_effects", demeaned.attrs["effects"])
    return has_time_effects(effects) or has_period_dummies(demeaned) or "common_process" in demeaned


def additive_effects(traits: Traits, demeaned: Artifact) -> Effects:
    """Return the additive effects that the fit removes.

    A method that keeps the data raw gives each unit a constant, unless it has recorded otherwise.
    """
    raw = traits.removes in ("averages", "a common process") or traits.by_quantile
    effects: Effects = (
        demeaned.attrs.get("fitted_effects", "unit") if raw else demeaned.attrs["effects"]
    )
    return effects


def has_period_dummies(demeaned: Artifact) -> bool:
    """Return whether the formula has enough period dummies to act as time effects.

    The threshold is where they matter: m dummies move the mean of CD by -m / sqrt(2T).
    """
    count = int(Terms.of(demeaned).period_dummy.sum())
    return count > 1 and count**2 > demeaned.sizes["time"] / 2


def n_averages(traits: Traits, counts: Artifact) -> int:
    """Return the number of cross-section averages that the fit removes, which may be 0."""
    return counts.sizes.get("average", 0) if traits.removes == "averages" else 0

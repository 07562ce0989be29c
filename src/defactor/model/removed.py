"""What a fit has estimated period by period, which decides how its residuals can be tested."""

from dataclasses import dataclass
from itertools import compress

from defactor.artifact import Artifact, values_of
from defactor.model.estimator import Traits
from defactor.model.terms import Terms
from defactor.numerics.projection import has_time_effects
from defactor.typedefs import Effects


@dataclass(frozen=True)
class Removed:
    time_effects: bool
    averages: int
    factors: int

    @classmethod
    def of(cls, traits: Traits, demeaned: Artifact, counts: Artifact) -> "Removed":
        return cls(
            removes_time_effects(demeaned),
            n_averages(traits, counts),
            int(values_of(counts, "n_factors")) * (traits.removes != "averages"),
        )

    @property
    def names(self) -> list[str]:
        present = (self.time_effects, self.averages, self.factors)
        return list(compress(("time effects", "cross-section averages", "factors"), present))


def removes_time_effects(demeaned: Artifact) -> bool:
    effects = demeaned.attrs.get("fitted_effects", demeaned.attrs["effects"])
    return has_time_effects(effects) or has_period_dummies(demeaned) or "common_process" in demeaned


def additive_effects(traits: Traits, demeaned: Artifact) -> Effects:
    """A method that keeps the data raw gives each unit a constant, unless it says otherwise."""
    raw = traits.removes in ("averages", "a common process") or traits.by_quantile
    effects: Effects = (
        demeaned.attrs.get("fitted_effects", "unit") if raw else demeaned.attrs["effects"]
    )
    return effects


def has_period_dummies(demeaned: Artifact) -> bool:
    """Enough of them to act as time effects: m dummies move CD's mean by -m / sqrt(2T)."""
    count = int(Terms.of(demeaned).period_dummy.sum())
    return count > 1 and count**2 > demeaned.sizes["time"] / 2


def n_averages(traits: Traits, counts: Artifact) -> int:
    """An option can leave them all out."""
    return counts.sizes.get("average", 0) if traits.removes == "averages" else 0

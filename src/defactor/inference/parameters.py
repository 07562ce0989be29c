"""Counts a fit's parameters, for the small-sample factors of Stata and fixest."""

from dataclasses import dataclass

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import DefactorError
from defactor.model.estimator import Traits
from defactor.model.removed import additive_effects, n_averages
from defactor.model.sample import Sample
from defactor.numerics.projection import effects_rank, has_time_effects, has_unit_effects
from defactor.typedefs import Array, Effects


@dataclass(frozen=True)
class Parameters:
    """What a fit has estimated, from which its degrees of freedom follow."""

    mask: Array  # the sample
    slopes: int
    effects: Effects
    common: Array  # (time, series): the observed factors and averages, with unit loadings
    factors: int

    @classmethod
    def of(
        cls,
        traits: Traits,
        demeaned: Artifact,
        counts: Artifact,
        sample: Sample,
        pooled: Array | None = None,
    ) -> "Parameters":
        """Read the parameters from a fit. `pooled` marks the slopes that all units share."""
        common = values_of(demeaned, "observed")
        if n_averages(traits, counts):
            common = np.concatenate([common, values_of(counts, "averages")])
        used = sample.mask.any(axis=0)
        periods = np.isin(values_of(demeaned, "period"), sample.period[used])
        mask = sample.mask[sample.mask.any(axis=1)][:, used]
        if pooled is None:
            pooled = np.full(demeaned.sizes["term"], traits.slopes == "pooled")
        slopes = int(np.where(pooled, 1, len(mask)).sum())
        factors = int(values_of(counts, "n_factors")) if traits.removes == "factors" else 0
        return cls(mask, slopes, additive_effects(traits, demeaned), common[:, periods].T, factors)

    @property
    def rank(self) -> int:
        """The rank of the whole design, with r (N + T - r) for r factors."""
        kinds = has_unit_effects(self.effects) + has_time_effects(self.effects)
        latent = self.factors * (sum(self.mask.shape) - self.factors - kinds)
        return self.slopes + effects_rank(self.mask, self.effects, self.common) + latent

    def outside_clusters(self, *, of_units: bool, of_periods: bool) -> int:
        """Count the slopes, the constant and, if asked, the units' or periods' parameters."""
        n_units, n_periods = self.mask.shape
        by_unit = (n_units - 1) * has_unit_effects(self.effects)
        by_unit += n_units * (self.common.shape[1] + self.factors)
        by_period = (n_periods - 1) * has_time_effects(self.effects) + n_periods * self.factors
        return self.slopes + (self.effects != "none") + by_unit * of_units + by_period * of_periods

    def spare(self, count: int) -> int:
        """Return the observations minus `count` parameters, or refuse if none is left."""
        if (spare := int(self.mask.sum()) - count) <= 0:
            raise DefactorError(
                f"`small_sample` counts {count:,} parameters, but there are only "
                f"{self.mask.sum():,} cells. Remove the option, or use fewer terms or factors."
            )
        return spare

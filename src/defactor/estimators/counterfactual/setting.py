"""The data as arrays, and the rules by which units and periods leave the sample."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import DefactorError, counted, listing
from defactor.messages import Rank, WarningMessage
from defactor.model.sample import filled
from defactor.numerics.projection import has_time_effects, unit_basis
from defactor.typedefs import Array

ENOUGH_NEVER_TREATED = 20


@dataclass(frozen=True)
class Setting:
    """A panel with its treated and untreated observations. Masks shrink; the grid stays."""

    series: Array  # (1 + term, unit, time): y and then x, with 0 where they are missing
    known: Array  # (time, column): the constant and the observed factors
    time_effects: bool
    weights: Array  # by unit
    period: Array
    untreated: Array
    treated: Array
    never: Array  # by unit, whether it is never treated
    controls: str  # "never" or "untreated"
    clusters: Array | None

    @classmethod
    def of(cls, data: Artifact, controls: str | None) -> "Setting":
        """Read the setting from the raw data. `controls` of None asks for the default."""
        status, never = values_of(data, "treatment"), ~values_of(data, "ever_treated")
        if not (values_of(data, "sample") & (status == 1)).any():
            raise DefactorError(
                "No observation in the sample is treated. Check `treatment` or `adoption`, and "
                "`periods` and `sample`."
            )
        enough = never.sum() >= ENOUGH_NEVER_TREATED or 2 * never.sum() > len(never)
        weights = values_of(data, "weights") if "weights" in data else np.ones(len(never))
        return cls(
            np.concatenate([filled(data, "y")[None], filled(data, "x")]),
            unit_basis(data.attrs["effects"], values_of(data, "observed").T),
            has_time_effects(data.attrs["effects"]),
            weights / weights.mean(),
            values_of(data, "period"),
            values_of(data, "sample") & (status == 0),
            values_of(data, "sample") & (status == 1),
            never,
            controls or ("never" if enough else "untreated"),
            values_of(data, "cluster") if "cluster" in data else None,
        )

    @classmethod
    def settled(cls, data: Artifact, counts: Artifact) -> "Setting":
        """Read the setting on the sample that the factors stage has settled."""
        whole = cls.of(data, str(values_of(counts, "controls")))
        return whole.within(values_of(counts, "sample"))

    @property
    def sample(self) -> Array:
        """Both kinds of observation."""
        return np.asarray(self.untreated | self.treated)

    @cached_property
    def pool(self) -> Array:
        """The observations on which the model is fitted."""
        return self.untreated & self.never[:, None] if self.controls == "never" else self.untreated

    def within(self, kept: Array) -> "Setting":
        """Return the setting with only these observations."""
        return replace(self, untreated=self.untreated & kept, treated=self.treated & kept)

    def holding_out(self, chosen: Array) -> "Setting":
        """Return the untreated observations alone, with the `chosen` ones taken for treated."""
        return replace(self, untreated=self.untreated & ~chosen, treated=self.untreated & chosen)

    def fewest_untreated(self, count: int) -> int:
        """Return the untreated observations that a unit needs in a model with `count` factors."""
        return max(1, self.known.shape[1] + 2 * count)

    def usable(self, count: int, min_untreated: int = 0) -> "Setting":
        """Drop units and periods until the rest can carry a model with `count` factors."""
        least = np.maximum(self.fewest_untreated(count), min_untreated * ~self.never)
        found = self
        while True:
            units = found.untreated.sum(axis=1) >= least
            if self.controls == "never":
                units &= self.never | found.treated.any(axis=1)
            kept = units[:, None] & (found._n_controls(units) >= 2 + 2 * count)
            if not (found.sample & ~kept).any():
                return found
            found = found.within(kept)

    def _n_controls(self, units: Array) -> Array:
        """Return the number of these units, or of their clusters, in each period's pool."""
        pool = self.pool & units[:, None]
        if self.clusters is None:
            return np.asarray(pool.sum(axis=0))
        sums = np.zeros((self.clusters.max() + 1, pool.shape[1]))
        np.add.at(sums, self.clusters, pool)
        return np.asarray((sums > 0).sum(axis=0))

    def dealt(self, units: Array, most: int) -> list[Array]:
        """Deal the units of a mask into at most `most` sets, by their untreated variance."""
        positions = np.flatnonzero(units)
        variances = np.var(self.series[0, positions], axis=1, where=self.untreated[positions])
        ordered = positions[np.argsort(variances, kind="stable")]
        return [np.sort(ordered[start::most]) for start in range(min(most, len(ordered)))]


def describe_losses(before: Setting, after: Setting, data: Artifact) -> list[str]:
    """Return a phrase for each cause by which units or periods left the sample."""
    periods = before.sample.any(axis=0) & ~after.sample.any(axis=0)
    units = before.sample.any(axis=1) & ~after.sample.any(axis=1)
    always = units & ~before.untreated.any(axis=1)
    idle = units & ~before.never & ~before.treated[:, ~periods].any(axis=1) & ~always
    idle &= before.controls == "never"
    return [
        f"{counted(gone.sum(), noun)} ({cause}): {listing(values_of(data, axis)[gone], 20)}"
        for gone, noun, axis, cause in (
            (always, "unit", "unit", "always treated"),
            (units & ~always & ~idle, "unit", "unit", "too few untreated periods"),
            (idle, "unit", "unit", "no treated observation in the sample"),
            (periods, "period", "time", "too few controls"),
        )
        if gone.any()
    ]


def warn_of_losses(before: Setting, after: Setting, data: Artifact) -> list[WarningMessage]:
    """Warn of what has left the sample, or refuse a sample with no treated observation left."""
    losses = "; ".join(describe_losses(before, after, data))
    if not after.treated.any():
        other = ", or set `controls: untreated`" if before.controls == "never" else ""
        raise DefactorError(
            "No treated observation is left. Each needs untreated periods in its own unit, and "
            f"enough controls in its own period. Dropped {losses}. Use fewer `factors`{other}."
        )
    lost, total = before.treated.sum() - after.treated.sum(), before.treated.sum()
    consequence = (
        f"That loses {lost:,} of the {total:,} treated observations ({lost / total:.0%}), so "
        "`att` is the average effect in the others."
        if lost
        else "No treated observation is lost."
    )
    warning = WarningMessage("dropped_units", Rank.OTHER, f"Dropped {losses}. {consequence}")
    return [warning] if losses else []

"""The option `cluster`, which names groups of units, the periods, or both."""

from dataclasses import dataclass

import numpy as np

from defactor.artifact import Artifact, text, values_of
from defactor.errors import DefactorError, listing
from defactor.formula.evaluate import Evaluator
from defactor.formula.expression import Column
from defactor.messages import Rank, WarningMessage
from defactor.model.sample import Sample, locate
from defactor.typedefs import Array

FEWEST_CLUSTERS = 30
EQUAL_SLOPES = (
    "Errors clustered by period, and Driscoll and Kraay's, assume equal slopes in all units and "
    "little serial correlation."
)


@dataclass(frozen=True)
class Clusters:
    """The clusters of a variance. By default each unit is one."""

    by_units: bool = True  # by the units, or by groups of them
    by_time: bool = False
    groups: Array | None = None  # each unit's group, numbered from 0
    names: Array | None = None  # each group's name
    given: str = ""  # as the user wrote it; empty for the default

    def summed(self, values: Array, axis: int = 0) -> Array:
        """Sum the units' values within each group, along this axis."""
        if self.groups is None:
            return values
        order = np.argsort(self.groups, kind="stable")
        starts = np.flatnonzero(np.diff(self.groups[order], prepend=-1))
        return np.add.reduceat(values.take(order, axis), starts, axis)

    def count(self, sample: Sample) -> int:
        """Return the number of clusters; with two-way clustering, the smaller of the two."""
        across = len(sample.units if self.names is None else self.names)
        periods = int(sample.mask.any(axis=0).sum())
        if self.by_units and self.by_time:
            return min(across, periods)
        return across if self.by_units else periods


def find_clusters(panel: Artifact, sample: Sample, *, cluster: list[str]) -> Clusters:
    """Return the clusters that the option names, for the units in the sample."""
    evaluator, given = Evaluator(panel), " and ".join(cluster)
    try:
        found = list(dict.fromkeys(map(evaluator.read, cluster)))
    except DefactorError as error:
        raise DefactorError(f"`cluster`: {error}") from None
    across = [each for each in found if each != Column(evaluator.time_column)]
    by_time = len(across) < len(found)
    if len(across) > 1:
        raise DefactorError(
            f"`cluster` takes one column that groups the units, and the time column, not {given}. "
            "Keep the coarser grouping."
        )
    if not across or evaluator.is_key(across[0]):
        return Clusters(bool(across), by_time, given=given)
    places = (
        locate(labels, values_of(panel, axis))
        for axis, labels in (("unit", sample.units), ("time", sample.times))
    )
    codes = np.where(sample.mask, evaluator.codes(across[0])[np.ix_(*places)], np.nan)
    own = np.fmax.reduce(codes, axis=1)
    for failing, problem, remedy in (
        (np.isnan(own), "is missing for", "Fill it in, or list those under `exclude_units`"),
        (own > np.fmin.reduce(codes, axis=1), "varies within", "Give each unit one group"),
    ):
        if failing.any():
            units = listing(sample.units[failing], 5)
            raise DefactorError(
                f"The group of `cluster: {given}` {problem} unit {units}. {remedy}."
            )
    levels, groups = np.unique(own, return_inverse=True)
    if len(levels) < 2:
        raise DefactorError(f"`cluster: {given}` makes only one cluster. Use a finer grouping.")
    names = text(evaluator.label(across[0], code) for code in levels.tolist())
    return Clusters(True, by_time, groups, names, given)


def warn_if_few(count: int, noun: str, *, suggest: bool) -> list[WarningMessage]:
    """Warn if a variance rests on few clusters or periods. `suggest` advises `small_sample`."""
    advice = "Consider `small_sample: true`." if suggest else "Read the p-values with care."
    warning = WarningMessage(
        "errors_too_small",
        Rank.ADVICE if suggest else Rank.OTHER,
        f"With {count} {noun}, fewer than {FEWEST_CLUSTERS}, these standard errors tend to be too "
        f"small. {advice}",
    )
    return [warning] if count < FEWEST_CLUSTERS else []

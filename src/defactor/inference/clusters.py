"""The option `cluster`, which names groups of units, groups of periods, or both."""

from dataclasses import dataclass, replace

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
    period_groups: Array | None = None  # each period's group, unless each period is one

    def summed(self, values: Array, axis: int = 0) -> Array:
        """Sum the units' values within each group, along this axis."""
        return _summed(values, self.groups, axis)

    def summed_over_periods(self, values: Array) -> Array:
        """Sum the periods' values within each group of periods, along the last axis."""
        return _summed(values, self.period_groups, -1)

    def count(self, sample: Sample) -> int:
        """Return the number of clusters; with two-way clustering, the smaller of the two."""
        across = len(sample.units if self.names is None else self.names)
        periods = int((self.summed_over_periods(sample.mask.sum(axis=0)) > 0).sum())
        if self.by_units and self.by_time:
            return min(across, periods)
        return across if self.by_units else periods


def _summed(values: Array, groups: Array | None, axis: int) -> Array:
    if groups is None:
        return values
    order = np.argsort(groups, kind="stable")
    starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    return np.add.reduceat(values.take(order, axis), starts, axis)


def find_clusters(
    panel: Artifact, sample: Sample, *, cluster: list[str], define: dict[str, str] | None = None
) -> Clusters:
    """Return the clusters that the option names, for the units and periods in the sample."""
    evaluator, given = Evaluator(panel, define), " and ".join(cluster)
    try:
        found = list(dict.fromkeys(map(evaluator.read, cluster)))
    except DefactorError as error:
        raise DefactorError(f"`cluster`: {error}") from None
    parts = [Column(name) for name in evaluator.time_parts]
    if parts and set(parts) <= set(found):  # together they are the time column
        found = [*(each for each in found if each not in parts), Column(evaluator.time_column)]
    places = np.ix_(
        locate(sample.units, values_of(panel, "unit")),
        locate(sample.times, values_of(panel, "time")),
    )
    codes = {
        each: np.where(sample.mask, evaluator.codes(each)[places], np.nan)
        for each in found
        if not evaluator.is_key(each)
    }
    over_time = {
        each
        for each in found
        if each == Column(evaluator.time_column) or (each in codes and _groups_periods(codes[each]))
    }
    across = [each for each in found if each not in over_time]
    if max(len(across), len(over_time)) > 1:
        raise DefactorError(
            f"`cluster` takes one column that groups the units, and one that groups the periods, "
            f"not {given}. Keep the coarser grouping."
        )
    clusters = Clusters(bool(across), bool(over_time), given=given)
    for each in over_time & codes.keys():
        _, groups = _groups(codes[each].T, sample.mask.T, "period", sample.times, given)
        clusters = replace(clusters, period_groups=groups)
    for each in codes.keys() - over_time:
        levels, groups = _groups(codes[each], sample.mask, "unit", sample.units, given)
        names = text(evaluator.label(each, code) for code in levels.tolist())
        clusters = replace(clusters, groups=groups, names=names)
    return clusters


def _varies(codes: Array) -> Array:
    """Return a mask of the rows that hold more than one code."""
    return np.asarray(np.fmax.reduce(codes, axis=1) > np.fmin.reduce(codes, axis=1))


def _groups_periods(codes: Array) -> bool:
    """Return whether (unit, time) codes change over time, but are the same for all units."""
    return bool(_varies(codes).any() and not _varies(codes.T).any())


def _groups(codes: Array, mask: Array, noun: str, labels: Array, given: str) -> tuple[Array, Array]:
    """Return the distinct codes and each row's group, or refuse rows that do not have just one."""
    own = np.fmax.reduce(codes, axis=1)
    remove = "list those under `exclude_units`" if noun == "unit" else "leave those out"
    for failing, problem, remedy in (
        (np.isnan(own) & mask.any(axis=1), "is missing for", f"Fill it in, or {remove}"),
        (_varies(codes), "varies within", f"Give each {noun} one group"),
    ):
        if failing.any():
            raise DefactorError(
                f"The group of `cluster: {given}` {problem} {noun} {listing(labels[failing], 5)}. "
                f"{remedy}."
            )
    levels, groups = np.unique(np.nan_to_num(own, nan=np.nanmin(own)), return_inverse=True)
    if len(levels) < 2:
        raise DefactorError(f"`cluster: {given}` makes only one cluster. Use a finer grouping.")
    return levels, groups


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

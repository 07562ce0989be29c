"""Counts the instruments' factors and projects them out, with the conventions of xtivdfreg."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from defactor.artifact import Artifact, annotate, make_artifact, text, values_of
from defactor.errors import DefactorError, counted
from defactor.messages import Rank, WarningMessage
from defactor.methods.iv.instruments import Groups
from defactor.model.sample import filled, positions
from defactor.numerics.criteria import split_criterion, stand_in_note
from defactor.numerics.iv.defactoring import FactorSpace, LeastSquaresSpace, standardise
from defactor.numerics.projection import (
    Annihilator,
    has_time_effects,
    has_unit_effects,
    orthonormal,
    projected_grams,
    remove_common,
    remove_effects,
    unit_basis,
)
from defactor.numerics.regression import squares, unit_cross
from defactor.typedefs import Array

JOINT = "double defactoring"
UNSETTLED = (
    "Some least-squares factors were still moving at the limit of their steps, as a spare factor "
    "often is. They were projected out as they stood."
)


@dataclass
class FactorCounter:
    """Counts and extracts factors, and gathers the warnings that arise on the way."""

    data: Artifact
    zero: bool
    method: str
    warnings: list[WarningMessage] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    ed_finds_more: bool = False  # than `er` did, in any of its counts

    @property
    def by_least_squares(self) -> bool:
        """Whether the factors come from least squares, which only an unbalanced panel needs."""
        return self.method == "least_squares" and not values_of(self.data, "sample").all()

    def annotated(self, counts: Artifact) -> Artifact:
        """Return the counts with the messages, and with what later stages must know of them."""
        if self.ed_finds_more:
            counts.attrs["ed_finds_more"] = 1
        return annotate(counts, warnings=self.warnings, notes=list(dict.fromkeys(self.notes)))

    def space(self, stack: Array) -> FactorSpace:
        """Return the factor space of a (series, unit, time) stack on the sample."""
        data, effects = self.data, self.data.attrs["effects"]
        if self.by_least_squares:
            known = unit_basis(effects, values_of(data, "observed").T)
            sample = values_of(data, "sample")
            return LeastSquaresSpace(stack, sample, known, has_time_effects(effects))
        space = FactorSpace(stack, values_of(data, "sample"))
        message = WarningMessage(
            "unpaired_periods",
            Rank.OTHER,
            f"No unit is seen at both dates for {counted(space.unpaired, 'pair')} of periods; "
            "their covariance is taken as 0 in estimating the factors.",
        )
        if space.unpaired and message not in self.warnings:
            self.warnings.append(message)
        return space

    def count(self, spaces: list[FactorSpace], wanted: int | str, most: int, what: str) -> int:
        """Return a given count, or the largest that the criterion finds in any of the spaces."""
        needed = (wanted if isinstance(wanted, int) else most) + 1
        limit = max(min(space.rank(needed) for space in spaces) - 1, 0)
        if isinstance(wanted, int):
            if wanted > limit:
                raise DefactorError(
                    f"{counted(wanted, 'factor')} are too many for {what}: nothing would be left. "
                    f"Use at most {limit}."
                )
            return wanted
        name, extra = split_criterion(wanted)
        choices = [space.choose(name, most, self.zero) for space in spaces]
        if None in choices and name == "ed" and extra:
            choices = [space.choose("er", most, self.zero) for space in spaces]
            self.notes.append(stand_in_note(wanted, f" for {what}"))
        if None in choices:
            raise DefactorError(
                f"The criterion `{wanted}` is undefined for {what}. Use er or a count."
            )
        count = min(max(choice or 0 for choice in choices), limit)
        if wanted == "er" and not self.ed_finds_more:
            edges = (space.choose("ed", most, self.zero) or 0 for space in spaces)
            self.ed_finds_more = min(max(edges), limit) > count
        if 0 < count == limit:
            self.warnings.append(
                WarningMessage(
                    "count_at_limit",
                    Rank.OTHER,
                    f"For {what}, `{wanted}` chose {counted(count, 'factor')}, the most that was "
                    "searched, so there may be more. Raise `max_factors` if the panel allows.",
                )
            )
        return min(count + extra, limit)

    def factors(self, space: FactorSpace, count: int) -> Array:
        """Return the leading `count` factors, by the method that `gap_factors` names."""
        if isinstance(space, LeastSquaresSpace):
            factors = space.factors(count)
            self.notes += [] if space.fits.settled[count] else [UNSETTLED]
            return factors
        if space.balanced or self.method == "pairwise" or count == 0:
            return space.factors(count)
        found = space.filled_factors(count, has_unit_effects(self.data.attrs["effects"]))
        if found is None:
            raise DefactorError("EM for the factors did not converge. Use `gap_factors: pairwise`.")
        return found


def instrument_factors(
    counter: FactorCounter, groups: Groups, wanted: int | str, most: int, std: bool, double: bool
) -> Artifact:
    """Return an artifact with the factors of each lag of each instrument group."""
    data, notes = counter.data, []
    z, sample = filled(data, "z"), values_of(data, "sample")
    group_of, lag_of = values_of(data, "series_group"), values_of(data, "series_lag")
    blocks: dict[str, tuple[FactorSpace, Array]] = {}
    flagged = []
    for number, group in enumerate(groups or [{}], start=1):
        sources = (group_of == number) & values_of(data, "is_factor_variable")
        stacks = [
            z[positions(sources & (lag_of == lag))] for lag in range(lag_of[sources].max() + 1)
        ]
        if scaled := group.get("std", std):
            stacks = [standardise(stack, sample) for stack in stacks]
        spaces = [counter.space(stack) for stack in stacks]
        asked, limit = group.get("factors", wanted), group.get("max_factors", most)
        count = counter.count(spaces, asked, limit, f"instrument group {number}")
        for lag, space in enumerate(spaces):
            blocks[block_name(number, lag)] = space, counter.factors(space, count)
        if group.get("doubledefact", double):
            flagged.append(spaces[0])
        if count and not scaled and len(stacks[0]) > 1:
            counter.warnings += _warn_of_units(
                values_of(data, "series")[sources & (lag_of == 0)], stacks[0]
            )
            notes.append(
                f"The factors of instrument group {number} depend on the units of its variables; "
                "`std: true` removes that dependence."
            )
    if flagged:
        joint = flagged[0]
        if len(flagged) > 1:
            joint = counter.space(np.concatenate([space.stack for space in flagged]))
        blocks[JOINT] = joint, counter.factors(joint, counter.count([joint], wanted, most, JOINT))

    counts = [factors.shape[1] for _, factors in blocks.values()]
    stored = np.full((len(blocks), sample.shape[1], max(counts)), np.nan)
    eigenvalues = np.full((len(blocks), min(max(most, *counts) + 4, sample.shape[1])), np.nan)
    for index, (space, factors) in enumerate(blocks.values()):
        stored[index, :, : counts[index]] = factors
        leading = space.leading(eigenvalues.shape[1])[0][: eigenvalues.shape[1]]
        eigenvalues[index, : len(leading)] = leading
    result = make_artifact(
        data,
        coords={"block": ("block", text(blocks), "the instruments from which factors are taken")},
        notes=notes,
        instrument_factor_count=("block", counts, "the number of factors projected out"),
        instrument_eigenvalues=("block instrument_rank", eigenvalues, "the leading eigenvalues"),
        instrument_factors=("block time instrument_factor", stored, "orthonormal; NaN pads them"),
    )
    if counter.by_least_squares and has_time_effects(data.attrs["effects"]):
        result.attrs["joint_time_effects"] = 1
    return result


def held_instrument_counts(counts: Artifact, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that fix each group's number of factors in a refit."""
    found = dict(
        zip(
            values_of(counts, "block"),
            values_of(counts, "instrument_factor_count").tolist(),
            strict=True,
        )
    )
    groups = enumerate(given.get("instruments") or [{}], start=1)
    held = [{**group, "factors": found[block_name(number, 0)]} for number, group in groups]
    return {"instruments": held, "regressor_factors": found.get(JOINT, 0)}


def _warn_of_units(names: Array, stack: Array) -> list[WarningMessage]:
    """Warn if one variable is on so large a scale that it decides the factors."""
    spreads = np.sqrt(squares(stack).sum(axis=1))
    spreads[spreads == 0] = np.nan  # the effects absorbed it
    if not np.fmax.reduce(spreads) >= 10 * np.fmin.reduce(spreads):
        return []
    large, small = np.nanargmax(spreads), np.nanargmin(spreads)
    return [
        WarningMessage(
            "depends_on_scale",
            Rank.OTHER,
            f"{names[large]} varies {spreads[large] / spreads[small]:,.0f} times as much as "
            f"{names[small]}, so it decides the instruments' factors, and the slopes depend on the "
            "units of measurement. Set `std: true`.",
            names[[large, small]],
        )
    ]


def project_out(data: Artifact, counts: Artifact, factors: Array, values: Array) -> Array:
    """Remove the factors from each unit's series.

    In an unbalanced panel, demeaning over different spans leaves a constant, which is removed too.
    Demeaning over changing units likewise leaves a time effect, which goes with least-squares
    factors.
    """
    sample = values_of(data, "sample")
    if sample.all() or not factors.shape[1]:
        return remove_common(values, orthonormal(factors))
    effects, observed = data.attrs["effects"], values_of(data, "observed").T
    if counts.attrs.get("joint_time_effects"):
        stack, common = values.reshape(-1, *sample.shape), np.column_stack([observed, factors])
        return remove_effects(stack, sample, effects, common).reshape(values.shape)
    known = unit_basis(effects, observed)
    return Annihilator(sample, np.column_stack([known, factors]))(values)


def block_factors(counts: Artifact, block: str) -> Array:
    """Return the stored factors of a block, which are none if there is no such block."""
    blocks, stored = values_of(counts, "block").tolist(), values_of(counts, "instrument_factors")
    if block not in blocks:
        return stored[0, :, :0]
    index = blocks.index(block)
    return stored[index, :, : values_of(counts, "instrument_factor_count")[index]]


@dataclass(frozen=True)
class Moments:
    """Each unit's sums of products of the instruments Z, the regressors and some outcomes."""

    zz: Array
    zx: Array
    zy: Array  # (unit, instrument, outcome)
    xx: Array


def unit_moments(data: Artifact, counts: Artifact, factors: Array, *outcomes: Array) -> Moments:
    """Return each unit's sums of products after defactoring.

    First each lag of each instrument group loses its own factors. Then every series loses
    `factors`.
    """
    z, used = filled(data, "z"), values_of(data, "is_instrument")
    names = text(map(block_name, values_of(data, "series_group"), values_of(data, "series_lag")))
    parts = [
        (z[positions(used & (names == block))], block_factors(counts, block))
        for block in dict.fromkeys(names)
    ]
    x = filled(data, "x")
    parts += [(stack, factors[:, :0]) for stack in (x, *(each[None] for each in outcomes))]
    if values_of(data, "sample").all():
        bases = [(stack, orthonormal(own)) for stack, own in parts]
        grams = projected_grams(bases, orthonormal(factors))
    else:
        left = np.concatenate([project_out(data, counts, own, stack) for stack, own in parts])
        left = project_out(data, counts, factors, left)
        grams = unit_cross(left, left)
    of_z, of_x = slice(used.sum()), slice(used.sum(), used.sum() + len(x))
    return Moments(
        grams[:, of_z, of_z],
        grams[:, of_z, of_x],
        grams[:, of_z, of_x.stop :],
        grams[:, of_x, of_x],
    )


def block_name(group: int, lag: int) -> str:
    """Return the label under which the factors of a group's lag are stored."""
    return f"group {group}, lag {lag}"

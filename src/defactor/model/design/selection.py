"""Settles the sample, and accounts for every observation that leaves it."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from defactor.artifact import Artifact, text, values_of
from defactor.errors import DefactorError, counted, listing, suggestion
from defactor.formula.evaluate import Evaluator
from defactor.messages import Rank, WarningMessage
from defactor.model.checks import aggregate_warnings
from defactor.model.design.builder import DesignBuilder
from defactor.numerics.block import balanced_block
from defactor.typedefs import Array

Periods = Sequence[str | None] | None


def start_design(
    panel: Artifact,
    units: list[str] | None,
    excluded: list[str] | None,
    periods: Periods,
    sample: str | None,
    define: Mapping[str, str] | None,
) -> DesignBuilder:
    """Return a builder on the part of the panel that the options of those names select."""
    builder = DesignBuilder(*_select(panel, units, excluded, periods), [], define=define)
    builder.keep(sample)
    builder.warnings += aggregate_warnings(builder.panel, np.asarray(builder.kept.any(axis=1)))
    return builder


def _select(
    panel: Artifact, units: list[str] | None, excluded: list[str] | None, periods: Periods
) -> tuple[Artifact, list[str]]:
    """Return the selected units and periods of the panel, and notes on the selection."""
    notes = []
    if units or excluded:
        unit_name = Evaluator(panel).unit_name
        units, excluded = (list(map(unit_name, given or [])) for given in (units, excluded))
        labels = values_of(panel, "unit")
        for unknown in sorted({*units, *excluded} - set(labels)):
            raise DefactorError(f"The panel has no unit '{unknown}'. {suggestion(unknown, labels)}")
        kept = np.isin(labels, units or labels) & ~np.isin(labels, text(excluded))
        if not kept.any():
            raise DefactorError("`units` and `exclude_units` leave no unit. Keep some.")
        panel = panel.isel(unit=kept)
        notes.append(f"The options select {kept.sum():,} of {len(labels):,} units.")
    if periods:
        times = [str(label) for label in values_of(panel, "time")]
        named = Evaluator(panel)
        periods = [each and named.standard_name(named.time_column, each) for each in periods]
        for label in periods:
            if label is not None and label not in times:
                raise DefactorError(
                    f"`periods` names '{label}', but the panel's periods run from '{times[0]}' to "
                    f"'{times[-1]}'. Name two of them in that form, or null for an open end."
                )
        first, last = times.index(periods[0] or times[0]), times.index(periods[1] or times[-1])
        if first > last:
            raise DefactorError("`periods` ends before it starts. Write [first, last].")
        panel = panel.isel(time=slice(first, last + 1))
        notes.append(f"`periods` selects {times[first]} to {times[last]}.")
    return panel, notes


def complete_observations(builder: DesignBuilder) -> Array:
    """Return the observations that have every required series, and report why others were lost."""
    rows = builder.kept
    sample = rows.copy()
    incomplete = []
    for term, values in builder.required:
        absent = np.isnan(values) & rows
        if absent.any():
            incomplete.append((term, absent))
            sample &= ~absent
    causes = [
        (False, "to missing values"),
        (True, "to lags, which reach before a unit's start or into a gap"),
        (None, "to undefined values such as log(0) or a division by zero"),
    ]
    if not incomplete and sample.any():
        return sample
    unexplained = rows & ~sample
    reports = []
    for lags, cause in causes:
        lost, culprits = np.zeros_like(rows), []
        for term, absent in incomplete:
            hit = absent & unexplained
            if lags is not None and hit.any():
                hit &= builder.evaluator.lacking(term.expression, lags=lags)
            if hit.any():
                lost |= hit
                culprits.append(term.name)
        if culprits:
            unexplained &= ~lost
            reports.append(
                f"{lost.sum():,} of {rows.sum():,} cells were lost {cause}, in "
                f"{listing(dict.fromkeys(culprits), 4)} (first: {builder.first(lost)})."
            )
            _report_loss(builder, lags, reports[-1], dict.fromkeys(culprits))
    if not sample.any():
        raise DefactorError(
            " ".join(["No cell is left to fit.", *reports, "Check those terms and the data."])
        )
    if (gone := rows.any(axis=1) & ~sample.any(axis=1)).any():
        builder.losses.append(
            WarningMessage(
                "lost_units",
                Rank.LOSS,
                f"No cell is left for {counted(gone.sum(), 'unit')}: "
                f"{listing(values_of(builder.panel, 'unit')[gone])}.",
            )
        )
    return sample


def _report_loss(
    builder: DesignBuilder, lags: bool | None, line: str, terms: Collection[str]
) -> None:
    """Record lost observations. `lags` is None if a value is neither missing nor lagged away."""
    if lags is None:
        builder.warnings.append(WarningMessage("undefined_values", Rank.OTHER, line, terms))
    elif lags:
        builder.notes.append(line)
    else:
        builder.losses.append(WarningMessage("lost_observations", Rank.LOSS, line, terms))


def balanced_observations(builder: DesignBuilder, sample: Array) -> Array:
    """Return the largest balanced block that is found in the sample, and warn of what it drops."""
    seen = sample.any(axis=0)
    units, kept = balanced_block(sample[:, seen])
    if not units.any():
        raise DefactorError(
            "`balance` found no two units that share two periods. Use an estimator that "
            "allows gaps, such as fe."
        )
    periods = np.array(seen)
    periods[seen] = kept
    block = np.outer(units, periods)
    if block.sum() < sample.sum():
        went = [
            f"{counted(gone.sum(), noun)} ({listing(values_of(builder.panel, axis)[gone])})"
            for gone, noun, axis in (
                (sample.any(axis=1) & ~units, "unit", "unit"),
                (seen & ~periods, "period", "time"),
            )
            if gone.any()
        ]
        builder.warnings.append(
            WarningMessage(
                "balance_dropped",
                Rank.OTHER,
                f"`balance` kept {block.sum():,} of {sample.sum():,} cells: {units.sum():,} units "
                f"by {periods.sum():,} periods. It dropped {' and '.join(went)}.",
            )
        )
    return block

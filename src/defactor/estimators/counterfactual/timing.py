"""The design and demean stages: who is treated when, and the raw data."""

from typing import Literal

import numpy as np

from defactor.artifact import Artifact, annotate, extended, values_of
from defactor.errors import DefactorError, listing
from defactor.formula.evaluate import Evaluator
from defactor.formula.expression import Column, Operation
from defactor.formula.labels import Labels, are_periods
from defactor.formula.terms import Term
from defactor.inference.clusters import find_clusters
from defactor.messages import Rank, WarningMessage
from defactor.model.design.builder import DesignBuilder
from defactor.model.effects import remove_from
from defactor.model.sample import Sample, cut_to_sample, on_terms
from defactor.typedefs import Array

ATT = "att"


def design(
    builder: DesignBuilder, *, treatment: str | None = None, adoption: str | None = None
) -> None:
    """Add the treatment, and each observation's place in time relative to it, to the design."""
    if not (written := treatment or adoption):
        raise DefactorError(
            "The counterfactual estimator needs either `treatment`, a column of 0 and 1 or a "
            "condition, or `adoption`, a column with each unit's first treated period. Give one."
        )
    if ATT in builder.terms.names:
        raise DefactorError(f"The row '{ATT}' is that of the average effect. Rename the term.")
    status = (_from_treatment if treatment else _from_adoption)(builder, written)
    period = values_of(builder.panel, "period").astype(float)
    is_on, is_off = status == 1, status == 0

    def latest(mask: Array) -> Array:
        """Return the last period so far in which the mask holds, or NaN."""
        return np.fmax.accumulate(np.where(mask, period, np.nan), axis=1)

    # A spell starts at the first treated period after the last untreated one.
    last_on, last_off = latest(is_on), latest(is_off)
    earlier_on = np.column_stack([np.full(len(status), np.nan), last_on[:, :-1]])
    starts = is_on & ~np.isnan(last_off) & ~(earlier_on > last_off)
    cohort = np.where(is_on, latest(starts), np.nan)
    first = np.fmin.reduce(np.where(is_on, period, np.nan), axis=1)[:, None]
    event_time = np.where(period < first, period - first, period - cohort)
    builder.fields |= {
        "treatment": ("unit time", status, "1 if the observation is treated, and else 0"),
        "ever_treated": ("unit", is_on.any(axis=1), "whether the unit is treated in any period"),
        "cohort": ("unit time", cohort, "the period in which the spell of treatment began"),
        "event_time": ("unit time", event_time, "periods since then; negative before the first"),
        "since_treatment": ("unit time", period - last_on, "periods since the last treated one"),
    }


def _from_treatment(builder: DesignBuilder, written: str) -> Array:
    """Return the values of `treatment`. Where it is missing, an observation is lost."""
    evaluator, present = builder.evaluator, values_of(builder.panel, "present")
    try:
        expression = evaluator.read(written)
        evaluator.require_numbers(expression)
    except DefactorError as error:
        raise DefactorError(f"`treatment`: {error}") from None
    builder.warnings += evaluator.unknown_texts(expression)
    status = np.where(present, builder.require([Term(written, expression)])[0], np.nan)
    if (other := ~np.isnan(status) & (status != 0) & (status != 1)).any():
        raise DefactorError(
            f"`treatment` must be 0 or 1, but it is {status[other][0]:g} ({builder.first(other)}). "
            "Write a condition, or for the first treated period use `adoption`."
        )
    has_outcome = (builder.kept & ~np.isnan(builder.values[0])).any(axis=1)
    if (unknown := has_outcome & np.isnan(status).all(axis=1)).any():
        raise DefactorError(
            "`treatment` is missing throughout "
            f"{listing(values_of(builder.panel, 'unit')[unknown])}. If an empty date means that a "
            "unit is never treated, name that column as `adoption` instead. Otherwise fill it in, "
            "or list those under `exclude_units`."
        )
    return status


def _from_adoption(builder: DesignBuilder, written: str) -> Array:
    """Return 1 from each unit's first treated period on, and 0 before it or if it has none."""
    evaluator, units = Evaluator(builder.panel), values_of(builder.panel, "unit")
    dates, text, has_zero = _dates_of_adoption(builder, written)
    if (never := np.isnan(dates)).all():
        return np.zeros(evaluator.shape)
    # No column of the data has this name, so none lends its spellings or its labels.
    name = f"{written}\0"
    if text is None:
        evaluator.columns[name] = np.broadcast_to(dates[:, None], evaluator.shape)
    else:
        evaluator.texts[name] = Labels(np.nan_to_num(dates, nan=-1).astype(int)[:, None], text)
    operands, times = (
        (Column(evaluator.time_column), Column(name)),
        values_of(builder.panel, "time"),
    )
    try:
        since, after = (evaluator.evaluate(Operation(sign, operands)) for sign in (">=", ">"))
    except DefactorError:
        examples = text or [f"{date:.15g}" for date in np.unique(dates[~never])]
        raise DefactorError(
            f"`adoption` has {listing(examples, 3)}, which cannot all be placed among the periods "
            f"of '{evaluator.time_column}'. Write its dates as that column's are written, and "
            "leave it empty or 0 for a unit that is never treated."
        ) from None
    numbers = evaluator.columns.get(evaluator.time_column, np.zeros(1))
    if (zero := has_zero & never).any() and np.nanmin(numbers) < 0 <= np.nanmax(numbers):
        message = (
            f"`adoption` is 0 for {listing(units[zero])}, which is read as never treated, though "
            "0 is a period too. If treatment starts then, use `treatment`."
        )
        builder.warnings.append(WarningMessage("unclear_adoption", Rank.OTHER, message))
    # A period in which no unit has a row may have no date to compare, and is then unknown.
    between = ((since[:, :-1] == 0) & (after[:, 1:] == 1)).any(axis=1)
    if between.any():
        first = between.argmax()
        message = (
            f"`adoption` lies between two periods for {listing(units[between])}. Treatment is "
            f"taken to start in the later one: {times[(since[first] == 1).argmax()]} for "
            f"{units[first]}. If the earlier one is partly treated, give that period instead."
        )
        builder.warnings.append(WarningMessage("unclear_adoption", Rank.OTHER, message))
    return np.where(never[:, None], 0.0, since)


def _dates_of_adoption(
    builder: DesignBuilder, written: str
) -> tuple[Array, list[str] | None, Array]:
    """Return each unit's date or NaN, any texts that the dates number, and who has a 0."""
    evaluator = builder.evaluator
    try:
        expression = evaluator.read(written)
        if not evaluator.is_text(expression):
            evaluator.require_numbers(expression)
    except DefactorError as error:
        raise DefactorError(f"`adoption`: {error}") from None
    if evaluator.is_key(expression):
        raise DefactorError("`adoption` must name a column with each unit's first treated period.")
    text = evaluator.named_levels(expression) if evaluator.is_text(expression) else None
    values = evaluator.evaluate(expression) if text is None else evaluator.codes(expression)
    never = 0 if text is None else [*text.levels, "0"].index("0")
    has_zero, values = (values == never).any(axis=1), np.where(values == never, np.nan, values)
    own = np.fmax.reduce(values, axis=1)
    if (varies := own > np.fmin.reduce(values, axis=1)).any():
        raise DefactorError(
            f"`adoption` has several dates for {listing(values_of(builder.panel, 'unit')[varies])}."
            " Give each unit one, or use `treatment`."
        )
    if text is None:
        return own, None, has_zero
    levels = [level for level in text.levels if level != "0"]
    if 0 < len(words := [level for level in levels if not are_periods([level])]) < len(levels):
        raise DefactorError(
            f"`adoption` has {listing(words)} among its dates. Leave it empty or 0 for a unit that "
            "is never treated."
        )
    return own - (own > never), levels, has_zero


def keep_raw(
    panel: Artifact,
    design: Artifact,
    *,
    effects: Literal["twoway", "unit", "time", "none"] = "twoway",
    cluster: list[str] | None = None,
    define: dict[str, str] | None = None,
) -> Artifact:
    """Return the raw data without any levels that the effects absorb, and with any clusters."""
    data = cut_to_sample(design)
    checked = remove_from(data, effects, ["y", "x"])
    data = on_terms(data, checked)
    data.attrs = checked.attrs
    if cluster:
        found = find_clusters(panel, Sample.of(data), cluster=cluster, define=define)
        if found.by_time:
            raise DefactorError(
                "The counterfactual estimator takes no clusters of periods. Name a column that "
                "groups the units."
            )
        groups = np.arange(data.sizes["unit"]) if found.groups is None else found.groups
        data = extended(data, cluster=("unit", groups, "the unit's cluster"))
    note = "The data were not demeaned: the effects are fitted on untreated observations alone."
    return annotate(data, notes=[note])

"""Limits the search for the number of factors, and stores what the criteria found."""

from typing import Any

import numpy as np

from defactor.artifact import Artifact, make_artifact, text, values_of
from defactor.errors import DefactorError, counted
from defactor.messages import Rank, WarningMessage
from defactor.numerics.criteria import (
    CRITERIA,
    Criteria,
    default_max_factors,
    split_criterion,
    stand_in_note,
)
from defactor.numerics.projection import has_time_effects, has_unit_effects
from defactor.typedefs import Array


def given_count(count: int) -> Artifact:
    """Return the counts artifact for a number of factors that the user gave."""
    return make_artifact(n_factors=("", count, "the number of latent factors, as given"))


def most_factors(data: Artifact) -> int:
    """Return the largest number of factors that leaves a residual."""
    n_units, n_periods = values_of(data, "sample").shape
    effects = data.attrs["effects"]
    rows = n_units - has_time_effects(effects)
    columns = n_periods - has_unit_effects(effects) - data.sizes["observed_factor"]
    counts = np.arange(max(min(rows, columns), 0))
    spare = (rows - counts) * (columns - counts) - (~values_of(data, "sample")).sum()
    return int(counts[spare > data.sizes["term"]].max(initial=0))


def search_limit(data: Artifact, factors: int | str, max_factors: int | None) -> int | None:
    """Return the largest count to search, or None for no search, and refuse too large a count."""
    (n_units, n_periods), feasible = values_of(data, "sample").shape, most_factors(data)
    for name, count in (("factors", factors), ("max_factors", max_factors)):
        if isinstance(count, int) and count > feasible:
            raise DefactorError(
                f"`{name}: {count}` is too many factors for {n_units:,} units and {n_periods:,} "
                f"periods: no residual would be left. Use at most {feasible}."
            )
    if max_factors is None and isinstance(factors, str):
        return min(default_max_factors(n_units, n_periods), feasible)
    return max_factors


def searched_count(
    data: Artifact,
    factors: int | str,
    eigenvalues: Array,
    criteria: Criteria,
    slopes: Array | None = None,
    warnings: list[WarningMessage] | None = None,
    **fields: Any,
) -> Artifact:
    """Return the counts artifact with every criterion's answer, and the count that is used."""
    max_count = criteria.values.shape[1] - 1
    count = factors if isinstance(factors, int) else criteria.choose(factors)
    if count is None:
        raise DefactorError(
            f"The criterion `{factors}` is undefined here: too few eigenvalues beyond the first "
            f"{max_count} are positive. Lower `max_factors`, or set `factors` to er or to a count."
        )
    warnings, notes = list(warnings or []), []
    name = split_criterion(factors)[0] if isinstance(factors, str) else ""
    if isinstance(factors, str) and criteria.needs_stand_in(factors):
        name = "er"
        notes.append(stand_in_note(factors))
    if name and criteria.choices[name] == max_count:
        warnings.append(
            WarningMessage(
                "count_at_limit",
                Rank.OTHER,
                f"The criterion `{factors}` chose {counted(count, 'factor')}, the most that was "
                "searched, so there may be more. Raise `max_factors` if the panel allows.",
            )
        )
    answers = {name: answer for name, answer in criteria.choices.items() if answer is not None}
    if len(set(answers.values())) > 1:
        listed = ", ".join(f"{name} {answer}" for name, answer in answers.items())
        notes.append(f"The criteria disagree on the number of factors: {listed}.")
    if slopes is not None:
        fields["count_chosen"] = ("", isinstance(factors, str), "whether a criterion chose it")
        fields["slopes_by_count"] = ("count term", slopes, "uncorrected slopes at each count")
    counts = make_artifact(
        data,
        coords={
            "criterion": ("criterion", text(CRITERIA), "criterion for the number of factors"),
            "count": ("count", np.arange(max_count + 1), "candidate number of factors"),
        },
        warnings=warnings,
        notes=notes,
        n_factors=("", count, "the number of latent factors that is used"),
        max_factors=("", max_count, "the largest count that was searched"),
        eigenvalues=("rank", eigenvalues, "eigenvalues to which the criteria were applied"),
        criterion_value=(
            "criterion count",
            criteria.values,
            "maximised for er, gr; else minimised",
        ),
        criterion_choice=(
            "criterion",
            [float(answers.get(name, np.nan)) for name in CRITERIA],
            "the count that each criterion chooses; NaN where it is undefined",
        ),
        **fields,
    )
    counts.attrs |= {"criterion": factors} if name else {}
    return counts

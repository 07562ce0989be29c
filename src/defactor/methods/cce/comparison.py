"""Checks whether another `gap_averages` would change the slopes of an unbalanced panel."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from defactor.artifact import Artifact, Fields, extended, fields_of, values_of
from defactor.errors import DefactorError, listing
from defactor.inference.scores import Covariance, ExtraWarnings
from defactor.messages import Rank, WarningMessage
from defactor.typedefs import Array

# For each `gap_averages`, the kinds that are fitted beside it, by the prefix of their variables.
ALTERNATIVES = {
    "raw": {"other": "adjusted", "completed": "completed"},
    "adjusted": {"other": "raw", "completed": "completed"},
    "completed": {"other": "raw"},
}
FINDINGS = {
    "raw": "Under `gap_averages: raw`, as other tools have it, {changes}: over half a standard "
    "error. Those slopes depend on each unit's level, so report them only beside published work.",
    "adjusted": "In an unbalanced panel, plain averages jump as units come and go, so the slopes "
    "depend on each unit's level, such as its currency. Under `gap_averages: adjusted`, which is "
    "free of that, {changes}: over half a standard error.",
    "completed": "These averages move with the loadings of whichever units are present, which "
    "biases the slopes if the factors trend. Under `gap_averages: completed`, which allows for "
    "the units' levels and loadings, {changes}: over half a standard error. Prefer that option.",
}


def under_other_averages(counts: Artifact, fit: Callable[[Artifact], Array]) -> Fields:
    """Return as fields the slopes that `fit` gives under each other `gap_averages`, if any."""
    fields: Fields = {}
    for prefix, kind in _alternatives(counts).items():
        averages = fields_of(counts, [f"{prefix}_averages"])[f"{prefix}_averages"]
        with suppress(DefactorError, np.linalg.LinAlgError):
            slopes = fit(extended(counts, averages=averages))
            description = f"uncorrected slopes under `gap_averages: {kind}`"
            fields[f"{prefix}_slopes"] = ("term", slopes, description)
    return fields


def compare_averages(counts: Artifact, estimate: Artifact) -> ExtraWarnings:
    """Return a check of whether another `gap_averages` moves a slope by half a standard error."""

    def extra_warnings(_: str, covariance: Covariance) -> list[WarningMessage]:
        own, names = values_of(estimate, "uncorrected"), values_of(estimate, "term")
        findings, concerned = {}, np.zeros(len(own), dtype=bool)
        for prefix, kind in _alternatives(counts).items():
            if f"{prefix}_slopes" not in estimate:
                continue
            other = values_of(estimate, f"{prefix}_slopes")
            if (moved := np.abs(other - own) / np.maximum(covariance.errors, 1e-300) > 0.5).any():
                changes = listing(
                    f"{names[j]} goes from {own[j]:.4g} to {other[j]:.4g}"
                    for j in np.flatnonzero(moved)
                )
                findings[kind] = FINDINGS[kind].format(changes=changes)
                concerned |= moved
        if not findings:
            return []
        message = " ".join(reversed(findings.values()))
        if list(findings) == ["adjusted"]:
            message += " Prefer `gap_averages: completed`, which allows for the loadings too."
        rank = Rank.BIAS if "completed" in findings else Rank.OTHER
        return [WarningMessage("averages_matter", rank, message, names[concerned])]

    return extra_warnings


def _alternatives(counts: Artifact) -> dict[str, str]:
    return ALTERNATIVES[counts.attrs["gap_averages"]] if "other_averages" in counts else {}

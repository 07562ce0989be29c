"""Warns where the classic defaults of an instrumental estimator decide its slopes."""

from dataclasses import replace
from typing import Any

import numpy as np

from defactor.artifact import Artifact, Artifacts, values_of
from defactor.errors import DefactorError, listing
from defactor.messages import Rank, WarningMessage
from defactor.stages import estimate, factors
from defactor.stages.call import Request
from defactor.stages.resampling import held_counts
from defactor.stages.stage import run_in_turn
from defactor.typedefs import Array

HALF_AN_ERROR = 0.5


def compare_defaults(
    demeaned: Artifact, counts: Artifact, artifacts: Artifacts, request: Request, result: Artifact
) -> list[WarningMessage]:
    """Refit with `ed` for `er`, and with least-squares factors, and warn if a slope moves far."""
    options, slopes = factors.plan(request).options, values_of(result, "estimate")
    names, warnings = values_of(result, "term"), []

    def check(changes: dict[str, Any], margins: Array, kind: str, opening: str, end: str) -> None:
        other = _slopes_under(changes, artifacts, request)
        if other is not None and len(moved := np.flatnonzero(np.abs(other - slopes) > margins)):
            moves = (f"{names[j]} moves from {slopes[j]:.3g} to {other[j]:.3g}" for j in moved)
            text = f"{opening} the slope of {listing(moves)}: {end} Use `defaults: cautious`."
            warnings.append(WarningMessage(kind, Rank.BIAS, text, names[moved]))

    if counts.attrs.get("ed_finds_more"):
        by_ratio = (key for key in ("factors", "regressor_factors") if options[key] == "er")
        changes: dict[str, Any] = dict.fromkeys(by_ratio, "ed")
        if groups := options["instruments"]:
            changes["instruments"] = [
                group | {"factors": "ed"} if group.get("factors") == "er" else group
                for group in groups
            ]
        check(
            changes,
            values_of(result, "conf_high") - slopes,
            "more_factors",
            "The criterion `ed` finds more factors than `er`, and with them",
            "more than its margin of error. The count may be too low.",
        )
    if options["gap_factors"] != "least_squares" and not values_of(demeaned, "sample").all():
        check(
            {"gap_factors": "least_squares", **held_counts(request, counts)},
            HALF_AN_ERROR * values_of(result, "std_error"),
            "gap_factors_matter",
            "With `gap_factors: least_squares`, which holds when factors trend,",
            "more than half a standard error.",
        )
    return warnings


def _slopes_under(changes: dict[str, Any], artifacts: Artifacts, request: Request) -> Array | None:
    """Return the slopes under other options, or None if the data refuse those."""
    other = replace(request, given={**request.given, **changes})
    try:
        found = run_in_turn((stage.plan(other) for stage in (factors, estimate)), dict(artifacts))
    except DefactorError:
        return None
    return values_of(found["estimate"], "uncorrected")

"""The design, demean and factors stages that ccemg and ccep share."""

from collections.abc import Mapping
from typing import Any, Literal

from defactor.artifact import Artifact, annotate
from defactor.errors import DefactorError
from defactor.messages import WarningMessage
from defactor.methods.cce.averages import (
    AverageOver,
    Averaging,
    Chosen,
    GapAverages,
    form_averages,
    list_averages,
)
from defactor.methods.cce.projection import with_zero_slopes
from defactor.methods.cce.recursive_mean import recursively_adjusted
from defactor.methods.iv.instruments import Groups
from defactor.methods.iv.instruments import design as add_instruments
from defactor.methods.mean_group import Constant
from defactor.model.checks import warn_of_copies
from defactor.model.design.builder import DesignBuilder
from defactor.model.dynamics import Dynamics
from defactor.model.effects import pass_through
from defactor.model.terms import Terms

TABLES = {
    "Components of the averages": {"eigenvalues": "eigenvalue"},
    "First stage": {"first_stage_f": "conditional F"},
}


def design(
    builder: DesignBuilder,
    *,
    averages: Chosen = "all",
    average_over: AverageOver = None,
    instruments: Groups = None,
    instrument_lags: int = 0,
    endogenous: list[str] | None = None,
) -> None:
    """Add any listed averages and instruments to the design."""
    list_averages(builder, averages, average_over)
    if instruments is not None or endogenous is not None:
        add_instruments(
            builder, instruments=instruments, instrument_lags=instrument_lags, endogenous=endogenous
        )


def keep_raw(design: Artifact, *, recursive: bool = False, constant: Constant = "drop") -> Artifact:
    """Return the raw data, or under `bias: recursive` each series minus its earlier mean."""
    reason = "each unit's regression has its own constant and the averages of the raw data"
    if not recursive:
        return with_zero_slopes(pass_through(design, reason), constant)
    data = pass_through(recursively_adjusted(design), "each series lost its earlier mean instead")
    data.attrs["fitted_effects"] = "none"
    note = "Recursive mean adjustment needs series without drift. With drift, a large bias remains."
    return annotate(with_zero_slopes(data, constant), notes=[note])


def proxies(
    design: Artifact,
    demeaned: Artifact,
    *,
    averages: Chosen = "all",
    average_over: AverageOver = None,
    py: int | None = None,
    px: int = 0,
    gap_averages: GapAverages = "raw",
    factors: int | Literal["er"] = 0,
    recursive: bool = False,
    as_written: bool = False,
) -> Artifact:
    """Return the cross-section averages that stand in for the factors.

    `as_written` averages every term over the sample, even in a dynamic model.
    """
    dynamic = Terms.of(design).dynamic and not as_written
    averaging = Averaging.of(design, px) if dynamic else Averaging.static(design)
    averaging = averaging.over(design, average_over)
    defaults = (averaging.cube_root if dynamic else 0, 0)
    source = recursively_adjusted(design) if recursive else design
    counts = form_averages(
        source, demeaned, averaging, averages, (py, px), defaults, gap_averages, factors
    )
    if as_written:
        counts = counts.drop_vars(["py", "px"])
        counts.attrs = counts.attrs | {"notes": "[]"}
        return counts
    return annotate(
        counts, warnings=_warn_of_copies(design, px) if dynamic and not average_over else []
    )


def implied(given: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse what CCE cannot do with instruments, and flag the recursive adjustment."""
    groups = given.get("instruments", [{}] if "endogenous" in given else None)
    if given.get("instrument_lags") and groups is None:
        raise DefactorError(
            "`instrument_lags` needs `instruments` here. List them, or remove it.",
            option="instrument_lags",
        )
    for key in sorted({key for group in groups or [] for key in group} - {"variables", "lags"}):
        raise DefactorError(
            f"CCE removes the averages from its instruments, so a group's `{key}` has no effect. "
            "Keep only `variables` and `lags`.",
            option="instruments",
        )
    if groups and given.get("pooled"):
        raise DefactorError(
            "`pooled` does not go with `instruments`. Use ccep to pool every slope.",
            option="pooled",
        )
    return {"recursive": given.get("bias") == "recursive"}


def _warn_of_copies(design: Artifact, px: int) -> list[WarningMessage]:
    """Warn of a column that the user lagged beforehand, if that changes the averages."""
    terms, copy_of = Terms.of(design), Dynamics.of(design).copy_of
    if not (copies := copy_of != "").any():
        return []
    with_them, without = (
        Averaging.of_levels(design, current, 0).base
        for current in (terms.current, terms.current & ~copies)
    )
    matters = px or (with_them != without).any()
    return warn_of_copies(terms, copy_of, "average and sample") if matters else []

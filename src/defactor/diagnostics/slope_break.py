"""A test for a break in the mean slopes at an unknown date.

It follows Karavias, Narayan and Westerlund. Estimating the variance under the null, and taking the
p-value from random signs, are our own changes.
"""

import numpy as np

from defactor.artifact import Artifact, make_artifact, text
from defactor.errors import NotApplicableError
from defactor.messages import Rank, WarningMessage
from defactor.methods.cce.averages import GapAverages
from defactor.methods.diagnostics.entries import sentences
from defactor.methods.diagnostics.levels import (
    AFTER_FACTORS,
    Levels,
    note_on_ignored,
    require_exogenous,
)
from defactor.methods.diagnostics.nulls import Nulls, nulls, upper_tail
from defactor.model.diagnostic import (
    NO_TERMS,
    Diagnostic,
    Interpretation,
    Outcome,
    Row,
    require_noise,
    size_of,
)
from defactor.model.terms import Terms
from defactor.numerics.averages import has_gaps, proxy_basis, scaled_averages
from defactor.numerics.completion import completed_averages
from defactor.numerics.diagnostics.breaks import Breaks, find_breaks
from defactor.numerics.lags import centred
from defactor.typedefs import Array

NOTE = (
    "It uses pooled CCE, whatever the estimator. Its variance and p-value are ours, and the date "
    "has no interval."
)
PLAIN_AVERAGES = (
    "It uses plain averages unless `gap_averages` is `completed`. In an unbalanced panel whose "
    "factors trend, those make it reject far too often."
)


def run(
    design: Artifact,
    estimate: Artifact,
    corrected: Artifact,
    shared: Nulls,
    *,
    trim: float = 0.15,
    gap_averages: GapAverages = "raw",
    level: float = 0.95,
) -> Outcome:
    """Report the largest Wald statistic over the dates, and the date that fits best."""
    if not design.sizes["term"]:
        raise NotApplicableError(NO_TERMS)
    require_noise(corrected)
    require_exogenous(Terms.of(design))
    data = Levels.of(design, estimate)
    periods = np.asarray(data.sample.mask.any(axis=0))
    seen, times = data.sample.mask[:, periods], data.sample.times[periods]
    stack, observed = np.concatenate([data.x, data.y[None]])[..., periods], data.observed[periods].T
    means, spreads = scaled_averages(stack[:-1], seen)
    scales = np.append(observed.std(axis=1), spreads)
    margin = max(int(trim * len(times) + 1e-9), 1 + len(observed) + len(means) + 2)
    if 2 * margin > len(times):
        raise NotApplicableError(
            f"Each regime needs {margin} periods, and there are {len(times)} in all. Use fewer "
            "terms, or a longer panel."
        )

    def breaks_with(averages: Array) -> Breaks | None:
        basis = proxy_basis(np.concatenate([observed, averages]), scales)
        return find_breaks(centred(stack, seen), seen, basis, margin)

    def p_value_of(breaks: Breaks) -> float:
        return upper_tail(float(breaks.wald.max()), breaks.null(shared.generator(), shared.draws))

    completed = completed_averages(stack[:-1], seen, observed) if has_gaps(seen) else means
    found = breaks_with(completed if gap_averages == "completed" else means)
    if found is None:
        raise NotApplicableError(
            "At every date, the regressors are collinear or do not vary in one of the regimes. "
            "Remove terms, such as dummies, that vary in only part of the sample."
        )
    statistic, best = float(found.wald.max()), int(found.ssr.argmin())
    dates = times[found.dates - 1]
    p_value, warnings = p_value_of(found), list(shared.warnings)
    note = sentences(NOTE, note_on_ignored(design, corrected))
    if has_gaps(seen) and gap_averages != "completed":
        note = sentences(note, PLAIN_AVERAGES)
        if other := breaks_with(completed):
            warnings += _warn_if_verdicts_differ(p_value, p_value_of(other), size_of(level))
    if skipped := len(times) - 2 * margin + 1 - len(dates):
        note += f" Dates skipped, since a regime's slopes are not identified: {skipped}."
    details = make_artifact(
        estimate,
        coords={
            "candidate": ("candidate", dates, "the last period of the first regime"),
            "regime": ("regime", text([f"to {dates[best]}", f"after {dates[best]}"]), "regime"),
        },
        warnings=warnings,
        break_date=("", dates[best], "the last period before the likeliest break"),
        break_slopes=("regime term", found.slopes[best], "pooled CCE slopes in each regime"),
        break_wald=("candidate", found.wald, "the Wald statistic for a break after this period"),
        break_ssr=("candidate", found.ssr, "the sum of squared residuals with that break"),
    )
    finding = f"If there is a break, it is most likely after {dates[best]}."
    row = Row(statistic, p_value, distribution=shared.source, note=note, finding=finding)
    return Outcome([row], details)


def _warn_if_verdicts_differ(plain: float, completed: float, size: float) -> list[WarningMessage]:
    """Return a warning if the p-values under the two kinds of averages disagree at this size."""
    if (plain <= size) == (completed <= size):
        return []
    text = (
        f"The conclusion of the slope_break test depends on its averages: the p-value is "
        f"{plain:.3f} with plain ones, and {completed:.3f} with completed ones. Plain averages "
        "move with the units that are present. Prefer `gap_averages: completed`."
    )
    return [WarningMessage("sensitive_verdict", Rank.OTHER, text)]


TEST = Diagnostic(
    null="the slopes are constant over time",
    run=run,
    shared=nulls,
    needs=(AFTER_FACTORS,),
    dynamics=False,
    min_units=20,
    tables={"Slopes on each side of the likeliest break": {"break_slopes": ""}},
    interpretation=Interpretation(
        "finds that the mean slopes change.", "does not find that the mean slopes change."
    ),
    concern="finds that the slopes change over time",
)

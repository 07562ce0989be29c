"""A test for a break in the mean slopes at an unknown date.

It follows Karavias, Narayan and Westerlund. Estimating the variance under the null, and taking the
p-value from random signs, are our own changes.
"""

import numpy as np

from defactor.artifact import Artifact, make_artifact, text
from defactor.errors import NotApplicableError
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
)
from defactor.model.terms import Terms
from defactor.numerics.averages import proxy_basis, scaled_averages
from defactor.numerics.diagnostics.breaks import find_breaks
from defactor.numerics.lags import centred

NOTE = (
    "It uses pooled CCE, whatever the estimator. Its variance and p-value are ours, and the date "
    "has no interval."
)


def run(
    design: Artifact,
    estimate: Artifact,
    corrected: Artifact,
    shared: Nulls,
    *,
    trim: float = 0.15,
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
    basis = proxy_basis(np.concatenate([observed, means]), np.append(observed.std(axis=1), spreads))
    margin = max(int(trim * len(times) + 1e-9), 1 + len(observed) + len(means) + 2)
    if 2 * margin > len(times):
        raise NotApplicableError(
            f"Each regime needs {margin} periods, and there are {len(times)} in all. Use fewer "
            "terms, or a longer panel."
        )
    found = find_breaks(centred(stack, seen), seen, basis, margin)
    if found is None:
        raise NotApplicableError(
            "At every date, the regressors are collinear or do not vary in one of the regimes. "
            "Remove terms, such as dummies, that vary in only part of the sample."
        )
    statistic, best = float(found.wald.max()), int(found.ssr.argmin())
    dates = times[found.dates - 1]
    p_value = upper_tail(statistic, found.null(shared.generator(), shared.draws))
    note = sentences(NOTE, note_on_ignored(design, corrected))
    if skipped := len(times) - 2 * margin + 1 - len(dates):
        note += f" Dates skipped, since a regime's slopes are not identified: {skipped}."
    details = make_artifact(
        estimate,
        coords={
            "candidate": ("candidate", dates, "the last period of the first regime"),
            "regime": ("regime", text([f"to {dates[best]}", f"after {dates[best]}"]), "regime"),
        },
        warnings=shared.warnings,
        break_date=("", dates[best], "the last period before the likeliest break"),
        break_slopes=("regime term", found.slopes[best], "pooled CCE slopes in each regime"),
        break_wald=("candidate", found.wald, "the Wald statistic for a break after this period"),
        break_ssr=("candidate", found.ssr, "the sum of squared residuals with that break"),
    )
    finding = f"If there is a break, it is most likely after {dates[best]}."
    row = Row(statistic, p_value, distribution=shared.source, note=note, finding=finding)
    return Outcome([row], details)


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

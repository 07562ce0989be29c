"""The Delta test that linear slopes are the same in every unit, in its four forms."""

from functools import cache
from typing import Literal

import numpy as np
from scipy.special import ndtr

from defactor.artifact import Artifact, values_of
from defactor.errors import NotApplicableError, listing
from defactor.methods.diagnostics.short_units import left_out, too_many_left_out
from defactor.model.diagnostic import (
    NOT_POOLING,
    Diagnostic,
    Interpretation,
    Need,
    Outcome,
    Row,
    require_noise,
    require_plain,
)
from defactor.model.sample import cut_to_sample, filled
from defactor.model.terms import Terms, has_instruments
from defactor.numerics.diagnostics.delta import adjusted_delta, swamy_dispersion
from defactor.numerics.regression import squares, unit_least_squares
from defactor.numerics.unit_projection import UnitProjection, averages_of

STATIC = "The Delta test is for static least-squares models."
OVER_REJECTS = {
    "plain": "common factors, serial correlation or a shared nonlinearity",
    "hac": "common factors, strong serial correlation or a shared nonlinearity",
    "cce": "serial correlation or a shared nonlinearity",
    "cce_hac": "strong serial correlation or a shared nonlinearity",
}


def run(
    design: Artifact,
    corrected: Artifact,
    *,
    delta_form: Literal["plain", "hac", "cce", "cce_hac"] = "cce",
) -> Outcome:
    """Compute the form that `delta_form` names, and store the other three as variants."""
    if Terms.of(design).dynamic or has_instruments(design):
        raise NotApplicableError(STATIC)
    require_noise(corrected)
    require_plain(design, corrected, "The Delta test")
    data = cut_to_sample(design)
    stack = np.concatenate([filled(data, "y")[None], filled(data, "x")])
    sample, common = values_of(data, "sample"), values_of(data, "observed")

    @cache
    def projection(with_averages: bool) -> UnitProjection:
        averaged = stack if with_averages else stack[:0]
        return UnitProjection(sample, averaged, averages_of(averaged, sample, common), common)

    rows = _rows(data, projection("cce" in delta_form), delta_form, "")
    for form in (form for form in OVER_REJECTS if form != delta_form):
        try:
            rows += _rows(data, projection("cce" in form), form, f"{form}, adjusted")
        except NotApplicableError as reason:
            rows.append(Row(note=str(reason), variant=form))
    return Outcome(rows)


def _rows(data: Artifact, remove: UnitProjection, form: str, variant: str) -> list[Row]:
    """Return the adjusted and the unadjusted statistic of one form."""
    raw, residual_df = filled(data, "x"), remove.residual_df
    y, x, k = remove(filled(data, "y")), remove(raw), len(raw)
    kept = remove.long_enough(k)
    if not values_of(data, "sample").all() and (reason := too_many_left_out(kept)):
        raise NotApplicableError(f"{reason} Use fewer terms, or `exclude_units`.")
    unfit = np.isnan(unit_least_squares(y, x, squares(raw), residual_df)[0][:, 0])
    if (unfit := unfit & kept if kept.any() else unfit).any():
        units = listing(values_of(data, "unit")[unfit])
        raise NotApplicableError(
            f"The Delta test needs every unit's slopes, but {units} "
            "cannot be fitted. Use fewer terms, or `exclude_units`."
        )
    period, n_units = values_of(data, "period") if "hac" in form else None, kept.sum()
    dispersion = swamy_dispersion(y, x, kept, residual_df, period)
    adjusted = float(adjusted_delta(dispersion, k, residual_df[kept]))
    plain = float(np.sqrt(n_units) * (dispersion / n_units - k) / np.sqrt(2 * k))
    note = (
        f"The {form} form, adjusted. It over-rejects with {OVER_REJECTS[form]}. A non-rejection "
        f"is not evidence for pooling. {left_out(data, kept, 'the statistic')}"
    ).rstrip()
    tail = "normal, upper tail"
    return [
        Row(adjusted, ndtr(-adjusted), distribution=tail, note=note, variant=variant),
        Row(plain, ndtr(-plain), distribution=tail, variant=f"{form}, unadjusted"),
    ]


TEST = Diagnostic(
    null="the linear slopes are the same in every unit",
    run=run,
    needs=(
        Need(
            lambda traits: not traits.by_quantile and not (traits.instruments or traits.long_run),
            STATIC,
        ),
    ),
    interpretation=Interpretation(
        "rejects equal slopes. It also rejects under serial correlation, a shared nonlinearity or "
        "factors left in, which a sieve test or a mean-group estimate can tell apart.",
        f"does not reject equal slopes. {NOT_POOLING}",
    ),
    concern="rejects equal slopes",
    label="Delta",
)

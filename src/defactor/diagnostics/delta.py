"""The Delta test that linear slopes are the same in every unit, in its four forms."""

from typing import Literal

import numpy as np
from scipy.special import ndtr

from defactor.artifact import Artifact, values_of
from defactor.errors import NotApplicableError, listing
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
from defactor.model.sample import cut_to_sample
from defactor.model.terms import Terms, has_instruments
from defactor.numerics.averages import proxy_basis, scaled_averages
from defactor.numerics.diagnostics.delta import adjusted_delta, swamy_dispersion
from defactor.numerics.projection import remove_common
from defactor.numerics.regression import squares, unit_least_squares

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
    rows = _rows(data, delta_form, "")
    for form in (form for form in OVER_REJECTS if form != delta_form):
        try:
            rows += _rows(data, form, f"{form}, adjusted")
        except NotApplicableError as reason:
            rows.append(Row(note=str(reason), variant=form))
    return Outcome(rows)


def _rows(data: Artifact, form: str, variant: str) -> list[Row]:
    """Return the adjusted and the unadjusted statistic of one form."""
    y, x, common = (values_of(data, name) for name in ("y", "x", "observed"))
    proxies, scales = common, common.std(axis=1)
    if "cce" in form:
        means, spreads = scaled_averages(np.concatenate([y[None], x]), values_of(data, "sample"))
        proxies, scales = np.concatenate([means, proxies]), np.append(spreads, scales)
    h = proxy_basis(proxies, scales)
    (n_units, n_periods), k = y.shape, len(x)
    raw_squares, residual_df = squares(x), n_periods - h.shape[1]
    y, x = remove_common(y, h), remove_common(x, h)
    if (
        unfit := np.isnan(
            unit_least_squares(y, x, raw_squares, np.full(n_units, residual_df))[0][:, 0]
        )
    ).any():
        units = listing(values_of(data, "unit")[unfit])
        raise NotApplicableError(
            f"The Delta test needs every unit's slopes, but {units} "
            "cannot be fitted. Use fewer terms, or `exclude_units`."
        )
    dispersion = swamy_dispersion(
        y, x, residual_df, values_of(data, "period") if "hac" in form else None
    )
    adjusted = float(adjusted_delta(dispersion, n_units, k, residual_df))
    plain = float(np.sqrt(n_units) * (dispersion / n_units - k) / np.sqrt(2 * k))
    note = (
        f"The {form} form, adjusted. It over-rejects with {OVER_REJECTS[form]}. A non-rejection "
        "is not evidence for pooling."
    )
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
    balanced="design",
    interpretation=Interpretation(
        "rejects equal slopes. It also rejects under serial correlation, a shared nonlinearity or "
        "factors left in, which a sieve test or a mean-group estimate can tell apart.",
        f"does not reject equal slopes. {NOT_POOLING}",
    ),
    concern="rejects equal slopes",
    label="Delta",
)

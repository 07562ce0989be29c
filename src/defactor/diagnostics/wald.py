"""The Wald test of linear restrictions on the reported coefficients."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import NotApplicableError, counted
from defactor.formatting import p_phrase
from defactor.formula.restrictions import parse_restrictions
from defactor.inference.intercept import covariance_of_rows, reported_rows
from defactor.inference.intervals import allowance
from defactor.inference.wald import wald_row
from defactor.model.diagnostic import NO_TERMS, Diagnostic, Outcome, Row
from defactor.model.estimator import Traits
from defactor.numerics.regression import full_rank


def run(
    traits: Traits,
    estimate: Artifact,
    corrected: Artifact,
    *,
    restrictions: list[str] | None = None,
) -> Outcome:
    """Test the `restrictions`, or else that every coefficient is zero, at each quantile if any."""
    names, estimates = reported_rows(corrected)
    terms, count = names.tolist(), corrected.sizes["term"]  # which leaves out any intercept
    if not (terms if restrictions else count):
        raise NotApplicableError(NO_TERMS)
    if restrictions:
        matrix, values = parse_restrictions(restrictions, terms)
    else:
        matrix, values = np.eye(count, len(terms)), np.zeros(count)
    reported = "slope" if traits.rows_are_slopes else "reported coefficient"
    null = "; ".join(restrictions or [f"every {reported} is zero"])
    if traits.long_run and traits.rows_are_slopes and not restrictions:
        tested = values_of(estimate, "part") == "long_run"
        matrix, values, null = matrix[tested], values[tested], "every long-run effect is zero"
    if allowed_for := allowance(corrected):
        note = (
            f"Withheld: it would ignore the bias from the {allowed_for} that the intervals allow "
            "for. Write each restriction under `derived`, whose p-values do allow for that."
        )
        return Outcome([Row(df=len(matrix), note=note)], null=null)
    slopes = estimates.reshape(-1, len(terms))
    variances = covariance_of_rows(corrected).reshape(-1, len(terms), len(terms))
    quantiles = values_of(corrected, "quantile") if traits.by_quantile else [np.nan]
    df = float(values_of(corrected, "df"))
    n_clusters = int(values_of(corrected, "n_clusters")) if "n_clusters" in corrected else None
    rows = []
    for b, v, tau in zip(slopes, variances, quantiles, strict=True):
        if matrix[:, np.isnan(np.diagonal(v))].any():
            rows.append(
                Row(
                    df=len(matrix),
                    note="Withheld: it concerns a row that is empty or has no error.",
                )
            )
            continue
        known, variance = np.nan_to_num(b), matrix @ np.nan_to_num(v) @ matrix.T
        if n_clusters and (len(matrix) >= n_clusters or not full_rank(variance)):
            note = (
                f"Withheld: {counted(n_clusters, 'cluster')} leave the variance of the "
                f"{counted(len(matrix), 'restriction')} singular. Test fewer at once."
            )
            rows.append(Row(df=len(matrix), note=note))
            continue
        row = wald_row(
            matrix @ known - values, variance, df, plain_f=corrected.attrs["wald"] == "F"
        )
        note = f"Null: {null}. Referred to {row.distribution}."
        rows.append(replace(row, quantile=tau, note=note))
    return Outcome(rows, null=null)


def interpret(rows: Sequence[Row], null: str, size: float, rejects: bool) -> str:
    """Word the verdict, naming the quantiles at which it rejects if there are several."""
    if len(rows) == 1:
        verdict = "rejects" if rejects else "does not reject"
        return f"({p_phrase(rows[0].p_value)}) {verdict} “{null}”."
    if not rejects:
        return f"does not reject “{null}” at any quantile."
    rejected = [row for row in rows if row.p_value <= size]
    if len(rejected) == len(rows):
        return f"rejects “{null}” at every quantile."
    taus = ", ".join(f"{row.quantile:g}" for row in rejected)
    return f"rejects “{null}” at these quantiles only: {taus}."


def _most_significant(rows: Sequence[Row]) -> Row:
    """Return the row with the smallest p-value: the test rejects if it does at any quantile."""
    return min(rows, key=lambda row: (np.isnan(row.p_value), row.p_value))


TEST = Diagnostic(
    "the `restrictions` hold; without any, every slope is zero",
    run,
    interpret,
    after_imputation=True,
    deciding_row=_most_significant,
)

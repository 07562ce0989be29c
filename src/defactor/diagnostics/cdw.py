"""Juodis and Reese's (2022) CD test with randomly signed units."""

from defactor.methods.diagnostics.entries import sentences, two_sided
from defactor.methods.diagnostics.residual_correlation import (
    NEEDS,
    NONE_FOUND,
    NULL,
    Form,
    ResidualCorrelations,
    residual_correlations,
)
from defactor.model.diagnostic import Diagnostic, Entry, Interpretation, Outcome


def run(shared: ResidualCorrelations) -> Outcome:
    """Compute CDw in its plain and robust forms."""
    return shared.outcome(_measure)


def _measure(form: Form) -> Entry:
    caution = "It changes with `seed`, and has little power: prefer cdw_plus."
    return Entry(two_sided(form.pairs.signed, sentences(form.note, caution)))


TEST = Diagnostic(
    null=NULL,
    run=run,
    shared=residual_correlations,
    needs=NEEDS,
    interpretation=Interpretation(
        "finds that correlation across units remains: try more factors or averages.", NONE_FOUND
    ),
    order_free=False,
    concern="finds correlation across units left in the errors",
    label="CDw",
)

"""The strength of the instruments: the smallest conditional first-stage F statistic."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from defactor.artifact import Artifact, values_of
from defactor.formatting import p_phrase
from defactor.methods.iv.first_stage import WEAK
from defactor.model.diagnostic import Diagnostic, Need, Outcome, Row, require_noise
from defactor.model.terms import Terms


def run(demeaned: Artifact, estimate: Artifact, corrected: Artifact) -> Outcome:
    """Report the smallest of the F statistics that the estimator stored."""
    require_noise(corrected)
    terms = Terms.of(demeaned)
    if not terms.instrumented.any():
        return Outcome(
            [Row(note="Every regressor is its own instrument: there is no first stage.")]
        )
    statistics, df = (
        values_of(estimate, "first_stage_f"),
        int(values_of(estimate, "first_stage_df")),
    )
    j = int(np.nanargmin(statistics))
    clustered = estimate.sizes["unit"] > estimate.sizes["instrument"]
    note = (
        f"The least conditional F is that of {terms.names[j]}, "
        f"{'clustered by unit' if clustered else 'not clustered, as units are too few'}. Below "
        f"{WEAK} the instruments are weak, whatever the p-value."
    )
    source = f"chi-square({df}), after scaling by {df}"
    return Outcome([Row(statistics[j], chdtrc(df, df * statistics[j]), df, source, note)])


def interpret(rows: Sequence[Row], null: str, size: float, rejects: bool) -> str:
    """Word the verdict, which depends on the size of F as well as on the p-value."""
    row = rows[0]
    if not rejects:
        verdict = "does not find that the instruments identify the slopes: they are too weak."
    elif row.statistic < WEAK:
        verdict = (
            f"finds the slopes identified, but F = {row.statistic:.3g} means weak instruments."
        )
    else:
        verdict = f"finds strong instruments (F = {row.statistic:.3g}). They may still be invalid."
    return f"({p_phrase(row.p_value)}) {verdict}"


TEST = Diagnostic(
    "the instruments do not identify every slope",
    run,
    interpret,
    needs=(
        Need(
            lambda traits: traits.instruments and traits.slopes == "pooled",
            "It is defined for pooled instrumental variables; ivmg stores its median F.",
        ),
    ),
    needs_slopes=True,
    label="First-stage F",
)

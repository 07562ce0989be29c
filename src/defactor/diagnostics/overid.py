"""The J test of the IV estimator's overidentifying restrictions (Norkute et al. 2021, eq. 24)."""

import numpy as np
from scipy.special import chdtrc

from defactor.artifact import Artifact, make_artifact, values_of
from defactor.errors import NotApplicableError
from defactor.messages import Rank, WarningMessage
from defactor.model.diagnostic import (
    Diagnostic,
    Interpretation,
    Need,
    Outcome,
    Row,
    Runnable,
    require_noise,
)
from defactor.numerics.iv.gmm import gain, overidentification


def run(
    runnable: Runnable, estimate: Artifact, corrected: Artifact, *, level: float = 0.95
) -> Outcome:
    """Compute J at the efficient GMM slopes, and as a variant at the 2SLS slopes."""
    require_noise(corrected)
    covariance = values_of(estimate, "moment_covariance")
    if estimate.sizes["unit"] <= len(covariance):
        raise NotApplicableError("The J test needs more units than instruments. Use fewer.")
    moments = np.column_stack([values_of(estimate, "moment_y"), values_of(estimate, "moment_x")])
    (statistic, df), (two_stage, _) = (
        overidentification(moments, covariance, gain(moments[:, 1:], weight)[0] @ moments[:, 0])
        for weight in (covariance, values_of(estimate, "instrument_gram"))
    )
    if df < 1:
        note = "No p-value: the model is exactly identified, so there is nothing to test."
        return Outcome([Row(0.0, df=0, note=note)])
    p_value = chdtrc(df, statistic)
    note = (
        "With one degree of freedom it has almost no power against unequal slopes."
        if df == 1
        else ""
    )
    warnings = []
    if p_value <= 1 - level:
        advice = " (try ivmg)" if runnable("ivmg") else ""
        text = (
            f"The overid test rejects: slopes may differ across units{advice}, or a regressor may "
            "be endogenous."
        )
        warnings.append(WarningMessage("overid_rejects", Rank.OTHER, text))
    rows = [
        Row(statistic, p_value, df, f"chi-square({df})", note),
        Row(two_stage, df=df, note="Not chi-square in general.", variant="at the iv2s slopes"),
    ]
    return Outcome(rows, make_artifact(warnings=warnings))


TEST = Diagnostic(
    null="the instruments are valid and the slopes are the same in every unit",
    run=run,
    needs=(
        Need(
            lambda traits: traits.instruments and traits.slopes == "pooled",
            "The J test is defined for the estimator iv only.",
        ),
    ),
    interpretation=Interpretation(
        "rejects the overidentifying restrictions. That points to slopes that differ across units "
        "or to an endogenous regressor (give it external instruments).",
        "does not reject the overidentifying restrictions. That does not prove the instruments "
        "valid.",
    ),
    concern="rejects the instruments, or equal slopes",
    label="Overidentification J",
)

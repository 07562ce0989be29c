"""The LM form of the test for correlated random coefficients."""

from typing import Literal

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.inference.wald import wald_row
from defactor.methods.diagnostics.crc import (
    CONCERN,
    INTERPRETATION,
    NEEDS,
    NULL,
    conclude,
    moment_terms,
)
from defactor.model.diagnostic import Diagnostic, Outcome, Runnable
from defactor.model.estimator import Traits
from defactor.numerics.regression import inverse


def run(
    traits: Traits,
    runnable: Runnable,
    design: Artifact,
    demeaned: Artifact,
    estimate: Artifact,
    corrected: Artifact,
    *,
    crc_order: int = 2,
    crc_moments: Literal["defactored", "raw"] = "defactored",
    crc_per_regressor: bool = False,
    level: float = 0.95,
) -> Outcome:
    """Test whether the units' scores are correlated with the moments of their regressors."""
    xi, warnings = moment_terms(
        traits, design, demeaned, estimate, corrected, crc_order, crc_moments, crc_per_regressor
    )
    grams, scores = values_of(corrected, "unit_gram"), values_of(corrected, "unit_score")
    # The statistic's variance does not allow for the bootstrap's correction of the slopes.
    final = scores if "bootstrap_bias" in corrected else values_of(corrected, "unit_score_final")
    total = np.einsum("ikg,ik->g", xi, final)
    partialled = xi - inverse(grams.sum(axis=0)) @ (grams @ xi).sum(axis=0)
    contributions = np.einsum("ikg,ik->ig", partialled, scores)
    return conclude(
        wald_row(total, contributions.T @ contributions), corrected, warnings, runnable, level
    )


TEST = Diagnostic(
    NULL,
    run,
    INTERPRETATION,
    needs=NEEDS,
    scale_free=False,
    level_free=False,
    needs_slopes=True,
    concern=CONCERN,
    label="CRC LM",
)

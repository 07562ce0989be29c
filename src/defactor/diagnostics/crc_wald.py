"""The Wald form of the test for correlated random coefficients."""

from typing import Literal

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import NotApplicableError
from defactor.inference.sandwich import summed_squares
from defactor.inference.scores import UnitScores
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
from defactor.numerics.regression import full_rank, inverse, solve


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
    """Interact the regressors with their unit moments, and test that those slopes are 0."""
    xi, warnings = moment_terms(
        traits, design, demeaned, estimate, corrected, crc_order, crc_moments, crc_per_regressor
    )
    n_units, k, _ = xi.shape
    # The augmented regressors are R_i [I, Xi_i], so unit Gram matrices and scores suffice.
    expand = np.concatenate([np.broadcast_to(np.eye(k), (n_units, k, k)), xi], axis=2)
    grams = expand.swapaxes(1, 2) @ values_of(corrected, "unit_gram") @ expand
    scores = np.einsum("ikg,ik->ig", expand, values_of(corrected, "unit_score"))
    if not full_rank(gram := grams.sum(axis=0)):
        raise NotApplicableError("The CRC terms are collinear. Lower `crc_order`.")
    slopes = solve(gram, scores.sum(axis=0))
    variance = summed_squares(UnitScores(scores - grams @ slopes), inverse(gram)).matrix
    caveat = "This form over-rejects in small panels; prefer crc_lm."
    return conclude(
        wald_row(slopes[k:], variance[k:, k:]), corrected, warnings, runnable, level, caveat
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
    label="CRC Wald",
)

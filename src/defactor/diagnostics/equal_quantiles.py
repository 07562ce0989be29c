"""The Wald test that the slopes are the same at every quantile."""

from dataclasses import replace

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import NotApplicableError
from defactor.inference.sandwich import summed_squares
from defactor.inference.scores import UnitScores, equal_shares
from defactor.inference.wald import wald_row
from defactor.model.diagnostic import Diagnostic, Interpretation, Need, Outcome

NEEDS_QUANTILES = "It needs the quantile estimator with two or more `quantiles`."


def run(corrected: Artifact) -> Outcome:
    """Test the differences between adjacent quantiles' slopes, clustering by unit."""
    if corrected.sizes["quantile"] < 2:
        raise NotApplicableError(NEEDS_QUANTILES)
    differences = np.diff(values_of(corrected, "estimate"), axis=0).ravel()
    n_units = corrected.sizes["unit"]
    scores = np.diff(values_of(corrected, "influence"), axis=0).swapaxes(0, 1).reshape(n_units, -1)
    covariance = summed_squares(UnitScores(scores, equal_shares(n_units), student=True))
    row = wald_row(differences, covariance.matrix, covariance.df)
    note = f"Clustered by unit, and referred to {row.distribution}."
    return Outcome([replace(row, note=note)])


TEST = Diagnostic(
    null="the slopes are equal across the quantiles",
    run=run,
    needs=(Need(lambda traits: traits.by_quantile, NEEDS_QUANTILES),),
    interpretation=Interpretation(
        "finds that the slopes differ across the quantiles.",
        "does not find that the slopes differ across the quantiles.",
    ),
)

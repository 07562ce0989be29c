"""The factors in the sieve's pooled errors, and the remainder that the bootstrap redraws."""

import numpy as np

from defactor.artifact import Artifact, extended, values_of
from defactor.errors import DefactorError, NotApplicableError
from defactor.methods.ife.counts import given_count
from defactor.methods.ife.search import estimate
from defactor.model.sample import filled, masked, places
from defactor.numerics.components import pairwise_moments, spectrum
from defactor.numerics.criteria import apply_criteria, default_max_factors
from defactor.numerics.sieve.regression import UnitFits
from defactor.numerics.sieve.statistics import pooled_errors
from defactor.typedefs import Array


def count_factors(fits: UnitFits, criterion: str) -> int | None:
    """Return the number of factors in the pooled errors, or None if the criterion is undefined."""
    errors, observed = pooled_errors(fits), fits.model.sieve.observed
    max_count = default_max_factors(*errors.shape)
    if observed.all():
        eigenvalues = spectrum(errors)
    else:
        moments = pairwise_moments(errors, observed)[0]
        eigenvalues = np.linalg.eigvalsh(moments)[::-1] / len(moments)
        max_count = min(max_count, max(int((eigenvalues > 0).sum()) - 1, 0))
    return apply_criteria(eigenvalues, len(errors), errors.shape[1], max_count).choose(criterion)


def unbalanced_remainder(demeaned: Artifact, fits: UnitFits, n_factors: int) -> Array:
    """Return the pooled errors less unit constants and factors, fitted as `bai` fits them.

    It is 0 in a unit or a period that has too few observations to leave a residual.
    """
    errors = pooled_errors(fits)
    if not n_factors:
        return errors
    outcome = ("unit time", masked(errors, values_of(demeaned, "sample")), "the pooled errors")
    data = extended(demeaned.isel(term=slice(0), observed_factor=slice(0)), y=outcome)
    data.attrs = data.attrs | {"effects": "unit"}
    try:
        fit = estimate(data, given_count(n_factors))
    except DefactorError as error:
        raise NotApplicableError(f"The bootstrap cannot fit its factors. {error}") from None
    remainder = np.zeros(errors.shape)
    remainder[np.ix_(*places(data, fit))] = filled(fit, "residuals")
    return remainder

"""Bai's (2009) least-squares estimator, with the correction and variance of Cui et al. (2019)."""

from typing import Literal

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import listing
from defactor.inference.clusters import Clusters
from defactor.inference.scores import Corrected, ObservationScores
from defactor.messages import Rank, WarningMessage
from defactor.methods import citations
from defactor.methods.batch import Batch, BatchFit, standard_errors
from defactor.methods.ife import leave_out, search
from defactor.methods.ife.fit import (
    more_factors,
    require_factors,
)
from defactor.methods.ife.unbalanced import known_series, projected_with_bias, usable_sample
from defactor.methods.pooled import pooled_result
from defactor.model.checks import require_identified
from defactor.model.estimator import Estimator, Traits
from defactor.model.sample import filled
from defactor.model.terms import Terms
from defactor.model.weights import scaled
from defactor.numerics.criteria import choose_for_each
from defactor.numerics.ife.balanced.bias import bias_sums, project_both_ways
from defactor.numerics.ife.batched.bias import corrected_influences
from defactor.numerics.projection import orthonormal
from defactor.numerics.regression import (
    combine,
    integer_root,
    solve,
    squares,
    unit_cross,
    unit_scores,
)
from defactor.typedefs import Effects, GapFactors


def correct(
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
    *,
    bias: Literal["analytic", "none"] = "analytic",
    bias_lags: int | None = None,
    level: float = 0.95,
) -> Corrected:
    """Correct the slopes for the biases of order 1 / N and 1 / T, and return their scores."""
    factors, loadings = values_of(estimate, "factors"), values_of(estimate, "loadings")
    data = usable_sample(demeaned, factors.shape[1])[0]
    x, residuals = scaled(filled(data, "x"), data), scaled(filled(estimate, "residuals"), data)
    loadings, ones = scaled(loadings, data), known_series(data)[1]
    slopes, period = values_of(estimate, "uncorrected"), values_of(data, "period")
    lags = integer_root(len(period), 4) if bias_lags is None else bias_lags
    require_factors(loadings)
    if not factors.shape[1]:
        projected, across, over_time = x, np.zeros(len(x)), np.zeros(len(x))
    elif values_of(data, "sample").all():
        projected = project_both_ways(x, factors, loadings)
        across, over_time = bias_sums(x, residuals, factors, loadings, period, lags)
    else:
        projected, across, over_time = projected_with_bias(data, estimate, lags)

    grams = unit_cross(projected, projected)
    gram = grams.sum(axis=0)
    require_identified(
        gram, values_of(data, "term"), "once the factors are removed", squares(x).sum(axis=1)
    )
    terms = -solve(gram, np.array([across, over_time])) * (bias == "analytic")
    final = slopes - terms.sum(axis=0)
    scores = unit_scores(projected, residuals)
    final_scores = scores + unit_cross(projected, x) @ (slopes - final)
    shares = (orthonormal(np.column_stack([ones, loadings])) ** 2).sum(axis=1)
    heavy = values_of(data, "unit")[shares > 0.5] if "weights" in data else []
    warning = WarningMessage(
        "high_leverage",
        Rank.OTHER,
        f"Under these weights, {listing(heavy)} has a leverage above 0.5 on the factors, which "
        "then fit that unit's own noise. Use fewer factors, or compare the fit without `weights`.",
    )
    return pooled_result(
        data,
        final,
        grams,
        (scores, final_scores),
        final_scores,
        observations=lambda: ObservationScores(projected, residuals + combine(slopes - final, x)),
        extra_warnings=more_factors(
            counts, estimate, level, weighted="weights" in data, dynamic=Terms.of(data).dynamic
        ),
        warnings=[warning] if len(heavy) else [],
        loadings=loadings,
        bias_across_units=("term", terms[0], "bias from unequal variances across units: xi / N"),
        bias_over_time=("term", terms[1], "bias from the errors' covariance over time: zeta / T"),
        bias_lags=("", lags, "the Bartlett window of the second bias term"),
    )


def batched(
    batch: Batch,
    demeaned: Artifact,
    counts: Artifact,
    corrected: Artifact,
    clusters: Clusters,
    *,
    effects: Effects = "twoway",
    factors: int | str = "er",
    max_factors: int | None = None,
    gap_factors: GapFactors = "pairwise",
    bias: Literal["analytic", "none"] = "analytic",
    bias_lags: int | None = None,
    weights: str | None = None,
    cluster: list[str] | None = None,
) -> BatchFit | None:
    """Count, fit and correct a batch of simulated outcomes, with clustered standard errors."""
    if isinstance(factors, str) and weights is not None:
        return None  # the factors are counted without the weights, which needs a second problem
    problem = batch.problem(demeaned)
    slopes, errors = np.full((2, len(batch.changes), len(problem.x)), np.nan)
    if isinstance(factors, str):
        most = int(values_of(counts, "max_factors"))
        many, (_, n_units, n_periods) = batch.search(demeaned, most), problem.x.shape
        n_factors = choose_for_each(factors, many.eigenvalues, n_units, n_periods, most)
        n_factors[np.isnan(many.slopes).any(axis=1)] = -1
    else:
        n_factors = np.full(len(slopes), factors)
    lags = int(values_of(corrected, "bias_lags")) if bias == "analytic" else None
    for number in np.unique(n_factors[n_factors >= 0]).tolist():
        chosen = np.flatnonzero(n_factors == number)
        in_all = len(chosen) == len(n_factors)
        found = batch.search(demeaned, number) if in_all else problem.fit(number, chosen)
        converged = ~np.isnan(found.slopes).any(axis=1)
        chosen, uncorrected = chosen[converged], found.slopes[converged]
        shifts, influences = corrected_influences(
            problem.errors[chosen] - np.tensordot(uncorrected - problem.start, problem.x, 1),
            problem.x,
            found.factors[converged],
            values_of(demeaned, "period"),
            lags,
        )
        slopes[chosen] = uncorrected + shifts
        errors[chosen] = standard_errors(clusters.summed(influences, 1))
    failure = "The search did not converge, or the criterion was undefined."
    return BatchFit(slopes, errors, n_factors, failure)


ESTIMATOR = Estimator(
    title="Interactive fixed effects",
    label="IFE",
    references=(citations.BAI, citations.CUI_2019),
    traits=Traits(
        "pooled", "factors", weights="unit", provides=("units", "observations", "grams", "refits")
    ),
    factors=search.count,
    estimate=search.estimate,
    correct=correct,
    redraw=search.redraw,
    batched=batched,
    leave_out=leave_out.least_squares,
    cautious=search.CAUTIOUS,
    tests=("wald", "crc_lm", "cdw_plus"),
)

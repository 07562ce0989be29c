"""The principal-components estimator of Hayakawa, Nagata and Yamagata (2018)."""

from typing import Literal

import numpy as np

from defactor.artifact import Artifact, make_artifact, values_of
from defactor.inference.scores import Corrected
from defactor.messages import Rank, WarningMessage
from defactor.methods.ife.counts import given_count, search_limit, searched_count
from defactor.methods.pooled import pooled_result
from defactor.model.checks import require_identified
from defactor.model.estimator import Estimator, Traits
from defactor.model.fields import factor_fields, fit_fields
from defactor.numerics.components import spectrum, time_components
from defactor.numerics.criteria import apply_criteria
from defactor.numerics.projection import remove_common
from defactor.numerics.regression import (
    combine,
    cross,
    generalised_inverse,
    inverse,
    solve,
    squares,
    unit_cross,
    unit_scores,
)
from defactor.typedefs import Array, SpectralCriterion


def count(
    demeaned: Artifact, *, factors: int | SpectralCriterion = "er", max_factors: int | None = None
) -> Artifact:
    """Count the factors that the outcome and the regressors hold together."""
    most = search_limit(demeaned, factors, max_factors)
    if most is None:
        return given_count(int(factors))
    stack = _stack(demeaned)
    rows = stack.reshape(-1, stack.shape[2])
    eigenvalues = spectrum(rows)
    scores, total = stack @ time_components(rows, most), cross(stack, stack)
    products = [total - cross(scores[..., :j], scores[..., :j]) for j in range(most + 1)]
    slopes = np.array([generalised_inverse(p[1:, 1:])[0] @ p[1:, 0] for p in products])
    criteria = apply_criteria(eigenvalues, *rows.shape, most)
    return searched_count(demeaned, factors, eigenvalues, criteria, slopes)


def estimate(demeaned: Artifact, counts: Artifact) -> Artifact:
    """Return the least-squares slopes once those factors are removed from every variable."""
    stack = _stack(demeaned)
    basis = time_components(stack.reshape(-1, stack.shape[2]), int(values_of(counts, "n_factors")))
    projected = remove_common(stack, basis)
    products = cross(projected, projected)
    before = squares(stack[1:]).sum(axis=1)
    require_identified(
        products[1:, 1:], values_of(demeaned, "term"), "once the factors are removed", before
    )
    slopes = solve(products[1:, 1:], products[1:, 0])
    mix, root = np.append(1.0, -slopes), np.sqrt(len(basis))
    warnings = []
    if basis.shape[1]:
        warnings.append(
            WarningMessage(
                "depends_on_scale",
                Rank.OTHER,
                "The pc slopes depend on the units of the data: rescaling one variable changes the "
                "factors. The bai slopes do not.",
            )
        )
    return make_artifact(
        demeaned,
        warnings=warnings,
        **fit_fields(slopes, combine(mix, projected), values_of(demeaned, "sample")),
        **factor_fields(basis * root, combine(mix, stack @ basis) / root),
    )


def correct(
    demeaned: Artifact,
    estimate: Artifact,
    *,
    bias: Literal["analytic", "none"] = "analytic",
) -> Corrected:
    """Correct the slopes for the bias of order 1 / N, and return their scores."""
    stack, factors = _stack(demeaned), values_of(estimate, "factors")
    slopes, residuals = values_of(estimate, "uncorrected"), values_of(estimate, "residuals")
    n_units, n_periods = residuals.shape
    projected = remove_common(stack, factors / np.sqrt(n_periods))
    products = unit_cross(projected, projected)
    grams, scores = products[:, 1:, 1:], unit_scores(projected[1:], residuals)
    term = np.zeros_like(slopes)
    if bias == "analytic" and factors.shape[1]:
        xi = _xi(
            (stack @ factors / n_periods).transpose(1, 2, 0),
            products / n_periods,
            values_of(estimate, "loadings"),
            squares(residuals) / n_periods,
        )
        term = solve(grams.sum(axis=0) / residuals.size, xi) / n_units
    return pooled_result(
        demeaned,
        slopes - term,
        grams,
        (scores, scores + grams @ term),
        scores,
        bias_across_units=("term", term, "bias of order 1 / N, from estimating the factors"),
    )


def _stack(data: Artifact) -> Array:
    """Return the outcome and the regressors as one (series, unit, time) array."""
    return np.concatenate([values_of(data, "y")[None], values_of(data, "x")])


def _xi(g: Array, omega: Array, loadings: Array, variances: Array) -> Array:
    """Return the paper's bias term xi.

    For Z_i = [y_i, X_i], `g` holds each F'Z_i / T and `omega` each Z_i'M Z_i / T.
    """
    upsilon = inverse((g @ g.swapaxes(1, 2)).mean(axis=0))
    q = (g @ omega @ g.swapaxes(1, 2)).mean(axis=0)
    weighted = loadings @ upsilon
    inner = weighted @ q @ upsilon - variances[:, None] * (g[:, :, 0] @ upsilon)
    first = np.einsum("irk,ir->k", g[:, :, 1:], inner)
    return (first - np.einsum("ikl,irl,ir->k", omega[:, 1:], g, weighted)) / len(g)


ESTIMATOR = Estimator(
    title="Principal components",
    references=(
        "Hayakawa, K., Nagata, S. and Yamagata, T. (2018). A robust approach to "
        "heteroskedasticity, error serial correlation and slope heterogeneity for large linear "
        "panel data models with interactive effects. ISER Discussion Paper 1037, July 2018.",
    ),
    traits=Traits(
        "pooled",
        "factors",
        unbalanced=False,
        scale_free=False,
        provides=("units", "grams", "refits"),
    ),
    factors=count,
    estimate=estimate,
    correct=correct,
    tests=("wald", "crc_lm", "cdw_plus"),
)

"""The principal-components estimator of Hayakawa, Nagata and Yamagata (2018)."""

from typing import Literal

import numpy as np

from defactor.artifact import Artifact, Fields, make_artifact, values_of
from defactor.inference.scores import Corrected
from defactor.messages import Rank, WarningMessage
from defactor.methods.ife import leave_out
from defactor.methods.ife.counts import given_count, search_limit
from defactor.methods.ife.edge import more_by_edge
from defactor.methods.ife.fit import best_of, search_messages
from defactor.methods.ife.search import CAUTIOUS
from defactor.methods.ife.spare import chose_spare, with_sound_count
from defactor.methods.ife.stack import (
    count_in_stack,
    stack_of,
    stack_problem,
    stored_fit,
    without_factors,
)
from defactor.methods.ife.unbalanced import usable_sample
from defactor.methods.pooled import pooled_result
from defactor.model.checks import require_identified
from defactor.model.estimator import Estimator, Traits
from defactor.model.fields import factor_fields, fit_fields
from defactor.model.sample import filled
from defactor.numerics.components import time_components
from defactor.numerics.ife.principal import bias_sum
from defactor.numerics.ife.unbalanced.search import UnbalancedProblem
from defactor.numerics.ife.unbalanced.sound import sound_search
from defactor.numerics.ife.unbalanced.stack import StackFit
from defactor.numerics.projection import has_time_effects
from defactor.numerics.regression import combine, cross, solve, squares, unit_cross, unit_scores
from defactor.typedefs import GapFactors, SpectralCriterion

DEPENDS_ON_SCALE = WarningMessage(
    "depends_on_scale",
    Rank.OTHER,
    "The pc slopes depend on the units of the data: rescaling one variable changes the factors. "
    "The bai slopes do not.",
)


def count(
    demeaned: Artifact,
    *,
    factors: int | SpectralCriterion = "er",
    max_factors: int | None = None,
    gap_factors: GapFactors = "pairwise",
) -> Artifact:
    """Count the factors that the outcome and the regressors hold together."""
    if (most := search_limit(demeaned, factors, max_factors)) is None:
        return given_count(int(factors))
    counts = count_in_stack(demeaned, factors, most, gap_factors)
    return with_sound_count(counts, demeaned, _problem)


def _problem(data: Artifact) -> UnbalancedProblem:
    return stack_problem(data, stack_of(data)).problem


def estimate(demeaned: Artifact, counts: Artifact) -> Artifact:
    """Return the least-squares slopes once those factors are removed from every variable."""
    n_factors = int(values_of(counts, "n_factors"))
    data, warnings = usable_sample(demeaned, n_factors)
    stack, sample = stack_of(data), values_of(data, "sample")
    fields: Fields = {}
    notes: list[str] = []
    if sample.all() or not n_factors:
        basis = time_components(stack.reshape(-1, stack.shape[2]), n_factors)
        fit = StackFit(basis, np.empty(0))
    else:
        problem = stack_problem(data, stack)
        spare = chose_spare(counts)
        search = sound_search(problem.problem, n_factors) if spare else problem.search(n_factors)
        fit = problem.fit_of(best_of(search, n_factors))
        doubts, notes = search_messages(search)
        warnings = [*warnings, *doubts]
        left = "time effects left in the demeaned {}, estimated jointly with the factors"
        fields["time_effects"] = ("time", fit.effects[0], left.format("outcome"))
        fields["term_time_effects"] = ("term time", fit.effects[1:], left.format("regressors"))
    projected, coefficients = without_factors(data, fit)
    products = cross(projected, projected)
    before = squares(stack[1:]).sum(axis=1)
    require_identified(
        products[1:, 1:], values_of(data, "term"), "once the factors are removed", before
    )
    slopes = solve(products[1:, 1:], products[1:, 0])
    mix, root = np.append(1.0, -slopes), np.sqrt(sample.shape[1])
    return make_artifact(
        data,
        warnings=[*warnings, DEPENDS_ON_SCALE] if n_factors else warnings,
        notes=notes,
        **fit_fields(slopes, combine(mix, projected), sample),
        **factor_fields(fit.factors * root, combine(mix, coefficients) / root),
        **fields,
    )


def correct(
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
    *,
    bias: Literal["analytic", "none"] = "analytic",
    level: float = 0.95,
) -> Corrected:
    """Correct the slopes for the bias of order 1 / N, and return their scores."""
    fit, slopes = stored_fit(estimate), values_of(estimate, "uncorrected")
    data, sample = usable_sample(demeaned, fit.factors.shape[1])[0], values_of(estimate, "sample")
    projected, coefficients = without_factors(data, fit)
    products = unit_cross(projected, projected)
    grams, scores = products[:, 1:, 1:], unit_scores(projected[1:], filled(estimate, "residuals"))
    term = np.zeros_like(slopes)
    if bias == "analytic" and fit.factors.shape[1]:
        total = bias_sum(
            coefficients.transpose(1, 2, 0),
            products / sample.sum(axis=1)[:, None, None],
            np.append(1.0, -slopes),
            sample,
            centred=has_time_effects(data.attrs["effects"]),
        )
        term = solve(grams.sum(axis=0), total)
    return pooled_result(
        data,
        slopes - term,
        grams,
        (scores, scores + grams @ term),
        scores,
        extra_warnings=more_by_edge(demeaned, counts, estimate, level, _problem),
        bias_across_units=("term", term, "bias of order 1 / N, from estimating the factors"),
    )


ESTIMATOR = Estimator(
    title="Principal components",
    references=(
        "Hayakawa, K., Nagata, S. and Yamagata, T. (2018). A robust approach to "
        "heteroskedasticity, error serial correlation and slope heterogeneity for large linear "
        "panel data models with interactive effects. ISER Discussion Paper 1037, July 2018.",
    ),
    traits=Traits("pooled", "factors", scale_free=False, provides=("units", "grams", "refits")),
    factors=count,
    estimate=estimate,
    correct=correct,
    leave_out=leave_out.principal,
    cautious=CAUTIOUS,
    tests=("wald", "crc_lm", "cdw_plus"),
)

"""Least squares with factors and predetermined regressors (Moon and Weidner 2017)."""

from typing import Literal

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.inference.scores import Corrected, ObservationScores, Scores, final_details
from defactor.methods import citations
from defactor.methods.ife import leave_out, search
from defactor.methods.ife.edge import more_by_edge
from defactor.methods.ife.fit import require_factors
from defactor.methods.ife.unbalanced import (
    known_series,
    projected_with_bias,
    unbalanced_problem,
    usable_sample,
)
from defactor.model.checks import require_identified
from defactor.model.estimator import Estimator, Traits
from defactor.model.sample import Sample, filled
from defactor.model.terms import Terms
from defactor.numerics.ife.balanced.bias import predetermined_bias_sums, project_both_ways
from defactor.numerics.ife.unbalanced.bias import predetermined_sum
from defactor.numerics.projection import has_unit_effects
from defactor.numerics.regression import cross, inverse, squares, unit_cross
from defactor.typedefs import Array


def correct(
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
    *,
    bias: Literal["analytic", "full", "none"] = "analytic",
    bias_lags: int = 1,
    level: float = 0.95,
) -> Corrected:
    """Correct the slopes for Moon and Weidner's three bias terms, and return their scores.

    Under `bias: full`, the first term also covers the unit effects and the observed factors.
    """
    factors, loadings = values_of(estimate, "factors"), values_of(estimate, "loadings")
    data = usable_sample(demeaned, factors.shape[1])[0]
    x, residuals = filled(data, "x"), filled(estimate, "residuals")
    sample, period = values_of(data, "sample"), values_of(data, "period")
    known = known_series(data)[0]
    require_factors(loadings)

    def predetermined(*common: Array) -> Array:
        return predetermined_sum(x, residuals, sample, np.hstack(common), period, bias_lags)

    if sample.all() or not factors.shape[1]:
        projected = project_both_ways(x, factors, loadings)
        sums = predetermined_bias_sums(x, residuals, factors, loadings, period, bias_lags)
    else:
        projected, across, over_time = projected_with_bias(data, estimate, 0)
        sums = np.array([predetermined(known, factors) - predetermined(known), across, over_time])
    if bias == "full":
        sums[0] += predetermined(known)
    gram = cross(projected, projected)
    require_identified(
        gram, values_of(data, "term"), "once the factors are removed", squares(x).sum(axis=1)
    )
    bread = inverse(gram)
    terms = -sums @ bread * (bias != "none")
    notes = []
    if bias == "analytic" and Terms.of(data).dynamic and has_unit_effects(data.attrs["effects"]):
        notes.append(
            "The correction covers the factors but not the unit means, which leave a bias of "
            "order 1 / T in the slope of the lagged outcome. `bias: full` with `bias_lags: 3` "
            "removes much of it."
        )
    details = final_details(
        estimate,
        notes=notes,
        bias_predetermined=("term", terms[0], "bias from predetermined regressors: -b1"),
        bias_across_units=("term", terms[1], "bias from unequal variances across units: -b2"),
        bias_over_time=("term", terms[2], "bias from unequal variances over time: -b3"),
    )
    scores = Scores(
        Sample.of(estimate),
        bread,
        observations=lambda: ObservationScores(projected, residuals),
        variation=unit_cross(projected, projected),
    )
    final = values_of(estimate, "uncorrected") - terms.sum(axis=0)
    check = more_by_edge(demeaned, counts, estimate, level, unbalanced_problem)
    return Corrected(final, scores, details, check)


ESTIMATOR = Estimator(
    title="Bias-corrected quasi-maximum likelihood",
    references=(
        "Moon, H. R. and Weidner, M. (2017). Dynamic linear panel regression models with "
        "interactive fixed effects. Econometric Theory 33(1), 158-195.",
        citations.NORKUTE,
    ),
    traits=Traits("pooled", "factors", dynamics=True, provides=("refits",)),
    factors=search.count,
    estimate=search.estimate,
    correct=correct,
    redraw=search.redraw,
    leave_out=leave_out.least_squares,
    vcov="robust",
    cautious={**search.CAUTIOUS, "bias": "full", "bias_lags": 3},
    defaults={"effects": "unit"},
)

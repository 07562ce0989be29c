"""The debiased estimator and bias-aware interval of Armstrong, Weidner and Zeleneev (2024).

A factor as weak as the noise cannot be counted, but biases least squares if it lies along a
regressor. This estimator fits extra factors, and widens its interval by a bound on what is left.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from defactor.artifact import Artifact, extended, values_of
from defactor.errors import DefactorError, counted, listing
from defactor.inference.scores import (
    BiasBound,
    Corrected,
    Covariance,
    ObservationScores,
    Scores,
    UnitScores,
    final_details,
)
from defactor.messages import Rank, WarningMessage
from defactor.methods import citations
from defactor.methods.ife import search
from defactor.methods.ife.counts import most_factors
from defactor.methods.ife.fit import require_factors
from defactor.methods.pooled import require_clusters
from defactor.model.checks import require_identified
from defactor.model.estimator import Estimator, Traits
from defactor.model.sample import Sample
from defactor.numerics.ife.balanced.bias import project_both_ways
from defactor.numerics.ife.debiased import (
    MOST_PASSES,
    debias,
    largest_singular_value,
    leave_one_out,
    minimax_weights,
)
from defactor.numerics.projection import has_time_effects
from defactor.numerics.regression import squares, unit_cross, unit_scores
from defactor.typedefs import SpectralCriterion


def count(
    demeaned: Artifact,
    *,
    factors: int | SpectralCriterion = "er",
    max_factors: int | None = None,
    weak_factors: int = 1,
) -> Artifact:
    """Count the strong factors as bai does, and add the weak ones."""
    counts = search.count(demeaned, factors=factors, max_factors=max_factors)
    strong = int(values_of(counts, "n_factors"))
    if strong + weak_factors > (most := most_factors(demeaned)):
        raise DefactorError(
            f"{counted(strong, 'strong factor')} and `weak_factors: {weak_factors}` are too many "
            f"for {demeaned.sizes['unit']:,} units and {demeaned.sizes['time']:,} periods: no "
            f"residual would be left. Lower `factors` or `weak_factors`, to {most} in all."
        )
    return extended(
        counts,
        n_factors=("", strong + weak_factors, "the number of latent factors, strong and weak"),
        n_strong_factors=("", strong, "the number of factors that was given or counted"),
        n_weak_factors=("", weak_factors, "the number of weak factors that is allowed for"),
    )


def correct(demeaned: Artifact, counts: Artifact, estimate: Artifact) -> Corrected:
    """Return the debiased slopes, with their scores and the bound on their remaining bias."""
    y, x, terms = (values_of(demeaned, name) for name in ("y", "x", "term"))
    total, strong, weak = (
        int(values_of(counts, f"n_{kind}factors")) for kind in ("", "strong_", "weak_")
    )
    require_factors(values_of(estimate, "loadings"))
    weights = minimax_weights(x, total)
    fit = debias(y, x, weights.values, values_of(estimate, "uncorrected"), total)
    projected = project_both_ways(x, fit.factors, fit.loadings)
    grams, when = unit_cross(projected, projected), "once the factors are removed"
    require_identified(grams.sum(axis=0), terms, when, squares(x).sum(axis=1))
    time_effects = has_time_effects(demeaned.attrs["effects"])
    scores = Scores(
        Sample.of(estimate),
        np.eye(len(x)),
        UnitScores(unit_scores(weights.values, fit.residuals)),
        observations=partial(ObservationScores, weights.values, fit.residuals),
        unit_changes=partial(leave_one_out, x, weights.values, fit, time_effects=time_effects),
        variation=grams,
    )

    def extra_warnings(vcov: str, _: Covariance) -> list[WarningMessage]:
        if vcov != "robust":
            require_clusters(demeaned, grams)
        text = (
            f"`vcov: {vcov}` is the authors' variance. It ignores that the factors are estimated, "
            "and so is too small, above all with persistent regressors. Remove `vcov`, for cr3."
        )
        return [] if vcov == "cr3" else [WarningMessage("errors_too_small", Rank.ADVICE, text)]

    notes = [f"The fit has {strong} strong and {counted(weak, 'weak factor')}."]
    if weak:
        notes.append(
            "Each interval is widened by `max_bias`, a bound on the bias from the weak factors, "
            "and the p-values agree with it. It is a worst-case interval, typically two to seven "
            "times as wide as that of bai, and so has little power."
        )
    if not weights.settled.all():
        notes.append(
            f"The weights of {listing(terms[~weights.settled])} had not settled after "
            f"{MOST_PASSES:,} passes. They are valid, but the interval may be needlessly wide."
        )
    bounds = 2 * weak * largest_singular_value(fit.residuals) * weights.norms
    bound = BiasBound(bounds, counted(weak, "weak factor") if weak else "")
    details = final_details(estimate, notes=notes)
    return Corrected(fit.slopes, scores, details, extra_warnings, bound=bound)


def implies(given: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse a calibration. It implies no options."""
    if given.get("calibrate"):
        raise DefactorError(
            "`calibrate` is not defined for the estimator awz, whose interval is a worst-case one "
            "already. Remove it, or calibrate bai.",
            option="calibrate",
        )
    return {}


ESTIMATOR = Estimator(
    title="Debiased interactive fixed effects, robust to weak factors",
    references=(
        "Armstrong, T. B., Weidner, M. and Zeleneev, A. (2024). Robust estimation and inference "
        "in panels with interactive fixed effects. arXiv:2210.06639.",
        citations.BAI,
    ),
    traits=Traits(
        "pooled",
        "factors",
        unbalanced=False,
        static_only=True,
        provides=("units", "observations"),
    ),
    factors=count,
    estimate=search.estimate,
    correct=correct,
    implies=implies,
    vcov="cr3",
    variances=("cluster", "robust"),
    tests=("cdw_plus",),
)

"""The effect of a policy on treated units, by imputing their untreated outcomes.

The model is fitted to untreated observations, as in Xu (2017) and Liu, Wang and Xu (2024). The
cross-validation on donors and the variances are ours.
"""

from collections.abc import Mapping
from typing import Any

from defactor.errors import DefactorError
from defactor.estimators.counterfactual.figures import FIGURES
from defactor.estimators.counterfactual.fitting import estimate
from defactor.estimators.counterfactual.reporting import VARIANCES, correct
from defactor.estimators.counterfactual.selection import count
from defactor.estimators.counterfactual.timing import design, keep_raw
from defactor.model.estimator import Estimator, Traits


def implies(given: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse options that do not agree, and search for the persistence only with the count."""
    if given.get("treatment") and given.get("adoption"):
        raise DefactorError(
            "`treatment` and `adoption` say the same thing. Keep one.", option="adoption"
        )
    if given.get("vcov") == "placebo" and "cluster" in given:
        raise DefactorError(
            "`vcov: placebo` compares single units, so it does not go with `cluster`. Remove one.",
            option="vcov",
        )
    if str(given.get("factors")).startswith("cv+"):
        raise DefactorError(
            "No number can be added to `factors: cv`. Give the count itself, or compare counts "
            "with `vary`.",
            option="factors",
        )
    searched = given.get("factors", "cv") == "cv"
    return {"persistence": "cv" if searched else 0.0, "chosen_vcov": given.get("vcov")}


ESTIMATOR = Estimator(
    title="Counterfactual imputation with interactive effects",
    label="Counterfactual",
    references=(
        "Xu, Y. (2017). Generalized synthetic control method: causal inference with interactive "
        "fixed effects models. Political Analysis 25(1), 57-76.",
        "Liu, L., Wang, Y. and Xu, Y. (2024). A practical guide to counterfactual estimators for "
        "causal inference with time-series cross-sectional data. American Journal of Political "
        "Science 68(1), 160-176.",
    ),
    traits=Traits("pooled", "factors", "effects", weights="unit", static_only=True, imputes=True),
    design=design,
    demean=keep_raw,
    factors=count,
    estimate=estimate,
    correct=correct,
    implies=implies,
    figures=FIGURES,
    vcov="jackknife",
    own_variances=tuple(VARIANCES),
    tests=("placebo", "pretrend", "carryover"),
    tables={"The donors' mean squared error, by persistence": {"cv_error": ""}},
    defaults={"bias": "none"},
)

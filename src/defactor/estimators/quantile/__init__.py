"""Chen's (2021) two-step quantile regression with interactive effects."""

from defactor.estimators.quantile.correction import correct
from defactor.estimators.quantile.fitting import count, estimate, keep_raw
from defactor.model.draft import design
from defactor.model.estimator import Estimator

ESTIMATOR = Estimator(
    title="Quantile regression with interactive effects",
    references=(
        "Chen, L. (2021). Two-step estimation of quantile panel data models with interactive "
        "fixed effects. PHBS Working Paper 20210103.",
    ),
    design=design,
    demean=keep_raw,
    factors=count,
    estimate=estimate,
    correct=correct,
    tests=("wald", "equal_quantiles"),
)

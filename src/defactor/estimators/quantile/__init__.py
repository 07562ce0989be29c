"""Chen's (2021) two-step quantile regression with interactive effects."""

from defactor.estimators.quantile.correction import correct
from defactor.estimators.quantile.figures import QUANTILES
from defactor.estimators.quantile.fitting import count, estimate, keep_raw
from defactor.model.estimator import Estimator, Traits

ESTIMATOR = Estimator(
    title="Quantile regression with interactive effects",
    label="Quantile",
    references=(
        "Chen, L. (2021). Two-step estimation of quantile panel data models with interactive "
        "fixed effects. PHBS Working Paper 20210103.",
    ),
    traits=Traits(
        "pooled",
        "factors",
        "quantiles",
        order_free=False,
        provides=("units", "series", "refits"),
    ),
    demean=keep_raw,
    factors=count,
    estimate=estimate,
    correct=correct,
    figures=(QUANTILES,),
    tests=("wald", "equal_quantiles"),
    tables={"Jackknife halves": {"half_slopes": ""}},
    accepts={"draws": 199, "seed": 0},
)

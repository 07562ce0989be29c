"""Our own experiment on the counterfactual estimator, with a policy that has no effect.

A design is A or a real panel, followed by its features after underscores. N counts the treated
units, or clusters.
"""

from functools import cache, partial

import xarray as xr

from defactor.artifact import Artifacts, values_of
from defactor.errors import DefactorError
from defactor.formula.evaluate import Evaluator
from defactor.methods.diagnostics.held_out import held_out_test
from defactor.replication.calibration import REAL, RealPanel
from defactor.replication.setup import Setup
from defactor.simulation.common import Seed
from defactor.simulation.planted import read
from defactor.simulation.policy import policy_panel, with_random_policy
from defactor.typedefs import Array

TABLE = "counterfactual"
OUTCOMES = {"cigar": "log(sales)", "produc": "unemp", "pwt": "log(rgdpna/emp)"}


def setup(design: str, n_treated: int, n_periods: int) -> Setup:
    """Return the experiment that fits the default model to one design."""
    name, *features = design.split("_")
    formula = "y ~ x1 + x2" if "covariates" in features else "y ~ 1"
    model = {"formula": formula, "estimator": TABLE, "treatment": "d"}
    models = {TABLE: model | ({"cluster": "group"} if "clusters" in features else {})}
    if name not in REAL:
        return Setup(partial(policy_panel, n_treated, n_periods, features), {}, models, _record)

    def draw(seed: Seed) -> xr.Dataset:
        selected = "selected" in features
        return with_random_policy(_outcome(name), n_treated, selected=selected, seed=seed)

    return Setup(draw, {}, models, _record, data=(RealPanel(name, []).path,))


@cache
def _outcome(name: str) -> Array:
    if not (path := RealPanel(name, []).path).is_file():
        raise DefactorError(f"Copy data/{name}.csv from defactor's repository to data/.")
    evaluator = Evaluator(read(path, REAL[name][0], "year"))
    return evaluator.evaluate(evaluator.read(OUTCOMES[name]))


def _record(found: Artifacts, seed: int) -> dict[str, float]:
    """Return whether the interval of `att` covers 0, and whether each test rejects at 5%."""
    low, high = (values_of(found["corrected"], f"conf_{end}")[0] for end in ("low", "high"))
    p_values = {
        test: held_out_test(found["corrected"], test, "", joint=test == "pretrend").rows[0].p_value
        for test in ("placebo", "pretrend", "carryover")
    }
    return {"covers": low <= 0 <= high} | {
        test: p <= 0.05 for test, p in p_values.items() if p >= 0
    }

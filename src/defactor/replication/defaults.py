"""Our own experiment on the classic and the cautious defaults.

A design is S, W or N (stationary, trending or no factors), or a real panel as in `calibration`.
Its features follow after underscores: `late`, `holes`, and `lag` for a lagged outcome.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from defactor.artifact import Artifacts, values_of, warnings_of
from defactor.messages import Rank
from defactor.replication.calibration import REAL, RealPanel
from defactor.replication.setup import Models, Setup
from defactor.simulation.unbalanced import PATTERNS, unbalanced_panel
from defactor.stages.catalogue import find_estimator
from defactor.typedefs import Array

TABLE = "defaults"
FACTORS = {"S": "stationary", "W": "trending", "N": "none"}
RHO = 0.5


def setup(design: str, n_units: int, n_periods: int, estimator: str) -> Setup:
    """Return the experiment that fits one estimator to one design, under both sets of defaults."""
    name, *features = design.split("_")
    if name in REAL:
        real, terms = RealPanel(name, features), [f"x{j + 1}" for j in range(len(REAL[name][2]))]
        record = partial(_record, lambda: real.planted.slopes)
        return Setup(real.draw, {}, _models(estimator, terms), record, data=(real.path,))
    missing = next((each for each in features if each in PATTERNS), "balanced")
    draw = partial(unbalanced_panel, n_units, n_periods, FACTORS[name], missing)
    truth = {"x1": 1.0, "x2": 1.0}
    if "lag" in features:
        draw = partial(draw, rho=RHO, persistence=0.0)
        long_run = find_estimator(estimator).traits.long_run
        truth = dict.fromkeys(truth, 1 / (1 - RHO)) if long_run else {"lag(y)": RHO, **truth}
    record = partial(_record, lambda: np.array(list(truth.values())))
    return Setup(draw, {}, _models(estimator, list(truth)), record)


def _models(estimator: str, terms: list[str]) -> Models:
    model = {"formula": f"y ~ {' + '.join(terms)}", "estimator": estimator}
    model |= {"averages": "all"} if estimator == "pmg" else {}
    return {f"{estimator}_{name}": model | {"defaults": name} for name in ("classic", "cautious")}


def _record(slopes: Callable[[], Array], found: Artifacts, seed: int) -> dict[str, float]:
    """Return whether each interval covers, their width, and whether a warning named a bias."""
    truth = slopes()
    low, high = (
        values_of(found["corrected"], f"conf_{end}")[: len(truth)] for end in ("low", "high")
    )
    warnings = (
        each for role in ("counts", "estimate", "corrected") for each in warnings_of(found[role])
    )
    return {
        **{f"covers:{j}": each for j, each in enumerate((low <= truth) & (truth <= high))},
        "width": float(np.mean(high - low)),
        "warned": any(each.rank == Rank.BIAS for each in warnings),
    }

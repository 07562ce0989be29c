"""Our own experiments on unbalanced panels, each beside the same design without missing values.

A design is named by its factors, its pattern of missing observations and any further features, as
in "trending_late_rho0.5_white". `simulation.unbalanced` describes the first two. "rho" gives the
slope of the outcome's lag and "sd" the spread of the units' slopes, "white" makes the errors
serially uncorrelated, and "correlated" ties the slopes to the regressors' variance.
"""

from functools import partial
from typing import Any

import numpy as np

from defactor.artifact import Artifacts, values_of
from defactor.replication.setup import Models, Setup
from defactor.simulation.unbalanced import unbalanced_panel

BAI, PC = ({"estimator": name, "factors": 2} for name in ("bai", "pc"))
QMLE = {"estimator": "qmle", "factors": 2}
FULL = {"bias": "full", "bias_lags": 3}
CRC = {"tests": ["crc_lm", "crc_wald"]}
SIEVE = {"estimator": "sieve", "sieve_terms": 2}
POOLABILITY = SIEVE | {"tests": ["poolability", "sieve_delta"], "factors": 2, "sensitivity": False}
CCE: Models = {
    f"ccep_{kind}": {"estimator": "ccep", "vcov": "cluster", "gap_averages": kind}
    for kind in ("raw", "adjusted", "completed")
}


def _with_cr3(name: str, model: dict[str, Any]) -> Models:
    return {f"{name}_{vcov}": model | {"vcov": vcov} for vcov in ("cluster", "cr3")}


# The groups of models in each table. A model's name begins with that of its group.
TABLES: dict[str, dict[str, Models]] = {
    "unbalanced_slopes": {
        "qmle": {"qmle": QMLE, "qmle_full": QMLE | FULL},
        "twoway": {
            "twoway_qmle": QMLE | {"effects": "twoway"},
            "twoway_qmle_full": QMLE | FULL | {"effects": "twoway"},
        },
        "pc": {"pc": PC},
        "quantile": {"quantile": {"estimator": "quantile", "quantiles": [0.25], "factors": 2}},
        "counted": {"counted_quantile": {"estimator": "quantile", "quantiles": [0.25]}},
        "sieve": {"sieve": SIEVE},
    },
    "unbalanced_cce": {
        "ccep": CCE,
        "ccemg": {
            f"ccemg_{kind}": {"estimator": "ccemg", "gap_averages": kind}
            for kind in ("raw", "completed")
        },
    },
    "unbalanced_cr3": {
        "fe": _with_cr3("fe", {"estimator": "fe"}),
        "bai": _with_cr3("bai", BAI),
        "pc": _with_cr3("pc", PC),
    },
    "unbalanced_tests": {
        # With 19 draws, a bootstrap test at 5% already has its size, though not its full power.
        "sieve": {"sieve": POOLABILITY | {"draws": 19}},
        "fe": {"fe": {"estimator": "fe", "tests": ["delta"]}},
        "bai": {"bai": BAI | CRC},
        "pc": {"pc": PC | CRC},
    },
    "unbalanced_power": {
        "sieve": {"sieve": POOLABILITY | {"draws": 99}},
        "bai": {"bai": BAI | CRC},
    },
}


def setup(table: str, design: str, n_units: int, n_periods: int, group: str) -> Setup:
    """Return the experiment for one group of a table's models."""
    factors, missing, *features = design.split("_")

    def number(prefix: str) -> float:
        return next((float(f[len(prefix) :]) for f in features if f.startswith(prefix)), 0.0)

    rho = number("rho")
    draw = partial(
        unbalanced_panel,
        n_units,
        n_periods,
        factors,
        missing,
        rho=rho,
        slope_sd=number("sd"),
        persistence=0.0 if "white" in features else 0.3,
        correlated_slopes="correlated" in features,
    )
    formula = {"formula": "y ~ lag(y) + x1 + x2" if rho else "y ~ x1 + x2"}
    models = {name: formula | model for name, model in TABLES[table][group].items()}
    return Setup(draw, {}, models, partial(_record, rho))


def _record(rho: float, found: Artifacts, seed: int) -> dict[str, float]:
    """Return whether each test rejects, or else the slopes' errors and coverage."""
    if "tests" in found:
        columns = (values_of(found["tests"], n) for n in ("test", "test_variant", "test_p_value"))
        rows = zip(*columns, strict=True)
        return {test: p <= 0.05 + 1e-12 for test, variant, p in rows if not variant}
    estimate, low, high = (
        values_of(found["corrected"], name).ravel()
        for name in ("estimate", "conf_low", "conf_high")
    )
    truth = np.array([rho, 1, 1] if rho else [1, 1])
    covers = (low <= truth) & (truth <= high)
    parameters = {"slopes": [-2, -1], "beta1": [-2]} | ({"rho": [0]} if rho else {})
    statistics = {"bias": estimate - truth, "coverage": covers, "size": ~covers}
    return {
        f"{parameter}:{statistic}": float(values[terms].mean())
        for parameter, terms in parameters.items()
        for statistic, values in statistics.items()
    }

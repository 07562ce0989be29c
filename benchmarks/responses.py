"""How often the 95% intervals of responses cover the truth at horizon 4.

The outcome is y = 0.7 lag(y) + x + a unit effect + e, with 20 units and 40 periods. x and e are
standard normal. With a factor, each also has a white-noise factor times N(1, 0.25) loadings.
"""

import warnings

import numpy as np
import pandas as pd

import defactor

REPLICATIONS, UNITS, PERIODS, BURN_IN, HORIZON, PERSISTENCE = 200, 20, 40, 50, 4, 0.7


def panel(rng, with_factor):
    """Return one simulated panel."""
    length = BURN_IN + PERIODS
    common = rng.normal(1, 0.5, (2, UNITS, 1)) * rng.normal(size=length) * with_factor
    x, errors = rng.normal(size=(2, UNITS, length)) + common
    y = x + errors + rng.normal(size=(UNITS, 1))
    for period in range(1, length):
        y[:, period] += PERSISTENCE * y[:, period - 1]
    unit, time = np.indices((UNITS, PERIODS)).reshape(2, -1)
    series = {"y": y[:, BURN_IN:].ravel(), "x": x[:, BURN_IN:].ravel()}
    return pd.DataFrame({"unit": unit, "time": time, **series})


def covers(frame, with_factor):
    """Return whether each method's interval holds the true response."""
    averages = {} if with_factor else {"averages": "none"}
    found, truth = {}, PERSISTENCE ** np.arange(HORIZON + 1)
    for name, options in {
        "projection, fe": {"estimator": "fe", "effects": "unit"},
        "projection, ccep": {"estimator": "ccep", **averages},
        "projection, ccep, jackknife": {"estimator": "ccep", "bias": "jackknife", **averages},
    }.items():
        fitted = defactor.projections(
            frame, "y ~ x + lag(y)", "unit", "time", horizons=HORIZON, tests=[], **options
        )
        found[name] = fitted.responses().iloc[HORIZON], truth[-1]
    ardl = defactor.fit(frame, "y ~ x", "unit", "time", estimator="csardl", tests=[], **averages)
    found["cumulative, csardl"] = ardl.responses(HORIZON).iloc[-1], truth.sum()
    return {name: row.conf_low <= true <= row.conf_high for name, (row, true) in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", defactor.DefactorWarning)
    rng = np.random.default_rng(0)
    for with_factor in (False, True):
        draws = [covers(panel(rng, with_factor), with_factor) for _ in range(REPLICATIONS)]
        print(f"With a factor: {with_factor}\n{(100 * pd.DataFrame(draws).mean()).to_string()}")

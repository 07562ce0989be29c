"""python benchmarks/sizes.py [REPLICATIONS]: the table of sizes in docs/methods/inference.md."""

import os
import sys
import warnings

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from defactor import DefactorWarning
from defactor.artifact import values_of
from defactor.stages.chain import plan_stages, run_stages
from defactor.stages.ingest import ingest

N, T, GROUPS = 100, 40, 10
VARIANCES = {
    "unit": {},
    "10 groups": {"cluster": ["group"]},
    "groups, `small_sample`": {"cluster": ["group"], "small_sample": True},
    "time": {"cluster": ["time"]},
    "unit and time": {"cluster": ["unit", "time"]},
    "`dk`": {"vcov": "dk"},
    "`robust`": {"vcov": "robust"},
    "`iid`": {"vcov": "iid"},
    "weights": {"weights": "w"},
    "weights, `cr3`": {"weights": "w", "vcov": "cr3"},
}
DESIGNS = {
    "independent units": (0.0, 0.0),
    "shocks shared within groups": (0.7, 0.0),
    "slopes with sd 0.2": (0.0, 0.2),
}


def draw(rng, shared, spread):
    """One regressor with a mean slope of 1, two factors, AR(0.3) noise and lognormal weights."""
    group = np.arange(N) % GROUPS
    noise = (
        rng.normal(size=(2, N, T + 10)) + shared * rng.normal(size=(2, GROUPS, T + 10))[:, group]
    )
    noise = lfilter([1], [1, -0.3], noise)[:, :, 10:]
    factors, loadings = rng.normal(size=(2, T)), rng.normal(size=(N, 2))
    x = (loadings + rng.normal(size=(N, 2))) @ factors + noise[0]
    y = rng.normal(1, spread, (N, 1)) * x + loadings @ factors + noise[1]
    grids = {"y": y, "x": x, "group": group[:, None], "w": rng.lognormal(0, 0.8, (N, 1))}
    variables = {n: (("unit", "time"), np.broadcast_to(v, (N, T))) for n, v in grids.items()}
    return ingest([xr.Dataset(variables, {"unit": range(N), "time": range(T)})], {})


def rejections(panel, variances):
    """Models that differ in their variance alone share the fit."""
    fits, rejected = {}, []
    for options in variances.values():
        given = {"formula": "y ~ x", "estimator": "bai", "factors": 2, "level": 0.95, **options}
        *earlier, correct, _ = plan_stages(given)
        if (key := options.get("weights")) not in fits:
            fits[key] = run_stages(panel, earlier)
        result = correct.run(fits[key])
        low, high = (values_of(result, name).item() for name in ("conf_low", "conf_high"))
        rejected.append(not low < 1 < high)
    return rejected


def table(variances, designs, replications):
    print(
        f"| {replications} replications | {' | '.join(variances)} |\n|---{'|---' * len(variances)}|"
    )
    for name in designs:
        rng = np.random.default_rng(0)
        found = [rejections(draw(rng, *DESIGNS[name]), variances) for _ in range(replications)]
        sizes = (f"{100 * share:.0f}" for share in np.mean(found, axis=0))
        print(f"| {name} | {' | '.join(sizes)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", DefactorWarning)
    replications = int(sys.argv[1]) if sys.argv[1:] else 300
    table(VARIANCES, DESIGNS, replications)
    table({"bootstrap": {"vcov": "bootstrap", "draws": 39}}, list(DESIGNS)[2:], replications // 2)

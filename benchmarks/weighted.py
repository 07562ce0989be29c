"""python benchmarks/weighted.py: a weighted two-way fit with many terms, beside pyfixest.

Each fit runs in a process of its own, so that its peak memory can be read.
"""

import os
import resource
import subprocess
import sys
import time
import warnings

os.environ.update(
    dict.fromkeys(("OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
)

import numpy as np
import pandas as pd

# Our formula, and the units and periods.
JOBS = {
    "20 levels": ("y ~ x + C(g)", 10_000, 100),
    "100 levels": ("y ~ x + C(h)", 2_000, 100),
    "40 lags": ("y ~ lag(x, 0:40)", 2_000, 140),
}


def frame(n, t):
    rng = np.random.default_rng(0)
    x, noise, w = rng.normal(size=(3, n * t))
    levels = {"g": rng.integers(20, size=n * t), "h": rng.integers(100, size=n * t)}
    ids = {"id": np.repeat(np.arange(n), t), "year": np.tile(np.arange(t), n)}
    return pd.DataFrame({**ids, **levels, "x": x, "y": x + noise, "w": np.exp(w / 2)})


def ours(formula, data):
    import defactor

    options = {"estimator": "fe", "weights": "w", "small_sample": True, "tests": []}
    return (
        defactor.fit(data, formula, "id", "year", **options)
        .tidy()
        .loc[0, ["estimate", "std_error"]]
    )


def pyfixest(formula, data):
    import pyfixest

    if "lag" in formula:
        lags = {f"x{j}": data.groupby("id")["x"].shift(j) for j in range(41)}
        data, formula = data.assign(**lags).dropna(), f"y ~ {' + '.join(lags)}"
    fit = pyfixest.feols(f"{formula} | id + year", data, weights="w", vcov={"CRV1": "id"})
    return fit.coef().iloc[0], fit.se().iloc[0]


def measure(tool, job):
    warnings.simplefilter("ignore")
    formula, n, t = JOBS[job]
    tool(formula, frame(300, 50))  # imports and compilation are not timed
    data, start = frame(n, t), time.process_time()
    slope, error = tool(formula, data)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{seconds:.1f} s, {peak / 2**20:.2f} GB | {slope:.7f} ({error:.7f})", end="")


if __name__ == "__main__":
    if sys.argv[1:]:
        measure({"defactor": ours, "pyfixest": pyfixest}[sys.argv[1]], sys.argv[2])
    else:
        print(
            "| job | cells | defactor | first slope | pyfixest | first slope |\n" + "|---" * 6 + "|"
        )
        for job, (_, n, t) in JOBS.items():
            commands = ([sys.executable, __file__, tool, job] for tool in ("defactor", "pyfixest"))
            cells = [subprocess.check_output(command, text=True) for command in commands]
            print(f"| {job} | {n * t:,} | {' | '.join(cells)} |", flush=True)

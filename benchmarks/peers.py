"""Each job timed beside its peer. A job returns both times and how far the answers are apart."""

import resource
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import loops
import numpy as np
import pandas as pd
from design import DYNAMIC, FORMULA, arrays, best_of, draw
from diagnostics import output_per_worker

import defactor
from defactor.artifact import values_of
from defactor.diagnostics.cips import unit_ratios
from defactor.ingest.reader import read_panel
from defactor.numerics.sieve.basis import Sieve
from defactor.numerics.sieve.regression import SieveModel, UnitFits
from defactor.numerics.sieve.statistics import RankOne


def ours(panel, formula=FORMULA, **options):
    return best_of(lambda: defactor.fit(panel, formula, tests=[], **options), runs=9)


def gap(a, b):
    return float(np.abs(np.ravel(a) - np.ravel(b)).max())


def bai(n, t, missing=0.0, factors=2):
    from pyfector import estimators, panel

    data = draw(n, t, missing)
    y, x = arrays(data)
    seen = np.isfinite(y).T.astype(float)
    if not missing:
        y, x = loops.two_way(y), loops.two_way(x)
    y, x = np.nan_to_num(y).T.copy(), x.transpose(2, 1, 0) * seen[:, :, None]

    def peer():
        start, slopes = panel.initial_fit(y, x, seen, 3)
        return estimators.estimate_ife(y, start, x, seen, None, slopes, 2, force=3, tol=1e-8).beta

    (mine, result), (theirs, slopes) = ours(data, factors=factors), best_of(peer)
    return mine, theirs, gap(result.tidy()["uncorrected"], slopes)


def in_r(job, columns):
    if not shutil.which("Rscript"):
        raise ImportError("R with plm and quantreg")
    with tempfile.NamedTemporaryFile() as file:
        np.array(columns).tofile(file.name)
        script, sizes = Path(__file__).with_name("peers.R"), (*columns[0].shape, len(columns))
        printed = subprocess.check_output(["Rscript", script, job, file.name, *map(str, sizes)])
    seconds, *slopes = map(float, printed.split())
    return seconds, slopes


def cips():
    series = output_per_worker("pwt")
    mine, statistic = best_of(lambda: unit_ratios(series, 2, 2)[0].mean(), runs=9)
    theirs, found = in_r("cips", [series.values])
    return mine, theirs, gap(statistic, found)


def ccemg(n, t):
    data = draw(n, t)
    y, x = arrays(data)
    (mine, result), (theirs, slopes) = ours(data, estimator="ccemg"), in_r("ccemg", [y, *x])
    return mine, theirs, gap(result.tidy()["estimate"], slopes)


def quantile(n, t):
    data = draw(n, t)
    y, x = arrays(data)
    mine, result = ours(data, estimator="quantile", loss="check", bias="none")
    factors = np.column_stack([result.dataset["known_factors"], result.dataset["factors"]])
    theirs, slopes = in_r("quantile", [y, *x, *(np.tile(f, (n, 1)) for f in factors.T)])
    return mine, theirs, gap(result.tidy()["estimate"], slopes)


def iv(estimator, n, t):
    data = draw(n, t)
    fit = partial(defactor.fit, data, DYNAMIC, estimator=estimator, tests=[])
    loop = partial(loops.defactored_iv, *arrays(data), estimator == "ivmg")
    mine = theirs = np.inf
    for _ in range(9):  # in turns, so that both meet the same load
        (one, result), (other, expected) = best_of(fit, runs=2), best_of(loop, runs=1)
        mine, theirs = min(mine, one), min(theirs, other)
    return mine, theirs, gap(result.tidy()[["estimate", "std_error"]].T, expected)


def bootstrap(n, t):
    """Two regressors, as in the paper. D's relative error is the disagreement."""
    y, x = arrays(draw(n, t))
    model = SieveModel(y, Sieve(x[:2]), np.empty((0, t)), naive=False)
    fits = UnitFits(model, 6)
    mine, (fast, _) = best_of(lambda: RankOne(fits).bootstrap(2, 200, 0), runs=9)
    basis = model.sieve.columns(6).transpose(1, 2, 0)
    theirs, slow = best_of(partial(loops.factor_bootstrap, y, x[:2], basis, 200, 0))
    return mine, theirs, gap(fast, slow) / np.abs(slow).max()


def reading(n, t):
    import pyarrow.csv

    frame = draw(n, t).to_dataframe().reset_index()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "panel.csv")
        pyarrow.csv.write_csv(pyarrow.Table.from_pandas(frame), path)
        mine, panel = best_of(
            lambda: read_panel([path], {"unit": ["unit"], "time": "time"}), budget=10
        )
        theirs, table = best_of(lambda: pd.read_csv(path), budget=10)
    return mine, theirs, gap(values_of(panel, "y"), table["y"])


def child_seconds(folder, *command):
    def once():
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(
            [sys.executable, "-m", *command], cwd=folder, check=True, capture_output=True
        )
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])

    return min(once() for _ in range(3))


def idle_run():
    root = Path(__file__).parents[1]
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(root / "data", Path(folder, "data"))
        shutil.copy(root / "config.yaml", folder)
        mine = child_seconds(folder, "defactor", "run")  # the first of these does the work
        return mine, child_seconds(folder, "snakemake", "--version"), 0.0


# The job, its peer, the target for the peer's time over ours, the agreement required, the function.
JOBS = [
    ("bai, counting, 1000 x 200", "pyfector", 3, 1e-6, partial(bai, 1000, 200, 0, "er")),
    ("bai, counting, 5000 x 500", "pyfector", 3, 1e-6, partial(bai, 5000, 500, 0, "er")),
    ("bai, counting, 20% missing", "pyfector", 3, 1e-5, partial(bai, 1000, 200, 0.2, "er")),
    ("bai, 1000 x 200", "pyfector", 10, 1e-6, partial(bai, 1000, 200)),
    ("bai, 5000 x 500", "pyfector", 10, 1e-6, partial(bai, 5000, 500)),
    ("bai, 1000 x 200, 20% missing", "pyfector", 3, 1e-5, partial(bai, 1000, 200, 0.2)),
    ("ccemg, 1000 x 200", "plm", 10, 1e-7, partial(ccemg, 1000, 200)),
    ("ccemg, 5000 x 500", "plm", 10, 1e-7, partial(ccemg, 5000, 500)),
    ("the CIPS statistic, pwt", "plm", 20, 1e-8, cips),
    ("quantile, check loss, 1000 x 200", "quantreg", 3, 1e-5, partial(quantile, 1000, 200)),
    ("iv, 1000 x 200", "loop over units", 8, 1e-8, partial(iv, "iv", 1000, 200)),
    ("ivmg, 1000 x 200", "loop over units", 8, 1e-8, partial(iv, "ivmg", 1000, 200)),
    ("factor bootstrap, 100 x 50", "literal refits", 100, 1e-5, partial(bootstrap, 100, 50)),
    ("reading 2.5 million rows", "pandas.read_csv", 1 / 3, 1e-12, partial(reading, 5000, 500)),
    ("run with nothing to do", "snakemake --version", 1 / 2, 0, idle_run),
]

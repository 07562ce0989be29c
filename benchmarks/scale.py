"""How time and memory grow with the panel, in memory and through the pipeline."""

import os
import re
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import yaml
from design import DYNAMIC, FORMULA, best_of, draw

import defactor
from defactor.stages.catalogue import ESTIMATORS


def measure(panel, estimator):
    """CPU seconds and peak megabytes of a fit with default options and default tests."""
    formula = DYNAMIC if estimator in ("iv", "ivmg", "qmle") else FORMULA
    # Cross-validation would choose other terms in a larger panel, which is another problem.
    options = {"sieve_terms": 3, "draws": 49, "sensitivity": False} if estimator == "sieve" else {}
    tracemalloc.start()
    defactor.fit(panel, formula, estimator=estimator, **options)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return best_of(lambda: defactor.fit(panel, formula, estimator=estimator, **options), 3, 2)[
        0
    ], peak


def growth():
    print("| estimator | 1,000 x 200 | 10,000 x 200 | time ratio | memory ratio | 50 x 4,000 |")
    print("|---|---|---|---|---|---|")
    panels = [draw(1000, 200), draw(10_000, 200), draw(50, 4000)]
    defactor.fit(draw(20, 20), FORMULA)  # imports are not part of a fit's memory
    for estimator in ESTIMATORS:
        small, large, long = (measure(panel, estimator) for panel in panels)
        cells = [f"{seconds:.2f} s, {peak:,.0f} MB" for seconds, peak in (small, large, long)]
        ratios = f"{large[0] / small[0]:.1f} | {large[1] / small[1]:.1f}"
        print(f"| {estimator} | {cells[0]} | {cells[1]} | {ratios} | {cells[2]} |", flush=True)


def run_study(panel, models, cores):
    """Wall seconds, CPU seconds and peak megabytes of a cold `defactor run`."""
    with tempfile.TemporaryDirectory() as folder:
        panel.to_netcdf(Path(folder, "panel.nc"))
        config = {"panels": {"p": {"path": "panel.nc"}}, "models": models}
        Path(folder, "config.yaml").write_text(yaml.safe_dump(config))
        start = time.monotonic()
        command = [sys.executable, "-m", "defactor", "run", "--cores", str(cores)]
        process = subprocess.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        # A child's ru_maxrss starts at its parent's, so watch the kernel's own mark instead.
        peak, status = 0, Path(f"/proc/{process.pid}/status")
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            peak = max([peak, *map(int, re.findall(r"VmHWM:\s*(\d+)", status.read_text()))])
            time.sleep(0.2)
        _, process.returncode, usage = ended
        if process.returncode:
            raise RuntimeError("the study failed")
        return time.monotonic() - start, usage.ru_utime + usage.ru_stime, peak / 1024


def pipeline():
    print("| study | cores | wall | CPU | peak memory |\n|---|---|---|---|---|")
    several = {e: {"formula": FORMULA, "effects": e} for e in ("twoway", "unit", "time", "mean")}
    for name, shape, models, cores in (
        ("bai with every default, 10,000 x 1,000", (10_000, 1000), {"m": {"formula": FORMULA}}, 1),
        ("four such models, 2,000 x 400", (2000, 400), several, 1),
        ("the same", (2000, 400), several, 2),
    ):
        wall, cpu, peak = run_study(draw(*shape), models, cores)
        print(f"| {name} | {cores} | {wall:.0f} s | {cpu:.0f} s | {peak:,.0f} MB |", flush=True)

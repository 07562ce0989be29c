"""A hundred small models through the pipeline as one grid, against the same fits in memory."""

import itertools
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import yaml
from design import best_of

import defactor

ROOT = Path(__file__).parents[1]
DATA = ROOT / "data/cigar.csv"
FORMULA = "log(sales) ~ log(price/cpi) + log(ndi/cpi)"
GRIDS = {
    "5 counts, 2 effects, 2 corrections, 5 variances": {
        "factors": [1, 2, 3, 4, 5],
        "effects": ["twoway", "unit"],
        "bias": ["analytic", "none"],
        "vcov": ["robust", "cluster", "iid", "cr3", "dk"],
    },
    "5 counts, 20 samples": {
        "factors": [1, 2, 3, 4, 5],
        "periods": [[first, last] for first in range(63, 68) for last in range(89, 93)],
    },
}


def seconds(folder, *words):
    """CPU time of a Python module, from the start of its process."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-m", *words], cwd=folder, check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def cold_and_idle(config, runs=2):
    cold = []
    for _ in range(runs):
        with tempfile.TemporaryDirectory() as folder:
            shutil.copytree(ROOT / "data", Path(folder, "data"))
            Path(folder, "config.yaml").write_text(config)
            cold.append(seconds(folder, "defactor", "run", "--cores", "1"))
            idle = min(seconds(folder, "defactor", "run") for _ in range(3))
    return min(cold), idle


def as_grid(vary):
    panels = {"cigar": {"path": "data/cigar.csv", "unit": "state", "time": "year"}}
    return yaml.safe_dump({"panels": panels, "models": {"g": {"formula": FORMULA, "vary": vary}}})


def in_memory(vary):
    frame = pd.read_csv(DATA)
    members = [dict(zip(vary, each, strict=True)) for each in itertools.product(*vary.values())]
    return best_of(lambda: [defactor.fit(frame, FORMULA, "state", "year", **m) for m in members])[0]


def many():
    def row(job, ours, peer, theirs, target):
        verdict = f"{target}{', missed' * (ours / theirs > target)}"
        print(
            f"| {job} | {ours:.2f} s | {peer} | {theirs:.2f} s | {ours / theirs:.2g} | {verdict} |"
        )

    print("| job | CPU | against | its CPU | ratio | target |\n|---|---|---|---|---|---|")
    for name, vary in GRIDS.items():
        cold, idle = cold_and_idle(as_grid(vary))
        row(name, cold, "the fits in memory", in_memory(vary), 6)
    version = min(seconds(ROOT, "snakemake", "--version") for _ in range(3))
    row("the same with nothing to do", idle, "`snakemake --version`", version, 3)
    cold, _ = cold_and_idle(as_grid({"factors": [1]}))
    print(f"\nA grid of one member takes {cold:.1f} s.")
    cold, _ = cold_and_idle((ROOT / "config.yaml").read_text(), runs=1)
    print(f"The study of `make run` takes {cold:.1f} s.")

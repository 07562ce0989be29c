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
from defactor import netcdf
from defactor.pipeline.cache import artifacts
from defactor.pipeline.cache.plan import current_recipe
from defactor.pipeline.cache.records import Record, read_record, write_record
from defactor.pipeline.files import checksum
from defactor.pipeline.jobs import compute
from defactor.pipeline.study import Study

ROOT = Path(__file__).parents[1]
DATA = ROOT / "data/cigar.csv"
FORMULA = "log(sales) ~ log(price/cpi) + log(ndi/cpi)"
GRIDS = {
    "bai, 5 counts, 2 effects, 2 corrections, 5 variances": {
        "factors": [1, 2, 3, 4, 5],
        "effects": ["twoway", "unit"],
        "bias": ["analytic", "none"],
        "vcov": ["robust", "cluster", "iid", "cr3", "dk"],
    },
    "bai, 5 counts, 20 samples": {
        "factors": [1, 2, 3, 4, 5],
        "periods": [[first, last] for first in range(63, 68) for last in range(89, 93)],
    },
    "fe, 100 samples": {
        "estimator": ["fe"],
        "periods": [[first, last] for first in range(63, 73) for last in range(83, 93)],
    },
}
PROFILED = "bai, 5 counts, 20 samples"


def seconds(folder, *words):
    """CPU time of a Python module, from the start of its process."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-m", *words], cwd=folder, check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def cold(folder, config):
    """A first run. It leaves its results in `folder`."""
    shutil.rmtree(folder)
    shutil.copytree(ROOT / "data", folder / "data")
    (folder / "config.yaml").write_text(config)
    return seconds(folder, "defactor", "run", "--cores", "1")


def as_grid(vary):
    panels = {"cigar": {"path": "data/cigar.csv", "unit": "state", "time": "year"}}
    return yaml.safe_dump({"panels": panels, "models": {"g": {"formula": FORMULA, "vary": vary}}})


def in_memory(vary):
    frame = pd.read_csv(DATA)
    members = [dict(zip(vary, each, strict=True)) for each in itertools.product(*vary.values())]
    return best_of(
        lambda: [defactor.fit(frame, FORMULA, "state", "year", **m) for m in members], 1
    )[0]


def distinct_stages(folder):
    """A copied stage has the bytes of the one that was computed."""
    return len({checksum(path) for path in folder.glob("results/models/*/*.nc")})


def parts(folder):
    """Milliseconds for each step of the study in `folder`, over all its models."""
    study = Study(folder / "config.yaml")
    steps = [step for step in study.steps.values() if step.call]
    paths = [study.results / step.output for step in steps]
    datasets = [study.load(path) for path in paths]
    scratch = folder / "scratch"

    def record(step):
        recipe = current_recipe(study, step, lambda path: "0" * 64)
        write_record(scratch, Record(recipe))
        return read_record(scratch)

    actions = {
        "the stage itself": lambda: [compute(study, step) for step in steps],
        "writing netCDF": lambda: [netcdf.write(each, scratch) for each in datasets],
        "reading netCDF": lambda: [artifacts.load(path) for path in paths],
        "reading from memory instead": lambda: [study.load(path) for path in paths],
        "making, writing and reading the record": lambda: [record(step) for step in steps],
        "one checksum": lambda: [checksum(path) for path in paths],
    }
    return {name: 1e3 * best_of(action, 3)[0] / len(steps) for name, action in actions.items()}


def snakemake_job(folder):
    """Milliseconds for a job that finds its step current: newer data start every one."""
    words = ("defactor", "run", "--", "--quiet")
    none, every = [], []
    for _ in range(2):
        for path in (folder / "data").glob("*.csv"):
            path.touch()
        every.append(seconds(folder, *words))
        none.append(seconds(folder, *words))
    return 1e3 * (min(every) - min(none)) / len(Study(folder / "config.yaml").jobs)


def many():
    def row(job, stages, ours, peer, theirs, target):
        verdict = f"{ours / theirs:.2g} | {target}{', missed' * (ours / theirs > target)}"
        times = f"{ours:.2f} s | {peer} | {theirs:.2f} s"
        print(f"| {job} | {stages} | {times} | {verdict} |", flush=True)

    print("| job | stages computed, of 600 | CPU | against | its CPU | ratio | target |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        (folder := Path(scratch, "study")).mkdir()
        for name, vary in GRIDS.items():
            runs = [(cold(folder, as_grid(vary)), in_memory(vary)) for _ in range(2)]
            ours, theirs = map(min, zip(*runs, strict=True))
            row(name, distinct_stages(folder), ours, "the fits in memory", theirs, 6)
            if name == PROFILED:
                costs = parts(folder)
        idle = min(seconds(folder, "defactor", "run") for _ in range(3))
        version = min(seconds(folder, "snakemake", "--version") for _ in range(3))
        row("the same with nothing to do", 0, idle, "`snakemake --version`", version, 3)
        print(f"\nA grid of one member takes {cold(folder, as_grid({'factors': [1]})):.1f} s.")
        print(f"`make run` takes {cold(folder, (ROOT / 'config.yaml').read_text()):.1f} s.\n")
        costs["a Snakemake job"] = snakemake_job(folder)
    print("| part of a step, in the second grid | CPU |\n|---|---|")
    for name, cost in costs.items():
        print(f"| {name} | {cost:.2f} ms |")

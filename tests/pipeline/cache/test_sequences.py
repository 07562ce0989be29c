"""After any sequence of edits, failures and kills, one run gives the bytes of a cold run."""

import os
import random
import shutil
import time

import pytest
from studies import SNAKEFILE, Folder, as_release, flip_a_byte

from defactor.report import jobs
from defactor.report.jobs import publish

MODULE = """
import defactor
module study:
    snakefile: defactor.snakefile()
    config: {"study": "config.yaml"}
use rule * from study as study_*
"""


def toggle(study, **options):
    model = study.config["models"]["a"]
    if options.items() <= model.items():
        study.config["models"]["a"] = {k: v for k, v in model.items() if k not in options}
        study.save()
    else:
        study.set("a", **options)


def rename(study):
    models = study.config["models"]
    study.config["models"] = {{"b": "nul", "nul": "b"}.get(n, n): m for n, m in models.items()}
    study.save()


def harm(pattern, action):
    return lambda study: [action(path) for path in sorted(study.path.glob(pattern))[:2]]


def date_ahead(study):
    for path in study.path.rglob("*"):
        os.utime(path, (time.time() + 9999,) * 2)


def as_module(study):
    (study.path / "Snakefile").write_text(MODULE)
    study.snakemake("--force-use-threads", "--scheduler", "greedy", "--keep-going")


def in_an_older_release(study):
    with as_release("0.1.5"):
        study.command("run")


EDITS = {
    "bias": lambda s: toggle(s, bias="none"),
    "factors": lambda s: s.set("a", factors=3 - s.config["models"]["a"]["factors"]),
    "restrict": lambda s: toggle(s, restrictions=["x1 = 1"]),
    "typo": lambda s: toggle(s, exclude_units=["nobody"]),
    "add": lambda s: s.set("c", formula="y ~ x2", estimator="fe"),
    "remove": lambda s: (s.config["models"].pop("b", None), s.save()),
    "rename": rename,
    "data": Folder.change_data,
    "forget": lambda s: shutil.rmtree(s.path / ".snakemake", ignore_errors=True),
    "clean": lambda s: s.command("clean"),
    "lose": harm("results/models/a/f*", os.unlink),
    "lose records": harm("results/models/*/estimate.json", os.unlink),
    "edit tables": harm("results/*.csv", flip_a_byte),
    "edit artifacts": harm("results/models/*/demeaned.nc", flip_a_byte),
    "spoil the store": harm(".defactor/*/*/*.nc", flip_a_byte),
    "future": date_ahead,
}
RUNS = {
    "run": lambda s: s.command("run"),
    "kill early": lambda s: s.killed(4),
    "kill": lambda s: s.killed(23),
    "kill late": lambda s: s.killed(41),
    "until": lambda s: s.command("run", "--", "--until", "factors"),
    "touch": lambda s: s.snakemake(*SNAKEFILE, "--touch", "--until", "design"),
    "module": as_module,
    "older release": in_an_older_release,
}
# `SEQUENCES=200 pytest -k any_sequence` searches further.
SEQUENCES = int(os.environ.get("SEQUENCES", 4))


def sequence(number):
    """Dealt from shuffled packs, so that any four in a row have every edit and every run."""
    shuffler, turn = random.Random(number // 4), number % 4
    edits, runs = (shuffler.sample(list(pack), len(pack))[turn::4] for pack in (EDITS, RUNS))
    return [*edits[:2], runs[0], edits[2], runs[1], edits[3]]


@pytest.mark.slow
@pytest.mark.parametrize("steps", [*map(sequence, range(SEQUENCES))], ids=", ".join)
def test_after_any_sequence_one_run_gives_the_bytes_of_a_cold_run(study, tmp_path, quick, steps):
    quick.setattr(jobs, "publish", publish)  # each folder writes its own report
    for name in steps:
        (EDITS | RUNS)[name](study)
    cold = Folder(tmp_path / "cold", study.config).create()
    shutil.copy(study.path / "p.csv", cold.path)
    status = cold.command("run").status
    assert status == ("typo" in steps)
    assert study.command("run").status == status
    assert study.contents() == cold.contents()

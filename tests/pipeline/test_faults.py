import resource
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from panels import ROOT
from studies import COMMAND, REPORT, Folder, stages

import defactor
from defactor import DefactorError

# Runs the real command, and sends itself SIGKILL at the n-th rename of a finished file.
KILLED = """
import os, pathlib, signal, sys
from defactor.cli.main import main
left, replace = int(sys.argv[1]), pathlib.Path.replace
def dying(self, target):
    global left
    left -= 1
    if left == 0:
        self.write_bytes(self.read_bytes()[:100])
        os.kill(os.getpid(), signal.SIGKILL)
    return replace(self, target)
pathlib.Path.replace = dying
main(["run"])
"""


def models_in(study):
    return pd.read_csv(study.results / "estimates.csv")["model"].unique().tolist()


@pytest.mark.parametrize("renames", [1, 2, 15, 30, 36])
def test_a_killed_run_is_finished_by_the_next(finished, tmp_path, renames):
    study = Folder(tmp_path).create()
    assert study.process(sys.executable, "-c", KILLED, renames).status == -signal.SIGKILL
    study.run()
    assert study.contents() == finished.contents()


def test_a_killed_rerun_leaves_no_old_table(study):
    study.set("a", factors=2)
    assert study.process(sys.executable, "-c", KILLED, 3).status == -signal.SIGKILL
    assert not any((study.results / name).exists() for name in REPORT)
    with pytest.raises(DefactorError):
        defactor.load(study.results / "models/a")


def test_a_full_disk_leaves_no_half_written_file(finished, tmp_path):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        size = (finished.results / "panels/p.nc").stat().st_size + 1000
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    study = Folder(tmp_path).create()
    outcome = study.process(*COMMAND, "run", preexec_fn=limit)
    assert outcome.status == 1
    assert "Could not write" in outcome.output
    assert "Traceback" not in outcome.output
    assert "panels/p.nc" in study.contents()
    assert study.contents().items() < finished.contents().items()
    study.run()
    assert study.contents() == finished.contents()


def test_a_second_run_is_told_of_the_first(finished, tmp_path):
    study = Folder(tmp_path).create()
    first = subprocess.Popen([*COMMAND, "run"], cwd=study.path, stdout=subprocess.DEVNULL)
    try:
        while not (study.results / "panels/p.nc").exists() and first.poll() is None:
            time.sleep(0.01)
        first.send_signal(signal.SIGSTOP)
        snakemake = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile"]
        for second in (study.command("run"), study.process(*snakemake)):
            assert (second.status, second.rewritten) == (1, set())
            assert "already under way" in second.output
        first.send_signal(signal.SIGCONT)
        assert first.wait(200) == 0
    finally:
        first.kill()
    assert study.contents() == finished.contents()


def test_when_one_model_fails_the_others_finish(study, finished):
    outcome = study.set("a", factors=50).set("b", effects="unit").command("run")
    assert (outcome.status, outcome.rewritten) == (1, stages("b", "demeaned") | REPORT)
    assert "model 'a', factors stage: `factors: 50` is too many" in outcome.output
    assert "Traceback" not in outcome.output
    assert models_in(study) == ["b"]
    assert "is too many factors" in (study.results / "report.html").read_text()
    assert not stages("a", "factors") & study.contents().keys()
    assert study.command("audit").status == 1
    assert study.command("run").status == 1
    assert study.set("a", factors=1).run() == stages("a", "factors") | REPORT


def test_when_every_model_fails_no_table_is_left(study):
    (study.path / "p.csv").write_text("id,year,y\n1,2000,1\n1,2000,2\n")
    outcome = study.command("run")
    assert outcome.status == 1
    assert "unit 1 in period 2000" in outcome.output
    assert study.contents() == {}


def test_a_model_that_leaves_the_config_leaves_the_results_but_strangers_stay(study):
    strangers = ["notes.txt", "models/a/notes.json", "models/mine/estimate.nc", "figures/a/my.pdf"]
    for name in strangers:
        (study.results / name).parent.mkdir(exist_ok=True)
        (study.results / name).write_text("{}")
    shutil.copytree(study.results / "models/b", study.results / "models/b_backup")
    del study.config["models"]["a"]
    assert study.save().run() == REPORT
    assert models_in(study) == ["b"]
    left = study.contents().keys()
    assert {*strangers, *stages("b"), *stages("b_backup")} <= left
    assert not stages("a") & left
    assert study.command("audit").status == 0


def test_someone_elses_results_folder_is_left_alone(tmp_path):
    study = Folder(tmp_path).create()
    study.results.mkdir()
    (study.results / "table.tex").write_text("mine")
    assert "no record of writing" in study.command("run").output
    assert study.contents() == {"table.tex": b"mine"}


@pytest.mark.parametrize(
    "name", ["../out", "/out", "..", "a/b", "a\\b", "", "A", "x" * 300, "a\nb"]
)
@pytest.mark.parametrize("kind", ["models", "panels"])
def test_a_name_cannot_lead_outside_results(tmp_path, kind, name):
    study = Folder(tmp_path / "study").create()
    study.config[kind][name] = study.config[kind]["a"] = next(iter(study.config[kind].values()))
    outcome = study.save().command("run")
    assert outcome.status == 1
    assert f"The {kind[:-1]} name" in outcome.output
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["config.yaml", "p.csv", "study"]


def test_a_missing_data_file_is_named_and_nothing_is_lost(study, finished):
    (study.path / "p.csv").rename(study.path / "p2.csv")
    outcome = study.command("run")
    assert outcome.status == 1
    assert "p.csv' does not exist. Did you mean 'p2.csv'?" in outcome.output
    assert study.contents() == finished.contents()


def test_a_formula_that_calls_anything_else_stops_the_run_before_it_starts(study, finished):
    outcome = study.set("a", formula="y ~ eval(x1)").set("b", effects="unit").command("run")
    assert (outcome.status, outcome.rewritten) == (1, set())
    assert "models.a: Cannot read `eval(x1)`: 'eval' is not a function" in outcome.output
    assert study.contents() == finished.contents()

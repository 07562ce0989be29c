import errno
import hashlib
import html
import os
import shutil
import signal
import time
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest
import xarray as xr
from forking import Fork
from studies import REPORT, SNAKEFILE, Folder, stages

import defactor
from defactor import DefactorError
from defactor.cli.main import main
from defactor.pipeline import jobs
from defactor.pipeline.config.builder import REPORT_FILES
from defactor.report.figures import coefficient_plot, gallery
from defactor.report.fitted import Fitted
from defactor.report.publish import Report
from defactor.report.tables import columns
from defactor.report.text import details


@pytest.mark.parametrize("renames", [1, 2, 3, 16, 31, 37])
def test_a_killed_run_is_finished_by_the_next(finished, tmp_path, renames):
    study = Folder(tmp_path).create()
    assert study.killed(renames).status == -signal.SIGKILL
    study.run()
    assert study.contents() == finished.contents()


def test_a_killed_rerun_leaves_no_old_table_and_loses_nothing(study, finished):
    assert study.set("a", factors=2).killed(30).status == -signal.SIGKILL
    assert not any((study.results / name).exists() for name in REPORT)
    with pytest.raises(DefactorError):
        defactor.load(study.results / "models/a")
    assert study.set("a", factors=1).computes() == set()
    assert study.contents() == finished.contents()


def test_a_full_disk_leaves_no_half_written_file(finished, tmp_path):
    resource = pytest.importorskip("resource")

    def on_a_small_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        size = (finished.results / "panels/p.nc").stat().st_size + 1000
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
        return main(["run"])

    study = Folder(tmp_path).create()
    outcome = study.fork(on_a_small_disk)
    assert outcome.status == 1
    assert "Could not write" in outcome.output
    assert "Traceback" not in outcome.output
    assert "panels/p.nc" in study.contents()
    of_its_own = study.contents().items() - finished.contents().items()
    assert {name for name, _ in of_its_own} <= {"report.json", *REPORT_FILES}  # of the rest
    assert "altered" not in study.command("status").output
    study.run()
    assert study.contents() == finished.contents()


@pytest.mark.parametrize("fault", [None, errno.ENOSYS, errno.ENOLCK])
def test_a_second_run_is_told_of_the_first_but_not_of_a_dead_one(study, monkeypatch, fault):
    fcntl = pytest.importorskip("fcntl")

    def unsupported(*arguments):
        raise OSError(fault, os.strerror(fault))

    def stopping_at_its_first_stage():
        jobs.compute = lambda *arguments: os.kill(os.getpid(), signal.SIGSTOP)
        return main(["run"])

    if fault:
        monkeypatch.setattr(fcntl, "flock", unsupported)
    first = Fork(stopping_at_its_first_stage, study.set("a", bias="none").path)
    try:
        assert os.WIFSTOPPED(os.waitpid(first.pid, os.WUNTRACED)[1])
        for second in (study.command("run"), study.command("clean"), study.snakemake(*SNAKEFILE)):
            assert (second.status, second.rewritten) == (1, set())
            assert "already under way" in second.output
    finally:
        os.kill(first.pid, signal.SIGKILL)
        first.wait()
    assert study.run() == stages("a", "corrected") | REPORT


@pytest.mark.parametrize("how", ["defactor", "snakemake", "jobs in processes"])
def test_ctrl_c_does_not_wait_for_a_stage_and_the_next_run_resumes(study, how):
    compute = jobs.compute

    def never_ending(its_study, step, *rest):
        if step.stage == "test":
            os.killpg(0, signal.SIGINT)
            time.sleep(60)
            Path("waited").touch()
        return compute(its_study, step, *rest)

    study.set("a", bias="none")
    with mock.patch.object(jobs, "compute", never_ending):
        if how == "defactor":
            outcome = study.fork(lambda: main(["run"]))
        else:
            profile = ["--workflow-profile", "none"] * (how != "snakemake")
            outcome = study.snakemake(*SNAKEFILE, *profile)
    assert outcome.status == (1 if how == "jobs in processes" else 130)
    assert "Traceback" not in outcome.output
    assert not (study.path / "waited").exists()
    assert study.computes() == stages("a", "tests")


@pytest.mark.parametrize("undone", [False, True])
def test_data_edited_while_they_are_read_are_read_again(study, monkeypatch, undone):
    data, compute, edits = study.path / "p.csv", jobs.compute, [Folder.change_data]

    def editing(its_study, step, *rest):
        before = data.read_bytes()
        if edited := bool(edits):
            edits.pop()(study)
        result = compute(its_study, step, *rest)
        if edited and undone:
            data.write_bytes(before)
        return result

    shutil.rmtree(study.results / "panels")
    monkeypatch.setattr(jobs, "compute", editing)
    study.run()
    stored = xr.load_dataset(study.results / "panels/p.nc")
    assert stored["y"].sum() == pytest.approx(pd.read_csv(data)["y"].sum())
    assert hashlib.sha256(data.read_bytes()).hexdigest() in stored.attrs["lineage"]


def test_data_edited_later_in_a_run_are_not_taken_for_read(study, monkeypatch):
    compute = jobs.compute
    monkeypatch.setattr(jobs, "compute", lambda *its: (study.change_data(), compute(*its))[1])
    outcome = study.set("a", restrictions=["x1 = 1"]).command("run")
    assert outcome.status == 1
    assert "out of date already, by an edit during the run (data changed: p.csv)" in outcome.output


@pytest.mark.parametrize(
    ("module", "name", "lost"),
    [
        (details, "further_tables", "its section of the report"),
        (columns, "headings_of", "its part of the comparison table"),
        (coefficient_plot, "percent", "its part of the plot of slopes"),
        (gallery, "KINDS", "the figure 'correction'"),
    ],
)
def test_a_model_that_cannot_be_shown_costs_no_other(
    study, finished, quick, monkeypatch, module, name, lost
):
    real = getattr(module, name)

    def failing_for_a(*arguments):
        levels = (a.number("level") if isinstance(a, Fitted) else a for a in arguments)
        if 0.9 in levels:
            raise ValueError("<no> way")
        return None if name == "KINDS" else real(*arguments)

    quick_plot = Report.plot
    quick.undo()
    stand_in = {"correction": failing_for_a} if name == "KINDS" else failing_for_a
    monkeypatch.setattr(module, name, stand_in)
    if module is not gallery:  # only to save time
        monkeypatch.setattr(gallery, "KINDS", {})
    if module is not coefficient_plot:
        monkeypatch.setattr(Report, "plot", quick_plot)
    for outcome in (study.set("a", level=0.9).command("run"), study.command("run")):
        assert outcome.status == 0
        assert f"a: Could not make {lost} (ValueError: <no> way)." in outcome.output
        assert "b: Could not" not in outcome.output
    assert study.models_in_table() == ["a", "b"]
    of_a, of_b = sections(study)
    assert f"{html.escape(lost)} (ValueError: &lt;no&gt; way)".replace("x27", "39") in of_a
    assert of_b == sections(finished)[1]
    assert study.command("audit").status == 0


def sections(folder):
    page = (folder.results / "report.html").read_text()
    return [part for part in page.split("<section") if 'class="model"' in part]


def test_when_one_model_fails_the_others_finish(study, finished):
    outcome = study.set("a", factors=50).set("b", effects="unit").command("run")
    assert (outcome.status, outcome.rewritten) == (1, stages("b", "demeaned") | REPORT)
    assert "model 'a', factors stage: `factors: 50` is too many" in outcome.output
    assert "Traceback" not in outcome.output
    assert study.models_in_table() == ["b"]
    assert "is too many factors" in (study.results / "report.html").read_text()
    assert not stages("a", "factors") & study.contents().keys()
    assert study.command("audit").status == 1
    assert study.command("run").status == 1
    assert study.set("a", factors=1).computes() == set()
    assert study.models_in_table() == ["a", "b"]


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
    assert study.models_in_table() == ["b"]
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

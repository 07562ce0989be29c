"""A failure of the machine is named and never cached, and one bad table costs only itself."""

import errno
import io
import os
import shutil
import sys
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import openpyxl
import pytest
from studies import QUICK, SNAKEFILE, stages

from defactor import DefactorError
from defactor.cli import replicate
from defactor.cli.main import main
from defactor.pipeline import files, locks, ownership
from defactor.pipeline.cache import artifacts
from defactor.report import jobs
from defactor.report.figures import gallery
from defactor.report.jobs import draw, publish
from defactor.report.tables import of_study

GRID = {"formula": "y ~ x2", "estimator": "fe", "vary": {"effects": ["unit", "twoway"]}}


def raising(error):
    def fail(*arguments, **options):
        raise error

    return fail


@pytest.mark.parametrize(
    ("error", "cause"),
    [(MemoryError(), "Out of memory"), (OSError(errno.EMFILE, "Too many open files"), "Too many")],
)
def test_a_figure_that_the_machine_fails_is_drawn_by_the_next_run(study, quick, error, cause):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jobs, "draw", draw)
        patch.setattr(gallery, "drawers_of", lambda model: {"factors": raising(error)})
        outcome = study.set("a", bias="none").command("run")
    assert outcome.status == 1 and cause in outcome.output
    study.run()
    assert not list(study.results.rglob("faults.txt"))
    assert (study.results / "figures/a/factors.svg").exists()


def test_nor_is_a_report_cached_that_ran_out_of_memory(study, quick):
    quick.setattr(jobs, "publish", publish)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(of_study, "build", raising(MemoryError()))
        assert "Out of memory" in study.set("a", bias="none").command("run").output
    assert "report.html" in study.run()


@pytest.mark.parametrize("plain", [False, True])
def test_a_table_that_names_no_row_costs_that_table_alone(study, quick, plain):
    quick.setattr(jobs, "publish", publish)
    study.config["tables"] = {"good": {"models": ["a"]}, "bad": {"models": ["a"]}}
    study.save().run()
    study.config["tables"]["bad"]["terms"] = ["lag(x1)"]
    study.set("a", bias="none")
    for _ in range(2):
        outcome = study.snakemake(*SNAKEFILE, *QUICK) if plain else study.command("run")
        assert outcome.status == 1 and "tables.bad" in outcome.output
        assert plain or outcome.output.count("tables.bad") == 1
        assert {"estimates.csv", "report.html", "tables/good.tex"} <= study.contents().keys()
        assert not list(study.results.glob("tables/bad.*"))
    assert "lag(x1)" in (study.results / "report.html").read_text(encoding="utf-8")
    del study.config["tables"]["bad"]["terms"]
    assert study.save().computes() == set()
    assert study.command("audit", "--recompute").status == 0


def test_pretests_at_several_lag_orders_are_reported(study, quick):
    quick.setattr(jobs, "publish", publish)
    study.set("b", pretests=["cips"], test_lags=[0, 1]).run()
    assert not (study.results / "faults.txt").exists()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("table.tex", "table.tex is out of date, but it is read-only"),
        ("a", "is out of date, but its folder is read-only"),
    ],
)
def test_a_read_only_table_or_folder_is_named(study, monkeypatch, name, message):
    access = os.access  # which lets root write anything
    monkeypatch.setattr(
        os, "access", lambda p, *m, **k: Path(p).name != name and access(p, *m, **k)
    )
    outcome = study.set("a", bias="none").command("run")
    assert outcome.status == 1 and message in outcome.output and not outcome.rewritten


def test_a_grids_table_that_is_open_elsewhere_stops_the_run_before_any_work(study, monkeypatch):
    study.set("g", **GRID).run()
    real = Path.open

    def held(path, mode="r", *arguments, **options):
        if path.name == "g.csv" and "+" in mode:
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", held)
    outcome = study.set("g", formula="y ~ x1").command("run")
    assert "Could not write g.csv" in outcome.output and not outcome.computed


@pytest.mark.skipif(sys.platform == "win32", reason="the lock is probed only on other systems")
def test_a_read_only_study_is_up_to_date_or_says_why_it_cannot_run(study, monkeypatch):
    denied = PermissionError(errno.EACCES, "Permission denied")
    monkeypatch.setattr(locks, "tempfile", SimpleNamespace(TemporaryFile=raising(denied)))
    outcome = study.command("run")
    assert outcome.status == 0 and "up to date" in outcome.output
    assert "Make it writable, or run a copy" in study.set("a", bias="none").command("run").output


def test_a_full_disk_is_named_whatever_the_library_calls_it(study, monkeypatch):
    free = SimpleNamespace(free=2**40)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: free)

    def filling(*arguments):
        free.free = 0
        raise PermissionError(errno.EACCES, "Permission denied")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(artifacts.netcdf, "write", filling)
        for _ in range(2):  # while it writes, and before it starts
            output = study.set("a", bias="none").command("run").output
            assert "The disk is full" in output
            assert "Excel" not in output and "Traceback" not in output
    free.free = 2**40
    assert study.computes() == stages("a", "corrected")


def test_an_artifact_that_may_not_be_read_is_not_called_damaged(study, monkeypatch):
    monkeypatch.setattr(Path, "read_bytes", raising(PermissionError(errno.EACCES, "denied")))
    with pytest.raises(DefactorError, match="Check its permissions"):
        artifacts.load(study.results / "panels/p.nc")


def test_a_path_too_long_for_windows_is_refused_before_any_work(study, monkeypatch):
    monkeypatch.setattr(ownership, "longest_path", lambda: len(str(study.results)) + 60)
    outcome = study.set("m" * 50, formula="y ~ x2", estimator="fe").command("run")
    assert "shorter path" in outcome.output and not outcome.computed


def test_a_folder_is_taken_out_of_a_message_with_either_separator(monkeypatch):
    monkeypatch.setattr(files, "os", SimpleNamespace(sep="\\"))
    message = r"'C:\study\results\a.nc' and 'C:/study/b.nc'"
    assert (
        files.without_folder(message, PureWindowsPath("C:/study")) == r"'results\a.nc' and 'b.nc'"
    )


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such mounts")
@pytest.mark.parametrize(
    ("options", "refused"),
    [("rw,local_lock=all", True), ("rw,localflock", True), ("rw,local_lock=none", False)],
)
def test_a_share_whose_locks_are_local_excludes_other_hosts(
    tmp_path, monkeypatch, options, refused
):
    share = tmp_path.resolve() / "my share"
    (share / "study/.snakemake").mkdir(parents=True)
    (share / "study/.snakemake/defactor-run.pid").write_text("1 another-host")
    point = str(share).replace(" ", "\\040")
    (tmp_path / "mounts").write_text(f"disk / ext4 rw 0 0\nserver:/x {point} nfs {options} 0 0\n")
    monkeypatch.setattr(locks, "MOUNTS", tmp_path / "mounts")
    try:
        with locks.only_run_in(share / "study"):
            message = ""
    except DefactorError as error:
        message = str(error)
    assert ("on another-host" in message) == refused


def test_a_sheets_name_fits_excel_whatever_its_letters(study, quick):
    quick.setattr(jobs, "publish", publish)
    name = "x" * 29 + "📈📈"
    study.config["tables"] = {name: {"models": ["b"]}}
    study.save().run()
    assert openpyxl.load_workbook(study.results / f"tables/{name}.xlsx").sheetnames == [name[:30]]


def test_csv_is_utf8_even_into_a_stream_in_a_windows_code_page(study, monkeypatch):
    text = (study.path / "p.csv").read_text().replace("\n1,", "\nŁódź,")
    (study.path / "p.csv").write_text(text, encoding="utf-8")
    study.run()
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["show", str(study.results / "panels/p.nc"), "--csv", "y"]) == 0
    stream.flush()
    assert "Łódź" in stream.buffer.getvalue().decode("utf-8")


def test_a_grid_with_a_rule_of_its_own_asks_for_as_much_time(study):
    study.set("my grid", **GRID)
    output = study.snakemake(*SNAKEFILE, "--dry-run").output
    job = output.partition("rule members_")[2].partition("\n\n")[0]
    assert "runtime=240" in job


def test_windows_gets_no_more_processes_than_it_allows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(replicate, "sys", SimpleNamespace(platform="win32"))

    def pool(size, *rest):
        raise LookupError(size)

    monkeypatch.setattr(replicate, "ProcessPoolExecutor", pool)
    with pytest.raises(LookupError, match=r"^61$"):
        main(["replicate", "--quick", "--cores", "128"])

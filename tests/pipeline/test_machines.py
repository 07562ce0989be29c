"""Other people's machines: git's line endings, clocks, home folders and Windows."""

import os
import shutil
import subprocess
import time
from pathlib import Path, PureWindowsPath

import netCDF4
import pytest
from studies import REPORT, SNAKEFILE, Folder, stages

import defactor
from defactor.pipeline.cache import artifacts
from defactor.pipeline.files import folder_of, name_of


def cloned_with_autocrlf(study, target):
    settings = ["-c", "core.autocrlf=true", "-c", "user.name=t", "-c", "user.email=t@example.org"]
    shutil.rmtree(study.path / ".snakemake")
    for words in (["init"], ["add", "."], ["commit", "-m", "study"], ["clone", ".", target]):
        subprocess.run(["git", *settings, *words], cwd=study.path, check=True, capture_output=True)
    return Folder(target)


def test_the_audit_names_line_endings_as_the_cause(study, tmp_path):
    outcome = cloned_with_autocrlf(study, tmp_path / "clone").command("audit")
    assert outcome.status == 1
    assert "data changed: p.csv, which differs only in its line endings" in outcome.output
    assert ".csv differs only in its line endings" in outcome.output
    assert "core.autocrlf" in outcome.output
    assert "altered" not in outcome.output


@pytest.mark.parametrize("existing", [None, "* text=auto"])
def test_init_keeps_git_from_changing_them(study, tmp_path, existing):
    (study.path / "config.yaml").unlink()
    if existing:
        (study.path / ".gitattributes").write_text(existing)
    assert study.command("init", "p.csv").status == 0
    assert (
        (study.path / ".gitattributes").read_text().startswith(f"{existing}\n" if existing else "#")
    )
    outcome = cloned_with_autocrlf(study.save(), tmp_path / "clone").command("audit")
    assert outcome.status == 0, outcome.output


@pytest.mark.parametrize("plain", [False, True])
def test_a_study_dated_in_the_future_runs(study, plain):
    def run():
        outcome = study.snakemake(*SNAKEFILE) if plain else study.command("run")
        assert outcome.status == 0, outcome.output
        return outcome.computed

    tomorrow = time.time() + 86400
    for path in study.path.rglob("*"):
        os.utime(path, (tomorrow, tomorrow))
    study.set("a", bias="none")
    assert run() == stages("a", "corrected")
    shutil.rmtree(study.results / "panels")
    assert run() == {"panels/p.nc"}
    assert (study.path / "p.csv").stat().st_mtime == pytest.approx(tomorrow, abs=1)


def test_a_home_folder_that_cannot_be_written(study, monkeypatch):
    monkeypatch.setenv("HOME", str(study.path / "p.csv"))  # which stops even root
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    assert study.set("a", bias="none").run() == stages("a", "corrected") | REPORT
    assert "XDG_CACHE_HOME" not in os.environ


def test_the_netcdf_library_is_given_only_ascii_paths(study, finished, tmp_path, monkeypatch):
    real = netCDF4.Dataset

    def as_on_windows(path, *arguments, **options):
        assert str(path).isascii()
        return real(path, *arguments, **options)

    monkeypatch.setattr(netCDF4, "Dataset", as_on_windows)
    monkeypatch.setattr(artifacts, "SMALL", 0)
    moved = Folder(study.path.rename(tmp_path / "Étude 研究"))
    (moved.results / "models/a/tests.nc").unlink()
    assert moved.computes() == stages("a", "tests")
    assert moved.contents() == finished.contents()


NAMES = ["con", "AUX", "nul.v2", "com1", "LPT9 .x", "a:b", "why?", 'x*"y"|<z>', "{a}"]


@pytest.mark.parametrize("name", NAMES)
def test_every_name_has_a_folder_that_windows_allows(name):
    folder = folder_of(name)
    assert not set(folder) & set('<>:"|?*{}')
    assert not getattr(os.path, "isreserved", lambda f: PureWindowsPath(f).is_reserved())(folder)
    assert name_of(folder) == name


@pytest.mark.parametrize("name", ["console", "aux2", "com10", "50%", "%41", "a,b=c", "é"])
def test_other_names_are_their_own_folders(name):
    assert folder_of(name) == name == name_of(name)


def test_such_names_run_and_load(study):
    study.config["models"] = dict(
        zip(["aux", "b: why?"], study.config["models"].values(), strict=True)
    )
    study.save().run()
    assert sorted(path.name for path in study.results.glob("models/*")) == ["%61ux", "b%3A why%3F"]
    loaded = [defactor.load(study.results / "models" / name) for name in study.config["models"]]
    assert (
        list(defactor.compare(loaded).to_frame()) == study.models_in_table() == ["aux", "b: why?"]
    )


@pytest.mark.parametrize("locked", [["open", "replace"], ["replace"]], ids=["before", "during"])
def test_a_table_that_excel_holds_open_is_named(study, finished, locked):
    def denied(method):
        def call(path, *arguments, **options):
            if path == study.results / "estimates.csv" and arguments[:1] != ("rb",) and arguments:
                raise PermissionError(13, "Permission denied")
            return method(path, *arguments, **options)

        return call

    study.set("a", bias="none")
    with pytest.MonkeyPatch.context() as patch:
        for name in locked:
            patch.setattr(Path, name, denied(getattr(Path, name)))
        outcome = study.command("run")
    assert outcome.status == 1
    assert "Could not write estimates.csv" in outcome.output
    assert "such as Excel" in outcome.output
    assert "Traceback" not in outcome.output
    assert Folder(study.path).save().computes() == set()
    assert study.contents() == finished.contents()


def test_a_files_name_cannot_pass_for_a_change_of_line_endings(study):
    name = "differs only in its line endings.csv"
    (study.path / "p.csv").rename(study.path / name)
    study.config["panels"]["p"]["path"] = name
    output = study.save().command("status").output
    assert f"data changed: {name}" in output
    assert "core.autocrlf" not in output

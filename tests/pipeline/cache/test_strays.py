"""Whatever happens to the records, no old result stays where it would look current."""

import shutil

import pytest
from studies import Folder, as_release

from defactor.pipeline.cache import archiver, store
from defactor.plotting.rendering import Plot, render

TABLE = {"models": ["a", "b"]}


def cold_contents(study, folder):
    cold = Folder(folder, study.config).create()
    cold.run()
    return cold.contents()


def test_a_renamed_table_goes_although_the_reports_record_is_lost(study, tmp_path):
    study.config["tables"] = {"old": TABLE}
    study.save().run()
    before = (study.results / "tables/old.tex").read_bytes()
    (study.results / "report.json").unlink()
    study.config["tables"] = {"new": TABLE}
    assert "tables/old.tex: is in no record" in study.set("a", factors=2).command("audit").output
    assert "No record lists tables/old." in study.command("run").output
    assert study.contents() == cold_contents(study, tmp_path / "cold")
    assert (study.path / "defactor-kept/results/tables/old.tex").read_bytes() == before


@pytest.mark.parametrize("record", ["models/b/estimate.json", "figures/b/figures.json"])
def test_a_renamed_model_leaves_nothing_although_a_record_is_damaged(study, tmp_path, record):
    (study.results / record).write_text("{")
    study.config["models"]["c"] = study.config["models"].pop("b")
    study.save().run()
    assert study.contents() == cold_contents(study, tmp_path / "cold")


def test_a_result_that_appears_later_is_not_called_up_to_date(study):
    study.run()
    study.run()
    shutil.copy(study.results / "panels/p.nc", study.results / "panels/q.nc")
    assert study.command("audit").status == 1
    assert "panels/q.nc: no record lists it" in study.command("status").output
    assert study.run() == set() and not (study.results / "panels/q.nc").exists()


def test_the_audit_of_another_releases_results_names_a_file_without_a_record(study):
    shutil.copy(study.results / "panels/p.nc", study.results / "panels/q.nc")
    with as_release("99.0.0"):
        output = study.command("audit").output
    assert "this is 99.0.0" in output and "no record lists them: panels/q.nc." in output


def test_the_users_own_files_stay_and_are_named_if_they_look_like_ours(study):
    mine = ["tables/mine.tex", "figures/paper/map.pdf", "figures/paper/map.svg", "notes.txt"]
    for name in mine:
        (study.results / name).parent.mkdir(exist_ok=True)
        (study.results / name).write_text("mine")
    shutil.copytree(study.results / "models/b", study.results / "models/b copy")
    study.set("a", factors=2).run()
    assert {*mine, "models/b copy/estimate.nc"} <= study.contents().keys()
    outcome = study.command("audit")
    assert outcome.status == 0
    assert all(name in outcome.output for name in [*mine[:3], "models/b copy/estimate.nc"])


def test_the_users_tables_and_figures_stay_although_they_come_in_several_formats(study):
    tables = [f"tables/descriptives.{kind}" for kind in ("tex", "html", "docx")]
    stems = ["figures/a/for_the_paper", "coefficients_2", "grids/mine"]
    mine = [*tables, *(f"{stem}.{kind}" for stem in stems for kind in ("svg", "pdf"))]
    for name in mine:
        (study.results / name).parent.mkdir(exist_ok=True)
        (study.results / name).write_text("mine")
    Plot().savefig(study.results / "figures/a/for_the_paper.svg")
    assert study.command("audit").status == 0
    # A run that fails leaves the model and the report without their records.
    assert study.set("a", exclude_units=["nobody"]).command("run").status == 1
    study.set("a", exclude_units=[1]).run()
    assert {*mine} <= study.contents().keys()


def test_a_real_figure_is_known_without_its_record(study):
    names = ["figures/a/old.pdf", "figures/a/old.svg"]
    for name in names:
        (study.results / name).write_bytes(render(Plot(), name[-3:]))
    (study.results / "figures/a/figures.json").unlink()
    study.run()
    assert study.contents().keys().isdisjoint(names)


def test_a_grid_that_is_left_out_of_one_run_comes_back_whole(study, monkeypatch):
    monkeypatch.setattr(store, "BYTES", 0)
    grid = {
        "formula": "y ~ x2",
        "estimator": "fe",
        "vary": {"exclude_units": [[k] for k in range(1, 7)]},
    }
    study.set("g", **grid).run()
    del study.config["models"]["g"]
    assert "Deleted" not in study.save().command("run").output
    assert study.set("g", **grid).computes() == set()
    del study.config["models"]["g"]
    study.save().run()
    assert "superseded results (" in study.set("a", bias="none").command("run").output


def test_a_default_written_beside_vary_reaches_the_page(study):
    study.set("g", formula="y ~ x2", estimator="fe", vary={"effects": ["unit", "twoway"]}).run()
    assert "report.html" in study.set("g", vcov="cluster").run()
    assert study.command("audit", "--recompute").status == 0


def test_a_name_that_changes_only_in_case_is_not_refitted(study, monkeypatch):
    """Links stand in for a file system that ignores case."""
    remove = archiver._remove_if_empty

    def remove_both_spellings(folder):
        remove(folder)
        if not folder.exists() and (link := folder.with_name("A")).is_symlink():
            link.unlink()

    monkeypatch.setattr(archiver, "_remove_if_empty", remove_both_spellings)
    if not (study.results / "models/A").exists():
        (study.results / "models/A").symlink_to("a")
    study.config["models"]["A"] = study.config["models"].pop("a")
    outcome = study.save().command("run")
    assert (outcome.status, outcome.computed) == (0, set())
    assert "Your copy" not in outcome.output

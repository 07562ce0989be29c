"""Results that another release made."""

import shutil

import pytest
import yaml
from panels import TEST_DATA
from studies import ARTIFACTS, Folder, as_release

import defactor
from defactor.pipeline import jobs


@pytest.fixture
def first_release(tmp_path):
    path = shutil.copytree(TEST_DATA / "format1", tmp_path / "study")
    return Folder(path, yaml.safe_load((path / "config.yaml").read_text()))


@pytest.fixture(scope="module")
def older(tmp_path_factory, finished, quicken):
    """By a release whose only fault was to add 0.25 to model b's slope."""
    compute = jobs.compute

    def faulty(study, step, *say):
        result = compute(study, step)
        if step.output == "models/b/corrected.nc":
            slopes = result.variables["estimate"]
            slopes.values = slopes.values + 0.25  # a new array: the old one is its input's too
        return result

    folder = Folder(tmp_path_factory.mktemp("older")).create()
    with as_release("0.1.5"), pytest.MonkeyPatch.context() as patch:
        quicken(patch)
        patch.setattr(jobs, "compute", faulty)
        folder.run()
    slope = defactor.load(finished.results / "models/b").tidy()["estimate"][0]
    return folder, f"x1: estimate {slope + 0.25:.7g} -> {slope:.7g}"


def test_the_first_releases_study_passes_its_audit(first_release):
    outcome = first_release.command("audit", "--recompute")
    assert (outcome.status, outcome.rewritten) == (0, set()), outcome.output
    assert "made by defactor 0.1.0" in outcome.output
    assert "31 artifacts" in outcome.output


def edit_the_table(study):
    table = study.results / "estimates.csv"
    table.write_text(table.read_text().replace(",0.", ",1.", 1))


@pytest.mark.parametrize(
    ("harm", "named"),
    [
        (lambda s: s.set("bai", vcov="cr3"), "models/bai/corrected.nc: vcov: cluster -> cr3"),
        (lambda s: s.set("bai", restrictions=["x1 = 1"]), "models/bai/tests.nc: restrictions"),
        (lambda s: s.set("bai", tests=["delta"]), "-> [delta]"),
        (lambda s: s.set("new", formula="y ~ x1"), "models/new/design.nc: not built yet"),
        (lambda s: (s.config["models"].pop("iv"), s.save()), "iv/tests.nc: is not in the config"),
        (lambda s: s.change_data("panel.csv"), "panels/panel.nc: data changed: panel.csv"),
        (lambda s: (s.results / "models/iv/factors.nc").write_text("x"), "factors.nc: was altered"),
        (lambda s: (s.results / "table.tex").write_text("x"), "table.tex: has no record"),
        (edit_the_table, "estimates.csv: does not match the artifacts"),
    ],
)
def test_but_only_if_it_is_intact(first_release, harm, named):
    harm(first_release)
    outcome = first_release.command("audit")
    assert outcome.status == 1
    assert named in outcome.output


def test_a_run_over_the_first_release_keeps_its_results_whole(first_release):
    before = first_release.contents()
    first_release.config["models"] = {"iv": first_release.config["models"]["iv"]}
    outcome = first_release.save().command("run")
    assert outcome.status == 0
    assert "no estimate, standard error or test moved" in outcome.output
    assert "bai: not compared" in outcome.output
    first_release.results = first_release.path / "defactor-kept/results-0.1.0"
    assert {n: v for n, v in before.items() if "/" in n}.items() <= first_release.contents().items()
    assert len(defactor.load(first_release.results / "models/sieve").tidy()) == 2


def test_recomputing_reports_the_numbers_that_differ(older):
    study, move = older
    assert "Made by defactor 0.1.5" in (study.results / "report.html").read_text()
    outcome = study.command("audit")
    assert outcome.status == 0, outcome.output
    assert "made by defactor 0.1.5" in outcome.output
    outcome = study.command("audit", "--recompute")
    assert outcome.status == 1
    assert move in outcome.output
    assert "models/a" not in outcome.output


def test_an_upgrade_says_so_and_what_moved_even_after_a_kill(older, finished, tmp_path):
    study = Folder(shutil.copytree(older[0].path, tmp_path / "study"))
    assert "made by defactor 0.1.5" in study.command("status").output
    killed = study.killed(70)
    assert "made by defactor 0.1.5" in killed.output
    outcome = study.command("run")
    assert killed.computed | outcome.computed == ARTIFACTS
    assert f"these numbers moved:\n  b, {older[1]}\n  b, test wald: " in outcome.output
    assert "  a, " not in outcome.output
    assert study.contents() == finished.contents()
    assert "moved" not in study.command("run").output
    kept = Folder(study.path)
    kept.results = study.path / "defactor-kept/results-0.1.5"
    assert older[0].contents().items() - kept.contents().items() == {
        (".defactor-study", b"../config.yaml\n")
    }
    differences = study.command("diff", kept.results, "results").output
    assert "a: the same at every stage" in differences
    assert "b: first differs at the correct stage" in differences
    assert "defactor 0.1.5 -> " in differences

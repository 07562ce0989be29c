"""Nothing is lost: superseded results, the user's own files, and other studies' folders."""

import errno
import os
import shutil
from pathlib import Path

import pytest
from studies import ARTIFACTS, REPORT, Folder, flip_a_byte, stages

from defactor.pipeline.cache import store


def entries(study):
    return sorted((study.path / ".defactor/superseded").glob("*/"))


def break_the_data(study):
    study.config["panels"]["p"]["unit"] = "idd"
    study.save()


@pytest.mark.parametrize(
    "edit",
    [
        lambda s: s.set("a", formula="y ~ x1 + x22"),
        lambda s: s.set("a", factors=2),
        lambda s: (s.config["models"].pop("a"), s.save()),
        break_the_data,
    ],
    ids=["typo", "option", "removed", "panel"],
)
def test_a_result_comes_back_without_arithmetic(study, finished, edit):
    edit(study)
    study.command("run")
    assert "models/a/tests.nc" not in dict(study.contents().items() & finished.contents().items())
    outcome = Folder(study.path).save().command("run")
    assert (outcome.status, outcome.computed) == (0, set())
    assert "Ran 0 steps, and brought back" in outcome.output
    assert study.contents() == finished.contents()


def test_models_that_are_renamed_copied_or_swapped_are_not_recomputed(study, tmp_path):
    a, b = study.config["models"].values()
    study.config["models"] = {"a": b, "b": a, "c": a}
    assert study.save().computes() == set()
    cold = Folder(tmp_path / "cold", study.config).create()
    cold.run()
    assert study.contents() == cold.contents()
    assert "models/c/design.nc" in study.command("show", "results/models/c/tests.nc").output


def test_a_damaged_result_does_not_come_back_and_audits_ignore_the_store(study, finished):
    study.set("a", restrictions=["x1 = 1"]).run()
    (artifact,) = (study.path / ".defactor").rglob("*.nc")
    flip_a_byte(artifact)
    assert study.command("audit").status == 0
    assert Folder(study.path).save().computes() == stages("a", "tests")
    assert study.contents() == finished.contents()


def test_the_store_drops_its_oldest_but_never_after_a_failure(study, monkeypatch):
    monkeypatch.setattr(store, "BYTES", 0)
    study.set("a", restrictions=["x1 = 1"]).run()
    old = entries(study)
    size = sum(len(content) for content in study.contents().values())
    (old[0] / "ballast").write_bytes(bytes(2 * size))
    os.utime(old[0], (1e9, 1e9))
    assert study.set("a", restrictions=["nothing = 1"]).command("run").status == 1
    newer = set(entries(study)) - {old[0]}
    assert old[0].exists()
    study.set("a", restrictions=["x1 = 1"]).run()
    assert not old[0].exists()
    assert newer <= set(entries(study))


def test_clean_deletes_the_store_and_nothing_else(study):
    (study.results / "table.tex").write_text("mine")
    study.set("a", restrictions=["x1 = 1"]).run()
    before = study.contents()
    outcome = study.command("clean")
    assert "Deleted 2 superseded results" in outcome.output
    assert (outcome.status, entries(study), study.contents()) == (0, [], before)
    assert (study.path / "defactor-kept/results/table.tex").read_text() == "mine"
    assert Folder(study.path).save().computes() == stages("a", "tests")


def test_the_store_may_lie_on_another_disk(study, finished, monkeypatch):
    replace = Path.replace

    def within_a_folder(path, target):
        if path.parent != target.parent:
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", within_a_folder)
    study.set("a", restrictions=["x1 = 1"]).run()
    assert Folder(study.path).save().computes() == set()
    assert study.contents() == finished.contents()


def test_the_users_files_and_edits_are_kept_and_their_place_is_printed(study):
    edited = ["table.tex", "figures/a/factors.svg", "models/a/tests.nc"]
    in_the_way = ["models/c/design.nc", "models/c/tests.json", "figures/c/correction.pdf"]
    in_the_way.append("coefficients_2.pdf")
    for name in edited + in_the_way:
        (study.results / name).parent.mkdir(exist_ok=True)
        (study.results / name).write_text(f"my {name}")
    outcome = study.set("c", formula="x1 ~ x2", factors=1).command("run")
    assert outcome.status == 0
    for name in edited + in_the_way:
        assert (study.path / "defactor-kept/results" / name).read_text() == f"my {name}"
        assert f"Your copy is defactor-kept/results/{name}" in outcome.output
    assert outcome.output.count("Your copy") == len(edited + in_the_way)
    (study.results / "table.tex").write_text("my second")
    assert "defactor-kept/results/table.2.tex" in study.command("run").output
    assert (study.path / "defactor-kept/results/table.tex").read_text() == "my table.tex"
    assert study.command("audit").status == 0


def test_a_copied_folder_is_not_taken_for_the_new_models_own(study, finished):
    for kind in ("models", "figures"):
        shutil.copytree(study.results / kind / "b", study.results / kind / "c")
    assert study.set("c", **study.config["models"]["b"]).run() >= stages("c")
    assert study.command("audit", "--recompute").status == 0


@pytest.mark.parametrize("folder", ["../beside/é 1", "."])
def test_results_names_the_folder(study, finished, folder):
    study.config["results"] = folder
    study.save().results = study.path / folder
    assert study.computes() == ARTIFACTS
    for name in ARTIFACTS | REPORT:
        assert (study.results / name).read_bytes() == finished.contents()[name]
    assert study.command("audit").status == 0
    assert Folder(study.path).contents() == finished.contents()


def test_a_second_config_cannot_destroy_the_first_ones_results(study, finished, tmp_path):
    other = Folder(tmp_path / "other").create()
    other.config |= {"results": "../study/results", "models": {"z": {"formula": "y ~ x2"}}}
    other.save()
    shutil.copy(other.path / "config.yaml", study.path / "second.yaml")
    for outcome in (
        other.command("run"),
        other.command("status"),
        study.command("run", "second.yaml"),
    ):
        assert outcome.status == 1
        assert "holds the results of another study" in outcome.output
    assert study.contents() == finished.contents()
    study.config["results"] = "elsewhere"
    assert "would redo" in (study.save(), other.command("status"))[1].output


def test_a_run_never_replaces_its_own_data(study):
    study.config["panels"]["q"] = {"path": "results/estimates.csv"}
    outcome = study.save().command("run")
    assert (outcome.status, outcome.rewritten) == (1, set())
    assert "panels.q: a run would replace" in outcome.output

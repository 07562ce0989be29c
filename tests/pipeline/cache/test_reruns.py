import ast
import getpass
import os
import shutil
import socket
import sys
from pathlib import Path

import pytest
import yaml
from panels import ROOT
from studies import COMMAND, EVERYTHING, REPORT, SNAKEFILE, Folder, as_release, flip_a_byte, stages

from defactor.pipeline.cache import code
from defactor.pipeline.cache.code import PACKAGE, Sources
from defactor.pipeline.cache.up_to_date import UpToDateCache


@pytest.mark.parametrize(
    ("options", "first"),
    [
        ({"bias": "none"}, "corrected"),
        ({"vcov": "cr3"}, "corrected"),
        ({"restrictions": ["x1 = 1"]}, "tests"),
        ({"factors": 2}, "factors"),
        ({"estimator": "pc"}, "factors"),
        ({"effects": "unit"}, "demeaned"),
        ({"formula": "y ~ x2"}, "design"),
    ],
)
def test_an_option_reruns_its_own_stage_and_what_follows(study, options, first):
    assert study.set("a", **options).run() == stages("a", first) | REPORT


def test_two_options_that_swap_values_are_noticed(study):
    study.set("a", factors=1, bias_lags=2).run()
    assert study.set("a", factors=2, bias_lags=1).run() == stages("a", "factors") | REPORT


def test_changes_without_meaning_rerun_nothing(study, tmp_path):
    def reverse(value):
        return {k: reverse(value[k]) for k in reversed(value)} if isinstance(value, dict) else value

    study.set("a", bias="analytic", seed=0).set("b", seed=0)  # the defaults, written out
    text = "# a comment\n" + yaml.safe_dump(reverse(study.config) | {"seed": 5}, sort_keys=False)
    (study.path / "config.yaml").write_text(text)
    for age, path in enumerate(sorted(study.path.rglob("*"))):
        os.utime(path, (1e9 - age, 1e9 - age))
    moved = Folder(study.path.rename(tmp_path / "moved {here} & 'there'"))
    assert moved.run() == set()
    shutil.rmtree(moved.path / ".snakemake")
    plain = moved.snakemake(*SNAKEFILE)
    assert "rule ingest" in plain.output  # by the dates; but each job returns at once
    assert (plain.status, plain.rewritten, plain.computed) == (0, set(), set())


def test_a_run_with_nothing_to_do_loads_no_numerics_and_says_the_same(study):
    checked = study.command("run").output
    script = (
        "import sys, defactor.cli.main as m; m.main(['run']); assert 'numpy' not in sys.modules"
    )
    idle = study.process(sys.executable, "-c", script)
    assert (idle.status, idle.output) == (0, checked)


def test_but_it_overlooks_no_file(study):
    study.run()
    config = study.path / "config.yaml"
    for path in [config, study.path / "p.csv", *(study.results / n for n in study.contents())]:
        content = path.read_bytes()
        assert UpToDateCache(config).recall()
        flip_a_byte(path)
        assert UpToDateCache(config).recall() is None, path
        path.write_bytes(content)
    with as_release("9.0.0"):
        assert UpToDateCache(config).recall() is None
    shutil.copytree(study.results / "models/a", study.results / "models/old")
    assert UpToDateCache(config).recall() is None


def test_nor_an_edit_of_the_config_that_came_as_a_run_began_and_was_undone(tmp_path):
    config = tmp_path / "config.yaml"
    config.write_text("first")
    witness = UpToDateCache(config)
    config.write_text("the one that ran")
    witness.note(tmp_path, [], "its results")
    config.write_text("first")
    assert UpToDateCache(config).recall() is None


def test_new_data_with_an_old_time_is_noticed(study):
    study.change_data()
    assert study.run() == EVERYTHING


def test_a_change_is_noticed_without_snakemakes_records(study):
    shutil.rmtree(study.path / ".snakemake")
    assert study.set("a", bias="none").run() == stages("a", "corrected") | REPORT


@pytest.mark.parametrize("harm", [Path.unlink, flip_a_byte])
@pytest.mark.parametrize("name", ["panels/p.nc", "models/a/demeaned.nc", "models/b/tests.nc"])
def test_a_lost_or_altered_artifact_is_rebuilt_alone(study, finished, harm, name):
    harm(study.results / name)
    assert study.run() == {name}
    assert study.contents() == finished.contents()


@pytest.mark.parametrize("name", ["estimates.csv", "report.json", "figures/a/factors.pdf"])
def test_a_lost_or_altered_table_or_figure_is_rebuilt(study, finished, name):
    flip_a_byte(study.results / name)
    assert study.run() == (set() if name.startswith("figures") else REPORT)
    assert study.contents() == finished.contents()


def test_editing_one_estimator_reruns_only_its_models(study, tmp_path, monkeypatch):
    monkeypatch.setattr("defactor.pipeline.study.Sources", Sources)
    copy = shutil.copytree(PACKAGE, tmp_path / "src", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(code, "PACKAGE", copy)
    monkeypatch.setattr(code, "__file__", str(copy / "pipeline/cache/code.py"))
    assert study.run() == set()
    with (copy / "estimators/fe.py").open("a") as source:
        source.write("EDITED = True\n")
    assert study.run() == stages("b", "estimate") | REPORT


def test_code_checksums_cover_every_import():
    code_checksums = Sources().checksums
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        covered = code_checksums([module])
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith("defactor") for alias in node.names), path
            elif isinstance(node, ast.ImportFrom) and node.module.startswith("defactor"):
                base = Path(*node.module.split(".")[1:])
                for file in (f"{base}.py", *(f"{base / alias.name}.py" for alias in node.names)):
                    assert file in covered or not (PACKAGE / file).is_file(), (path, file)
    assert "report/html/templates/report.html" in code_checksums(["defactor.report.publish"])


def test_code_checksums_refuse_a_module_that_does_not_exist():
    with pytest.raises(LookupError, match=r"no module defactor\.report\.renamed"):
        Sources().checksums(["defactor.report.publish", "defactor.report.renamed"])


def test_a_rebuild_elsewhere_on_more_cores_is_identical_and_anonymous(quick, tmp_path):
    quick.undo()
    finished = Folder(tmp_path / "first").create()
    finished.run("--cores", 1)
    other = Folder(tmp_path / "other").create()
    other.config["panels"]["p"]["path"] = str(other.path / "p.csv")
    assert other.save().process(*COMMAND, "run", "--cores", 2).status == 0
    assert other.contents() == finished.contents()
    private = [str(tmp_path), str(ROOT), f"{getpass.getuser()}@{socket.gethostname()}"]
    assert not [
        w for w in private for content in other.contents().values() if w.encode() in content
    ]

import ast
import getpass
import os
import shutil
import socket
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from panels import ROOT
from studies import COMMAND, EVERYTHING, REPORT, Folder, stages

from defactor.pipeline.code import PACKAGE, Sources

SNAKEMAKE = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile"]


def flip_a_byte(path):
    before, content = path.stat(), bytearray(path.read_bytes())
    content[-3] ^= 1
    path.write_bytes(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def change_data(study, amount=1.0):
    frame = pd.read_csv(study.path / "p.csv")
    frame.loc[3, "y"] += amount
    frame.to_csv(study.path / "p.csv", index=False)
    os.utime(study.path / "p.csv", (1e9, 1e9))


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

    study.set("a", bias="analytic")  # the default, written out
    text = "# a comment\n" + yaml.safe_dump(reverse(study.config) | {"seed": 5}, sort_keys=False)
    (study.path / "config.yaml").write_text(text)
    for age, path in enumerate(sorted(study.path.rglob("*"))):
        os.utime(path, (2e9 - age, 2e9 - age))
    moved = Folder(study.path.rename(tmp_path / "moved {here} & 'there'"))
    assert moved.run() == set()
    shutil.rmtree(moved.path / ".snakemake")
    plain = moved.process(*SNAKEMAKE)
    assert (plain.status, plain.rewritten) == (0, set())


def test_new_data_with_an_old_time_is_noticed(study):
    change_data(study)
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
    assert study.run() == REPORT
    assert study.contents() == finished.contents()


def test_plain_snakemake_is_as_safe(study, tmp_path):
    def snakemake(*words):
        outcome = study.process(*SNAKEMAKE, *words)
        assert outcome.status == 0, outcome.output
        return outcome.rewritten

    shutil.rmtree(study.path / ".snakemake")
    study.set("a", bias="none")
    flip_a_byte(study.results / "models/b/estimate.nc")
    assert snakemake("--dry-run") == set()
    assert snakemake("results/models/a/corrected.nc") == {"models/a/corrected.nc"}
    assert snakemake() == {"models/a/tests.nc"} | stages("b", "estimate") | REPORT
    change_data(study)
    elsewhere = Folder(tmp_path).process(*SNAKEMAKE, "--configfile", "study/config.yaml")
    assert elsewhere.status == 0, elsewhere.output
    assert study.run() == set()


def test_editing_one_estimator_reruns_only_its_models(study, tmp_path):
    copy = tmp_path / "checkout"
    for name in ("src", "workflow", "profiles"):
        shutil.copytree(ROOT / name, copy / name)
    shutil.copy(ROOT / "Snakefile", copy)
    with (copy / "src/defactor/estimators/fe.py").open("a") as source:
        source.write("EDITED = True\n")
    outcome = study.process(*COMMAND, "run", env=os.environ | {"PYTHONPATH": str(copy / "src")})
    assert (outcome.status, outcome.rewritten) == (0, stages("b", "estimate") | REPORT)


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
    assert "report/templates/report.html" in code_checksums(["defactor.report.publish"])


def test_a_rebuild_elsewhere_on_more_cores_is_identical_and_anonymous(finished, tmp_path):
    other = Folder(tmp_path / "other").create()
    other.config["panels"]["p"]["path"] = str(other.path / "p.csv")
    assert other.save().process(*COMMAND, "run", "--cores", 2).status == 0
    assert other.contents() == finished.contents()
    private = [str(tmp_path), str(ROOT), f"{getpass.getuser()}@{socket.gethostname()}"]
    assert not [
        w for w in private for content in other.contents().values() if w.encode() in content
    ]


EDITS = {
    "bias": lambda s: s.set("a", bias="none"),
    "factors": lambda s: s.set("a", factors=3 - s.config["models"]["a"]["factors"]),
    "effects": lambda s: s.set("a", effects="unit"),
    "restrict": lambda s: s.set("a", restrictions=["x1 = 1"]),
    "break": lambda s: s.set("a", formula="y ~ nothing"),
    "mend": lambda s: s.set("a", formula="y ~ x1 + x2"),
    "add": lambda s: s.set("c", formula="y ~ x2", estimator="mg"),
    "remove": lambda s: (s.config["models"].pop("b", None), s.save()),
    "data": change_data,
    "forget": lambda s: shutil.rmtree(s.path / ".snakemake", ignore_errors=True),
    "lose": lambda s: (s.results / "models/a/factors.nc").unlink(missing_ok=True),
}


@settings(max_examples=8)
@given(st.lists(st.tuples(st.sampled_from(list(EDITS)), st.booleans()), min_size=2, max_size=5))
def test_after_any_edits_the_cache_equals_a_clean_run(finished, edits):
    with tempfile.TemporaryDirectory() as scratch:
        cached = Folder(shutil.copytree(finished.path, Path(scratch, "cached")))
        for name, run_now in edits:
            EDITS[name](cached)
            if run_now:
                cached.command("run")
        ignore = shutil.ignore_patterns("results", ".snakemake")
        clean = Folder(shutil.copytree(cached.path, Path(scratch, "clean"), ignore=ignore))
        assert cached.command("run").status == clean.command("run").status
        assert cached.contents() == clean.contents()

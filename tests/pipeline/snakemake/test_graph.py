"""The workflow as Snakemake sees it: alone, as a module, and included."""

import re
import shutil

import pytest
from panels import ROOT
from studies import (
    ARTIFACTS,
    MODULE,
    QUICK,
    REPORT,
    SNAKEFILE,
    Folder,
    flip_a_byte,
    jobs_in,
    stages,
    succeeded,
)

import defactor

INCLUDE = """
import defactor

include: defactor.snakefile()
"""
USER_WORKFLOW = """
rule all:
    input: "paper.txt"

rule data:
    input: "raw.csv"
    output: "p.csv"
    shell: "cp {input} {output}"

rule paper:
    input: "results/estimates.csv", "results/figures/a/factors.pdf"
    output: "paper.txt"
    shell: "cp {input[0]} {output}"

onsuccess:
    print("own handler ran")
"""


def embedded(study, ours):
    shutil.copy2(study.path / "p.csv", study.path / "raw.csv")
    (study.path / "Snakefile").write_text(USER_WORKFLOW + ours)
    return study


def test_the_graph_is_the_method(study):
    graph = succeeded(study.command("run", "--", "--rulegraph")).output
    rules = dict(re.findall(r'(\d+)\[label = "(\w+)', graph))
    edges = {(rules[a], rules[b]) for a, b in re.findall(r"(\d+) -> (\d+)", graph)}
    chain = ["ingest", "design", "demean", "factors", "estimate", "correct", "test", "report"]
    assert set(rules.values()) == {*chain, "figures", "all"}
    assert edges >= {*zip(chain, chain[1:], strict=False), ("correct", "figures")}  # noqa: RUF007
    assert graph.rstrip().endswith("}")
    assert succeeded(study.snakemake(*SNAKEFILE, "--dag")).output.count("dashed") == 17


def test_a_dry_run_lists_what_is_due_with_its_real_files(study):
    assert "Nothing to be done" in study.snakemake(*SNAKEFILE, "-n").output
    outcome = study.set("a", bias="none").snakemake(*SNAKEFILE, "-n")
    assert jobs_in(outcome) == {"correct": 1, "test": 1, "figures": 1, "report": 1}
    assert (
        "Nothing to be done" in study.set("a", bias="analytic").snakemake(*SNAKEFILE, "-n").output
    )
    study.change_data()
    before = study.contents()
    output = succeeded(study.snakemake(*SNAKEFILE, "-n")).output
    assert re.search(r"rule ingest:\n +input: p.csv, .*\n +output: results/panels/p.nc", output)
    assert "results/summary.txt" in output
    assert study.contents() == before


def test_plain_snakemake_is_as_safe(study, tmp_path):
    shutil.rmtree(study.path / ".snakemake")
    study.set("a", bias="none")
    flip_a_byte(study.results / "models/b/estimate.nc")
    target = "results/models/a/corrected.nc"
    assert succeeded(study.snakemake(*SNAKEFILE, target)).computed == {"models/a/corrected.nc"}
    assert succeeded(study.snakemake(*SNAKEFILE)).computed == {
        "models/a/tests.nc",
        "models/b/estimate.nc",
    }
    study.change_data()
    elsewhere = Folder(tmp_path).snakemake(*SNAKEFILE, "--configfile", "study/config.yaml")
    assert succeeded(elsewhere).computed == ARTIFACTS
    assert study.run() == set()
    assert "could not be audited" in study.snakemake(*SNAKEFILE, "--config", "seed=3").output


def test_until_leaves_nothing_stale_beyond_its_rule(study):
    study.set("a", effects="unit")
    assert study.computes("--", "--until", "demean") == {"models/a/demeaned.nc"}
    assert not (stages("a", "factors") | REPORT) & study.contents().keys()
    assert study.computes() == stages("a", "factors")


@pytest.mark.parametrize(
    ("words", "redone"),
    [
        (["--forcerun", "correct"], stages("a", "corrected") | stages("b", "corrected")),
        (["--forcerun", "results/models/b/estimate.nc"], stages("b", "estimate")),
        (["--force", "results/models/b/estimate.nc"], {"models/b/estimate.nc"}),
        (["--forceall"], ARTIFACTS),
    ],
)
def test_forcing_redoes_the_arithmetic_and_what_follows(study, finished, words, redone):
    assert study.computes("--", *words) == redone
    assert study.contents() == finished.contents()
    assert study.computes("--", "--until", "test") == set()


def test_touch_and_report_do_not_pass_a_stale_result_for_current(study):
    succeeded(study.snakemake(*SNAKEFILE, "--report", "current.html"))
    assert "estimates.csv" in (study.path / "current.html").read_text()
    touched = succeeded(study.set("b", vcov="cr3").snakemake(*SNAKEFILE, "--touch"))
    assert (touched.rewritten, touched.computed) == (set(), set())
    refused = study.snakemake(*SNAKEFILE, "--report", "stale.html")
    assert (refused.status, (study.path / "stale.html").exists()) == (1, False)
    assert "out of date" in refused.output
    assert succeeded(study.snakemake(*SNAKEFILE)).computed == stages("b", "corrected")


@pytest.mark.parametrize("ours", [MODULE, INCLUDE], ids=["module", "include"])
def test_inside_a_users_workflow_the_paper_follows_every_change(study, ours):
    def run():
        outcome = succeeded(study.snakemake(*QUICK, "--config", "own=1"))
        assert (study.path / "paper.txt").read_bytes() == study.contents()["estimates.csv"]
        assert "own handler ran" in outcome.output
        return outcome.computed

    embedded(study, ours)
    assert run() == set()
    assert "Nothing to be done" in study.snakemake("-n").output
    study.change_data("raw.csv")
    (study.path / "raw.csv").touch()
    assert run() == ARTIFACTS
    shutil.rmtree(study.path / ".snakemake")
    study.config["models"]["c"] = study.config["models"].pop("b")
    study.set("a", bias="none")
    assert run() == stages("a", "corrected")
    assert study.models_in_table() == ["a", "c"]
    assert study.command("audit").status == 0


def test_inside_a_users_workflow_a_failure_leaves_nothing_stale_and_loses_nothing(study, finished):
    embedded(study, MODULE).set("a", factors=50)
    (study.results / "table.tex").write_text("mine")
    outcome = study.snakemake(*QUICK)
    assert outcome.status == 1
    assert "`factors: 50` is too many" in outcome.output
    assert not (stages("a", "factors") | REPORT) & study.contents().keys()
    assert (study.path / "defactor-kept/results/table.tex").read_text() == "mine"
    assert succeeded(study.set("a", factors=1).snakemake(*QUICK)).computed == set()
    assert study.contents() == finished.contents()


def test_a_job_that_dies_before_it_starts_costs_no_edited_table(study):
    embedded(study, MODULE).snakemake(*QUICK)
    dying = "import sys\nif not workflow.is_main_process:\n    sys.exit(1)\n"
    (study.path / "Snakefile").write_text(dying + MODULE)
    (study.results / "table.tex").write_text("mine")
    (study.results / "figures/own").mkdir()
    assert study.snakemake("--scheduler", "greedy").status == 1
    study.run()
    assert (study.path / "defactor-kept/results/table.tex").read_text() == "mine"
    assert (study.results / "figures/own").is_dir()


def test_data_that_cannot_be_made_do_not_leave_old_results_standing(study):
    embedded(study, MODULE)
    for name in ("raw.csv", "p.csv"):
        (study.path / name).unlink()
    outcome = study.snakemake(*QUICK)
    assert (outcome.status, (study.path / "paper.txt").exists()) == (1, False)
    assert "panels/p.nc is out of date, and Snakemake did not remake it" in outcome.output
    study.config["panels"]["p"]["path"] = "q.csv"
    outcome = study.save().snakemake(*QUICK)
    assert outcome.status == 1
    assert "q.csv' does not exist" in outcome.output


def test_names_reach_other_processes_whole(study):
    name = "b,vcov=it's $(touch run)"
    study.config["models"] = {name: study.config["models"]["b"]}
    (study.save().path / "Snakefile").write_text(MODULE)
    succeeded(study.snakemake(*QUICK))
    outcome = study.snakemake("--forcerun", "study_test", "--scheduler", "greedy")
    assert succeeded(outcome).computed == stages(name, "tests")
    assert study.models_in_table() == [name]


def test_the_manuals_example_runs_without_a_profile(tmp_path):
    manual = (ROOT / "docs/reruns.md").read_text()
    section = manual.partition("## Inside your own workflow")[2].partition("\n## ")[0]
    blocks = dict(re.findall(r"^```(\w+)\n(.*?)^```", section, re.MULTILINE | re.DOTALL))
    (tmp_path / "config.yaml").write_text(blocks["yaml"])
    (tmp_path / "Snakefile").write_text(blocks["python"])
    shutil.copy(ROOT / "data/cigar.csv", tmp_path)
    assert blocks["sh"] == "snakemake --cores 2\n"
    study = Folder(tmp_path)
    assert succeeded(study.snakemake()).computed == {"panels/cigar.nc", *stages("demand")}
    direct = defactor.fit(
        tmp_path / "data/since_1980.csv",
        "log(sales) ~ log(price/cpi)",
        "state",
        "year",
        estimator="fe",
    )
    assert direct.dataset["n_obs"] == 46 * 13
    assert f"{-direct.tidy()['estimate'][0]:.3f}" in (tmp_path / "paper.tex").read_text()
    assert "Nothing to be done" in study.snakemake().output

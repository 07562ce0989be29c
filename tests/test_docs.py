"""The manual's examples run, and its generated pages are current."""

import contextlib
import io
import json
import re
import runpy
import shlex
import shutil

import jsonschema
import pandas as pd
import pytest
import yaml
from panels import ROOT, TEST_DATA
from studies import Folder

import defactor
from defactor.report.figures import gallery
from defactor.stages.catalogue import TESTS, find_test

PAGES = [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md"), ROOT / "data/README.md"]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def execute(language, code, folder):
    """In this process, which has everything imported. .ci/check-install starts real ones."""
    if language == "yaml":
        (folder / "config.yaml").write_text(code)
        return ""
    if language == "python":
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as output:
            exec(code, {})
        return output.getvalue()
    study, printed = Folder(folder), ""
    for line in code.splitlines():
        program, *words = shlex.split(line, comments=True)
        outcome = (
            study.command(*words) if program == "defactor" else study.process("bash", "-c", line)
        )
        assert outcome.status == 0, outcome.output
        printed += outcome.output
    return printed


@pytest.fixture
def drawn_once(monkeypatch):
    """Saves each figure as SVG alone. The report's own tests look at the PDF files."""
    render = gallery.render
    monkeypatch.setattr(
        gallery, "render", lambda f, kind: render(f, kind) if kind == "svg" else b""
    )


def test_the_tutorial(tmp_path, drawn_once):
    shutil.copy(ROOT / "data/pwt.csv", tmp_path)
    output = "".join(execute(*block, tmp_path) for block in blocks("docs/tutorial.md"))
    for promised in (
        "0.6152",
        "0.4673",
        "factors: ed+1 -> 2",
        "The audit passed",
        "time,factor,factors",
        "| Capital per worker | 0.615*** | 0.467***       |",
        "from 0.467 to 0.690",
    ):
        assert " ".join(promised.split()) in " ".join(output.split())
    assert (tmp_path / "slopes.pdf").exists()


def test_the_page_on_tables(tmp_path, drawn_once):
    shutil.copy(ROOT / "data/cigar.csv", tmp_path)
    for block in blocks("docs/tables.md"):
        execute(*block, tmp_path)
    assert "| Real price " in (tmp_path / "results/tables/table2.md").read_text(encoding="utf-8")
    assert (tmp_path / "demand.docx").exists()


def test_the_page_on_replication(tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    (example,) = blocks("docs/replication.md")
    assert "x2" in execute(*example, tmp_path)


def test_the_page_on_grids(tmp_path, drawn_once):
    shutil.copy(ROOT / "data/cigar.csv", tmp_path)
    output = "".join(execute(*block, tmp_path) for block in blocks("docs/grids.md"))
    assert "6 members, of which 2 refused" in output
    assert "46 units, 18 periods" in output
    assert (tmp_path / "results/report.html").read_text().count("<img") == 2
    assert not (tmp_path / "results/faults.txt").exists()


def test_the_readme(tmp_path, drawn_once):
    """`make test` is what runs this, and .ci/check-install tries the installation."""
    shutil.copytree(ROOT / "data", tmp_path / "data")
    shutil.copy(ROOT / "config.yaml", tmp_path)
    output = execute("sh", "defactor run --cores 1", tmp_path)
    assert not (tmp_path / "results/faults.txt").exists()
    quoted = re.findall(r"^> ?(.*)", (ROOT / "README.md").read_text(), re.MULTILINE)
    assert quoted == (tmp_path / "results/tables/main.md").read_text().splitlines()
    for language, code in blocks("README.md"):
        if language == "python":
            execute(language, code, tmp_path)

    # What the config's comments say of the results.
    tests = pd.read_csv(tmp_path / "results/tests.csv").set_index(["test", "model"])["p_value"]
    static, dynamic = ["fe", "bai", "ccep", "ccemg", "growth"], ["csardl", "csdl", "pmg"]
    assert tests["cdw_plus"][static].max() < 0.05 < tests["cdw_plus"][dynamic].min()
    assert max(tests["cointegration"].max(), tests["delta"].max()) < 0.05
    assert (tests["factor_stability"] <= 0.05).tolist() == [True, True, False, False]
    roots = pd.read_csv(tmp_path / "results/pretests.csv").query("test == 'cips'")
    assert roots.query("p_value <= 0.05")[["term", "transform"]].to_numpy().tolist() == [
        ["log(rgdpna/emp)", "difference"],
        ["log(rnna/emp)", "difference"],
    ]
    capital = pd.read_csv(tmp_path / "results/estimates.csv").query("term == 'log(rnna/emp)'")
    assert capital["estimate"].agg(["min", "max"]).round(2).tolist() == [0.21, 0.65]
    assert "goes from 0.467 to 0.690" in " ".join(output.split())


@pytest.mark.slow
def test_the_example_of_every_method(tmp_path, drawn_once):
    for folder in ("data", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("results"))
    execute("sh", "defactor run --cores 1 examples/every_method.yaml", tmp_path)
    results = tmp_path / "examples/results"
    assert not (results / "faults.txt").exists()
    absent = {"crc_wald", "carryover"}  # no treatment ends in these data
    shown = {n for f in ("tests", "pretests") for n in pd.read_csv(results / f"{f}.csv")["test"]}
    assert shown == {
        row for name in {*TESTS} - absent for row in find_test(name).row_names or [name]
    }


def test_the_generated_pages_are_current():
    for name, content in runpy.run_path(ROOT / "docs/generate.py")["pages"]().items():
        assert (ROOT / "docs" / name).read_text() == content, "run `make docs`"


def test_the_schema_takes_real_configs_and_refuses_a_misspelt_key():
    schema = json.loads((ROOT / "docs/config.schema.json").read_text())
    for path in (ROOT / "config.yaml", TEST_DATA / "layouts/config.yaml"):
        config = yaml.safe_load(path.read_text())
        jsonschema.validate(config, schema)
    config["models"]["clean"] |= {"units": [1, "a"], "periods": [1990, None], "quantiles": 0.5}
    jsonschema.validate(config, schema)
    config["models"]["clean"]["factor"] = 2
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(config, schema)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_citation_has_the_current_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == defactor.__version__

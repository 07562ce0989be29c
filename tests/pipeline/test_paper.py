"""A study's own tables, the report's opening, and what the terminal prints."""

import html
import re

import pytest
from panels import invented
from studies import Folder

from defactor.report.text.messages import gathered

FORMULA = "y ~ x1 + x2"
PAPER = {
    "panels": {"p": {"path": "p.csv", "unit": "id", "time": "year"}},
    "labels": {"x1": "Price"},
    "models": {
        "a": {
            "formula": FORMULA,
            "estimator": "fe",
            "effects": "unit",
            "tests": ["cd"],
            "label": "Plain",
        },
        "b": {"formula": FORMULA, "estimator": "fe", "calibrate": True, "draws": 19},
        "g": {"formula": FORMULA, "vary": {"factors": [2, 40, 1]}},
    },
    "tables": {"main": {"models": ["g", "a", "b"], "terms": ["x1"], "stats": ["nobs", "cd"]}},
}
FILES = {f"tables/main.{extension}" for extension in ("tex", "html", "md", "docx", "xlsx")}


def test_tables_are_cached_and_audited_outputs(tmp_path):
    folder = Folder(tmp_path, PAPER).create(invented(24, 12))
    printed = " ".join(folder.command("run").output.split())
    first = folder.contents()
    assert first.keys() >= FILES
    table = first["tables/main.md"].decode()
    assert re.findall(r"\(\d\) [^|]+?(?= +\|)", table) == [
        *("(1) g, factors=2", "(2) g, factors=1", "(3) Plain", "(4) b")
    ]
    assert "| Price " in table
    assert "no result: g,factors=40." in table

    assert re.search(r"a cd the errors are uncorrelated across units -?\d+\.\d+", printed)
    assert printed.count("With 24 units these standard errors") == 1
    assert "left" not in printed.partition("model estimator")[0]

    page = html.unescape(first["report.html"].decode())
    order = ["<nav", "The slope of Price on y runs from", "What to doubt", "The slopes move when"]
    order += ["Consider <code>vcov", '<section id="table-1">', 'id="overview"']
    places = [page.index(text) for text in order]
    assert places == sorted(places)
    assert set(re.findall(r'href="#([^"]+)"', page)) <= set(re.findall(r'id="([^"]+)"', page))

    folder.config["labels"]["x1"] = "Cost"
    assert folder.save().computes() == set()
    assert folder.contents()["grids/g.svg"] != first["grids/g.svg"]
    assert "| Cost " in (folder.results / "tables/main.md").read_text(encoding="utf-8")
    assert folder.command("audit", "--recompute").status == 0
    (folder.results / "tables/main.xlsx").write_bytes(first["tables/main.xlsx"])
    assert "tables/main.xlsx" in folder.command("audit").output

    del folder.config["tables"]
    folder.save().run()
    assert not FILES & folder.contents().keys()


def test_every_fault_of_the_tables_is_reported_before_anything_runs(tmp_path):
    folder = Folder(tmp_path, PAPER).create()
    folder.config["tables"] = {
        "one": {
            "models": ["a"],
            "terms": ["x3"],
            "stats": ["r22", "overid"],
            "below": "calibrated",
        },
        "two": {"models": ["aa"], "digit": 2},
        "a/b": {"title": "No models"},
    }
    folder.config["labels"] = {"x1": "Price", "x2": ["Pay"]}
    done = folder.save().command("run")
    assert done.status == 1
    assert not done.computed
    assert "labels.x2: " in done.output
    for fault in ("'x3'", "'r2'", "test overid", "`calibrate: true`", "'aa'", "'digits'", "'a/b'"):
        assert fault in done.output
    assert "tables.a/b.models: a value is missing" in done.output


def test_a_row_that_only_the_fit_shows_to_be_absent_is_named_and_loses_no_fit(study):
    study.config["tables"] = {"t": {"models": ["a"], "terms": ["lag(x1)"]}}
    done = study.save().command("run")
    assert done.status == 1
    assert "tables.t: `terms` names 'lag(x1)', which is no row" in done.output
    study.config["tables"]["t"]["terms"] = ["x1"]
    assert study.save().computes() == set()


def test_a_table_outlives_a_failed_model(study):
    study.config["tables"] = {
        "t": {"models": ["a", "b"], "terms": ["x2", "x1"]},
        "u": {"models": ["a"]},
    }
    assert study.set("a", factors=50).command("run").status == 1
    for name in "tu":
        assert "no result: a." in (study.results / f"tables/{name}.md").read_text(encoding="utf-8")


def test_models_that_fail_alike_share_a_line_of_the_report(study):
    study.config["models"]["c"] = {"formula": "y ~ x1", "estimator": "fe"}
    assert study.set("a", formula="y ~ x9").set("b", formula="y ~ x9").command("run").status == 1
    page = (study.results / "report.html").read_text(encoding="utf-8")
    assert page.count("The panel has no column") == page.count("<b>a, b</b>: The panel has") == 1


def test_a_config_in_a_code_page_draws_a_warning(study):
    path = study.path / "config.yaml"
    text = path.read_text(encoding="utf-8") + "labels: {x1: Цена}\n"
    for encoding, warned in (("cp1251", True), ("utf-16", False), ("utf-8", False)):
        path.write_bytes(text.encode(encoding))
        assert ("config.yaml is not UTF-8" in study.command("status").output) == warned
    path.write_bytes(text.encode("cp1251"))
    assert "config.yaml is not UTF-8" in study.command("run").output


@pytest.mark.parametrize(
    ("said", "expected"),
    [
        ({"a": ["Of 0.91."], "b": ["Of 0.97."]}, ["a, b: Of 0.91. (The figures are those of a.)"]),
        ({"a": ["x1 is odd."], "b": ["x2 is odd."]}, ["a: x1 is odd.", "b: x2 is odd."]),
        ({"a": ["Lost 1.", "Lost 2."], "b": ["Lost 1."]}, ["a, b: Lost 1.", "a: Lost 2."]),
        ({"a": ["Odd."], "g,py=1": ["Odd."]}, ["a; g,py=1: Odd."]),
        ({"a": ["lag(x,2)."], "b": ["lag(x,3)."]}, ["a: lag(x,2).", "b: lag(x,3)."]),
        ({"a": ["I(log(x)^2)"], "b": ["I(log(x)^3)"]}, ["a: I(log(x)^2)", "b: I(log(x)^3)"]),
        ({"a": ["Set `py: 2`."], "b": ["Set `py: 3`."]}, ["a: Set `py: 2`.", "b: Set `py: 3`."]),
    ],
)
def test_messages_that_differ_only_in_their_figures_are_told_once(said, expected):
    assert list(map(str, gathered(said))) == expected

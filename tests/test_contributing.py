"""The estimator in CONTRIBUTING.md, added to a copy of the source as that page says."""

import os
import re
import shutil
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conformance import test_awkward_panels, test_refusals, test_truth
from panels import ROOT, fit, invented, real
from stages.test_other_rows import correct, estimate
from studies import COMMAND, Folder

from defactor.estimators import fe
from defactor.model.estimator import Traits

OPTION, MODULE, CONFIG = re.findall(
    r"^```(?:python|yaml)\n(.*?)^```",
    (ROOT / "CONTRIBUTING.md").read_text(),
    re.MULTILINE | re.DOTALL,
)


@pytest.fixture
def checkout(tmp_path):
    for name in ("src", "workflow", "profiles", "data", "tests/conformance"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for path in (ROOT / "Snakefile", ROOT / "pyproject.toml", *(ROOT / "tests").glob("*.py")):
        shutil.copy(path, tmp_path / path.relative_to(ROOT))
    options, last = tmp_path / "src/defactor/options.py", "    label: Text | None = "
    options.write_text(options.read_text("utf-8").replace(last, OPTION + last, 1), "utf-8")
    (tmp_path / "src/defactor/estimators/ridge.py").write_text(MODULE)
    (tmp_path / "ridge.yaml").write_text(CONFIG)

    def run(*words):
        outcome = Folder(tmp_path).process(
            *words, env=os.environ | {"PYTHONPATH": str(tmp_path / "src")}
        )
        assert outcome.status == 0, outcome.output
        return outcome.output

    return run


def ridge_slopes(penalty):
    """The formula, written out."""
    frame = real("cigar")
    columns = np.log(frame[["sales", "price", "ndi"]])
    columns[["price", "ndi"]] -= np.log(frame[["cpi"]]).to_numpy()
    for key in ("state", "year"):
        columns -= columns.groupby(frame[key]).transform("mean")
    y, x = columns["sales"].to_numpy(), columns[["price", "ndi"]].to_numpy()
    return np.linalg.solve(x.T @ x + penalty * np.diag((x**2).sum(axis=0)), x.T @ y)


def test_the_example_runs_with_its_option_its_warning_and_its_figure(checkout, tmp_path):
    checkout(*COMMAND, "run", "ridge.yaml", "--cores", 1)
    results = tmp_path / "results"
    estimates = pd.read_csv(results / "estimates.csv")["estimate"]
    np.testing.assert_allclose(estimates, ridge_slopes(0.25), rtol=1e-9)
    report = (results / "report.html").read_text(encoding="utf-8")
    assert "The penalty moves the slope of log(price/cpi), log(ndi/cpi) by over 10%" in report
    assert "The distribution of the residuals." in report
    assert (results / "figures/shrunk/residuals.pdf").stat().st_size > 1000
    assert not (results / "faults.txt").exists()


@pytest.mark.slow
def test_the_example_passes_the_linters_and_the_conformance_tests(checkout):
    module = "src/defactor/estimators/ridge.py"
    checkout(sys.executable, "-m", "ruff", "check", module, "src/defactor/options.py")
    checkout(sys.executable, "-m", "ruff", "format", "--check", module)
    output = checkout(sys.executable, "-m", "pytest", "-q", "tests/conformance", "-k", "ridge")
    assert int(re.search(r"(\d+) passed", output)[1]) > 10


def fit_example(monkeypatch, right, wrong):
    """Fit the example in place of `mg`, after one change to its text."""
    assert right in MODULE
    module = {"__name__": "defactor.estimators.mg"}
    exec(MODULE.replace(right, wrong), module)
    monkeypatch.setattr("defactor.estimators.mg.ESTIMATOR", module["ESTIMATOR"])
    return fit(invented(14, 12), estimator="mg")


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ('"pooled"', '"by unit"', "must store unit_slopes="),
        ('"pooled"', '"mean group"', "`slopes` takes .*'by unit'.*not 'mean group'"),
        ('("units", ', '("unit", ', "`provides` takes .*not 'unit'"),
        ('55-67.",)', '55-67.")', "`references` must be a tuple"),
        ("draw_residuals),)", "draw_residuals))", "`figures` must be a tuple"),
        ("**fit_fields(", "# ", r"must return make_artifact.*fit_fields"),
        (", bread, ", ", ", "Give 'bread' as"),
        ('"term term_2"', '"term"', r"'bread' has the shape \(2, 2\)"),
        ("bread=(", "crust=(", "`bread` is not stored here, only crust, "),
        ("return Corrected(", "Corrected(", "must return Corrected"),
        (", units=centred", "", "leaves units out of its Scores"),
        ("units=centred", "units=by_unit", "must wrap the units' scores"),
        ("UnitScores(by_unit -", "UnitScores(by_unit[:9] -", r"shape \(9, 2\).*\(14, 2\)"),
        ('"bread"), ', '"bread")[0], ', r"bread of shape \(2,\)"),
    ],
)
def test_a_mistake_in_the_example_is_named(monkeypatch, right, wrong, message):
    with pytest.raises((TypeError, ValueError, KeyError), match=message):
        fit_example(monkeypatch, right, wrong)


def test_the_conformance_tests_name_an_option_that_is_not_declared(monkeypatch):
    fit_example(monkeypatch, "penalty", "undeclared")
    with pytest.raises(AssertionError, match=r"Declare .*undeclared"):
        test_refusals.test_every_option_can_be_set("mg")


def test_a_single_note_is_not_split_into_letters(monkeypatch):
    result = fit_example(monkeypatch, "warnings=warnings", 'notes="It was shrunk."')
    assert "- It was shrunk." in result.summary().splitlines()


def test_the_conformance_tests_find_the_slopes_behind_a_row_that_is_none(monkeypatch):
    traits = Traits("pooled", "nothing", "effects", provides=("units", "refits"))
    toy = replace(fe.ESTIMATOR, traits=traits, estimate=estimate, correct=correct, batched=None)
    monkeypatch.setattr("defactor.estimators.mg.ESTIMATOR", toy)
    test_truth.test_a_static_model("mg")
    test_awkward_panels.test_odd_samples("mg", "more periods than units")
    with pytest.raises(AssertionError):
        test_truth.assert_recovers(fit(invented(), estimator="mg"), "mg", {"x1": 5})

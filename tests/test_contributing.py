"""The estimator in CONTRIBUTING.md, added to a copy of the source as that page says."""

import os
import re
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from panels import ROOT, real
from studies import COMMAND, Folder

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

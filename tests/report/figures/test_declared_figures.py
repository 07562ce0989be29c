"""Figures that an estimator declares, in a run and in `Result.plot`."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from panels import fit, invented
from studies import CONFIG, Folder

import defactor
from defactor import DefactorError
from defactor.artifact import values_of
from defactor.estimators import fe
from defactor.model.figure import COMMON_FIGURES, READABLE, Figure
from defactor.pipeline.cache import artifacts
from defactor.pipeline.study import Study
from defactor.plotting.canvas import panels
from defactor.report.figures import gallery
from defactor.report.fitted import Fitted
from defactor.stages.stage import MODEL_ROLES

FRAME = invented(14, 10)


def declare(monkeypatch, *figures):
    monkeypatch.setattr(fe, "ESTIMATOR", replace(fe.ESTIMATOR, figures=figures))


def folder_of(path, **options):
    model = CONFIG["models"]["b"] | options
    return Folder(path, CONFIG | {"models": {"b": model}}).create(FRAME)


def test_a_residual_plot_gets_the_same_whole_inputs_in_a_large_run_as_in_python(
    tmp_path, monkeypatch
):
    received = []

    def draw(demeaned, estimate, traits, *, level=0.5, unset=7):
        residuals = values_of(estimate, "residuals")
        received.append((residuals, values_of(demeaned, "y"), traits.slopes, level, unset))
        figure, (axes,) = panels([""], "period", "residual")
        axes.plot(residuals[0])
        return figure

    never = Figure("uncalibrated", "Never drawn.", lambda calibration: 1 / 0)
    declare(monkeypatch, Figure("residuals", "The first unit's <residuals>.", draw), never)
    monkeypatch.setattr(artifacts, "SMALL", 0)  # so that every artifact counts as large
    folder = folder_of(tmp_path, level=0.9)
    folder.run("--cores", 1)
    drawn = sorted(path.name for path in (folder.results / "figures/b").iterdir())
    assert drawn == ["figures.json", "residuals.pdf", "residuals.svg"]
    assert "first unit&#39;s &lt;residuals&gt;." in (folder.results / "report.html").read_text()

    defactor.load(folder.results / "models/b").plot("residuals")
    direct = fit(tmp_path / "p.csv", "y ~ x1", estimator="fe", level=0.9)
    direct.plot("residuals")
    assert len(received) == 3
    for residuals, y, *others in received:
        np.testing.assert_allclose(residuals, direct.dataset["residuals"], atol=1e-12)
        assert (y.shape, others) == ((14, 10), ["pooled", 0.9, 7])

    partly = Fitted(Study(tmp_path / "config.yaml").stored("b"))
    assert partly.find("no_such_variable") is None
    for read in (partly.find, lambda name: values_of(partly.artifacts["estimate"], name)):
        with pytest.raises(artifacts.UnloadedVariableError, match=r"'residuals' of .* not loaded"):
            read("residuals")


def test_the_key_covers_the_code_of_a_figure_and_what_it_reads(tmp_path, monkeypatch):
    def figures_step(**options):
        study = Study(folder_of(tmp_path, **options).path / "config.yaml")
        step = study.steps[study.figures_of("b")]
        return step.inputs.keys(), study.sources.checksums(step.modules).keys()

    before, _ = figures_step()
    declare(monkeypatch, Figure("of_tests", "", lambda tests: None))
    assert figures_step()[0] - before == {"tests"}
    assert "estimators/quantile/figures.py" in figures_step(estimator="quantile")[1]


@pytest.mark.parametrize(
    "name", ["", "../up", "a b", "Upper", "a.b", "nul", "com1", "a\n", "x" * 99]
)
def test_a_name_that_cannot_be_a_file_name_is_refused(name):
    with pytest.raises(DefactorError, match="cannot be a file name"):
        Figure(name, "", lambda estimate: None)


@pytest.mark.parametrize("names", [["scree"], ["coefficients"], ["mine", "mine"]])
def test_a_name_that_clashes_is_refused(names, tmp_path, monkeypatch):
    declare(monkeypatch, *(Figure(name, "", lambda estimate: None) for name in names))
    with pytest.raises(DefactorError, match="another figure has that name"):
        Study(folder_of(tmp_path).path / "config.yaml")
    with pytest.raises(DefactorError, match="another figure has that name"):
        fit(FRAME, estimator="fe", tests=[]).plot(names[0])


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda data: None, "takes data, which is no artifact"),
        (lambda model: None, "takes model, which is no artifact"),
        (lambda estimate, *, level: None, "level without a default"),
    ],
)
def test_a_signature_that_cannot_be_served_is_refused(draw, message):
    with pytest.raises(DefactorError, match=message):
        Figure("mine", "", draw)


def test_the_figure_of_another_estimator_does_not_apply():
    with pytest.raises(DefactorError, match="'curves' does not apply to this model"):
        fit(FRAME, estimator="fe", tests=[]).plot("curves")


def test_the_lower_layers_know_the_common_figures_and_the_artifacts():
    assert (tuple(gallery.KINDS), READABLE) == (COMMON_FIGURES, MODEL_ROLES)


def test_declaring_a_figure_does_not_import_matplotlib():
    modules = "defactor.api, defactor.estimators.quantile, defactor.estimators.sieve"
    code = f"import sys, {modules}, defactor.pipeline.study; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

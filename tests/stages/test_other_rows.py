"""An estimator whose rows are not its regressors' slopes, through every stage and a whole run."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from panels import fit, grid, invented
from studies import CONFIG, Folder

import defactor
from defactor.artifact import make_artifact, values_of
from defactor.estimators import fe
from defactor.inference.scores import Corrected, Scores, UnitScores, final_details
from defactor.model.estimator import Traits
from defactor.model.fields import fit_fields
from defactor.model.sample import Sample, filled, on_sample

FRAME = invented(14, 12)


def estimate(design, demeaned):
    """The row `growth`, the mean change from the first period to the last, before the slopes."""
    within, y = fe.estimate(demeaned), on_sample(design, demeaned, "y")
    rows = np.append((y[:, -1] - y[:, 0]).mean(), values_of(within, "uncorrected"))
    return make_artifact(
        demeaned,
        coords={"term": ("term", ["growth", *values_of(demeaned, "term")], "row")},
        changes=("unit", y[:, -1] - y[:, 0], "each unit's change"),
        **fit_fields(rows, filled(within, "residuals"), values_of(demeaned, "sample")),
    )


def correct(demeaned, estimate):
    x, changes = filled(demeaned, "x"), values_of(estimate, "changes")
    scores = np.einsum("kit,it->ik", x, filled(estimate, "residuals"))
    slopes = scores @ np.linalg.inv(np.einsum("kit,lit->kl", x, x))
    influence = np.column_stack([(changes - changes.mean()) / len(changes), slopes])
    found = Scores(Sample.of(estimate), np.eye(len(x) + 1), UnitScores(influence))
    return Corrected(values_of(estimate, "uncorrected"), found, final_details(estimate))


@pytest.fixture(autouse=True)
def in_place_of_mg(monkeypatch):
    traits = Traits("pooled", "nothing", "effects", weights="unit", provides=("units", "refits"))
    toy = replace(fe.ESTIMATOR, traits=traits, estimate=estimate, correct=correct, batched=None)
    monkeypatch.setattr("defactor.estimators.mg.ESTIMATOR", toy)
    for function in (estimate, correct):  # the cache knows only the package's own modules
        monkeypatch.setattr(function, "__module__", "defactor.estimators.mg")


@pytest.mark.parametrize("formula", ["y ~ x1 + x2", "y ~ lag(y) + x1", "y ~ 1"])
def test_its_rows_get_intervals_tests_and_derived_quantities(formula):
    result = fit(FRAME, formula, estimator="mg", derived={"twice": "2 * b[growth]"})
    within, y = fit(FRAME, formula, estimator="fe"), grid(FRAME, "y")
    changes = y[:, -1] - y[:, int("lag" in formula)]
    tidy = result.tidy()
    assert tidy["term"].tolist() == ["growth", *within.tidy()["term"]]
    np.testing.assert_allclose(tidy["estimate"], [changes.mean(), *within.tidy()["estimate"]])
    errors = [changes.std() / np.sqrt(len(y)), *within.tidy()["std_error"]]
    np.testing.assert_allclose(tidy["std_error"], errors)
    np.testing.assert_allclose(result.derived()["std_error"], 2 * errors[0])
    assert result.tests().set_index("test")["df"]["wald"] == len(tidy)
    np.testing.assert_allclose(result.glance()["r2"], within.glance()["r2"])
    np.testing.assert_allclose(result.augment(FRAME)["residual"], within.augment(FRAME)["residual"])
    assert "long_run" not in result.dataset
    assert "growth" in result.summary()


def test_it_can_be_bootstrapped_but_not_calibrated():
    drawn = fit(FRAME, estimator="mg", vcov="bootstrap", draws=20).tidy()["std_error"]
    within = fit(FRAME, estimator="fe", vcov="bootstrap", draws=20).tidy()["std_error"]
    np.testing.assert_allclose(drawn[1:], within)
    with pytest.raises(defactor.DefactorError, match="not the slopes of a regression"):
        fit(FRAME, estimator="mg", calibrate=True)


def test_a_run_shows_the_row_in_its_tables_and_grids(tmp_path):
    model = {"formula": "y ~ lag(y) + x1", "estimator": "mg"}
    models = {"a": model, "b": CONFIG["models"]["b"], "g": model | {"vary": {"level": [0.9, 0.8]}}}
    tables = {"t": {"models": ["a", "b"], "terms": ["growth", "x1"]}}
    folder = Folder(tmp_path, CONFIG | {"models": models, "tables": tables}).create(FRAME)
    folder.run("--cores", 1)
    assert not (folder.results / "faults.txt").exists()
    assert "| growth " in (folder.results / "tables/t.md").read_text(encoding="utf-8")
    assert pd.read_csv(folder.results / "grids/g.csv")["term"].tolist().count("growth") == 2

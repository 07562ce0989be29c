"""A fit whose first reported row, `att`, is no regressor's slope."""

from dataclasses import replace

import numpy as np
import pytest
from panels import autoregressive, fit

import defactor
from defactor.artifact import Artifact
from defactor.estimators import fe
from defactor.report.fitted import Fitted
from defactor.report.labels import Labels
from defactor.report.text.findings import findings

FRAME = autoregressive(14, 16)


@pytest.fixture
def with_att(monkeypatch):
    """The slope of x1 in a fixed-effects fit, reported again as `att` before the slopes."""
    model = fit(FRAME, "y ~ x1 + lag(x1)", estimator="fe", tests=[])._fitted
    artifacts = dict(model.artifacts)
    for role in ("estimate", "corrected"):
        rows = model[role].isel(term=[0, 0, 1])
        artifacts[role] = Artifact.from_dataset(rows.assign_coords(term=["att", "x1", "lag(x1)"]))
    traits = replace(fe.ESTIMATOR.traits, target="effects")
    monkeypatch.setattr(fe, "ESTIMATOR", replace(fe.ESTIMATOR, traits=traits))
    return defactor.Result(Fitted(artifacts))


def test_the_row_is_shown_everywhere_and_is_not_called_a_slope(with_att):
    model, estimates = with_att._fitted, with_att.tidy()["estimate"]
    assert with_att.dataset["estimate"].sel(term="att") == estimates[0]
    assert "\natt " in with_att.summary() and "<caption>Estimates" in with_att._repr_html_()
    sentences = findings({"a": model}, Labels({}, [model]), [])
    assert sentences[0].startswith("The estimate of att for y is")
    assert sentences[1].startswith("The short-run slope of x1 on y is")
    axes = with_att.plot().axes
    assert axes[-1].get_xlabel() == "estimate, with 95% interval"
    np.testing.assert_array_equal([each.lines[0].get_xdata()[0] for each in axes], estimates)


@pytest.mark.parametrize("options", [{}, {"stats": ["estimator"]}])
def test_beside_a_long_run_model_the_row_is_under_neither_run(with_att, options):
    long_run = fit(FRAME, "y ~ x1", estimator="csardl", lags=1, tests=[])
    table = defactor.compare([with_att, long_run], **options).to_frame()
    assert [label.rstrip(":") for label in table.index[:3]] == ["att", "", "Long run"]

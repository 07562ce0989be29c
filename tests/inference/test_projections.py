"""Local projections, against least squares on shifted columns and the models typed out."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import autoregressive, fit, slopes, warned
from studies import Folder, succeeded

import defactor
from defactor import DefactorError, DefactorWarning

FRAME = autoregressive(12, 24).assign(group=lambda f: (f["id"] + f["year"]) % 3)
FE = {"estimator": "fe", "effects": "unit", "tests": []}
MODEL = "y ~ x1 + lag(y)"


def project(formula=MODEL, horizons=2, **options):
    return defactor.projections(FRAME, formula, "id", "year", horizons=horizons, **options)


@pytest.mark.parametrize(
    ("outcome", "since_before"), [("y", 0), ("diff(y)", 1), ("growth", 1), ("I(diff(`y`))", 1)]
)
def test_each_horizon_is_least_squares_on_the_later_outcome(outcome, since_before):
    found = project(f"{outcome} ~ x1 + lag(x2)", define={"growth": "diff(y)"}, **FE)
    table, shift = found.responses(), FRAME.groupby("id").shift
    assert table["kind"].unique().tolist() == ["projection"]
    for horizon in range(3):
        later = shift(-horizon)["y"] - since_before * shift(1)["y"]
        rows = FRAME[["id", "x1"]].assign(x2=shift(1)["x2"], y=later).dropna()
        within = rows - rows.groupby("id").transform("mean")
        expected = np.linalg.lstsq(within[["x1", "x2"]], within["y"], rcond=None)[0]
        assert_allclose(table["estimate"][table["horizon"] == horizon], expected)
        assert found[horizon].glance()["nobs"].item() == len(rows)


def test_a_difference_of_changes_is_only_moved_ahead():
    outcome = "I(diff(y) - diff(x2))"
    typed = fit(FRAME, f"lead({outcome}, 2) ~ x1", **FE)
    assert_allclose(slopes(project(f"{outcome} ~ x1", **FE)[2]), slopes(typed))


@pytest.mark.parametrize("estimator", ["ccep", "ccemg"])
def test_the_averages_are_those_of_the_outcome_and_every_term(estimator):
    options = {"estimator": estimator, "bias": "jackknife", "tests": []}
    averages = ["lead(y, 2)", "x1", "lag(y)"]
    typed = fit(FRAME, "lead(y, 2) ~ x1 + lag(y)", averages=averages, py=0, **options)
    found = project(**options)[2]
    pd.testing.assert_frame_equal(found.tidy(), typed.tidy())
    assert "long_run" not in found.dataset
    assert not warned(found, "is biased")
    assert not project(averages="none", **options)[2].dataset.sizes.get("average")


def test_the_window_covers_the_overlap():
    found = project(horizons=7, vcov="dk", **FE)
    assert [each.dataset["bias_lags"].item() for each in found.values()] == [2, 2, *range(3, 9)]
    typed = fit(FRAME, "lead(y, 3) ~ x1 + lag(y)", vcov="dk", bias_lags=4, **FE)
    pd.testing.assert_frame_equal(found[3].tidy(), typed.tidy())
    assert [warned(found[h], "over a third") for h in (3, 7)] == [False, True]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"vcov": "iid"}, [False, True, True]),
        ({"vcov": "robust"}, [False, True, True]),
        ({"cluster": "year"}, [False, True, True]),
        ({"vcov": "dk", "bias_lags": 1}, [False, False, True]),
        ({"cluster": ["id", "year"]}, [False, False, False]),
    ],
)
def test_a_variance_that_ignores_the_overlap_warns(options, expected):
    assert [warned(each, "overlap") for each in project(**FE, **options).values()] == expected


def test_the_cautious_defaults_leave_out_the_bootstrap_and_the_warning_names_the_jackknife():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DefactorWarning)
        found = project(defaults="cautious", **FE)
    assert sum("`bias: jackknife`" in str(each.message) for each in caught) == 1
    assert_allclose(found.responses()["estimate"], project(**FE).responses()["estimate"])


def test_derived_rows_and_levels_have_a_panel_each():
    options = {"estimator": "ccep", "derived": {"x1": "2 * b[x1]"}, "tests": []}
    found = project("y ~ x1 + C(group)", **options)
    table = found.responses().pivot(index="horizon", columns="term", values="estimate")
    assert_allclose(table["x1 (derived)"], 2 * table["x1"])
    panels = found.plot().axes
    assert len(panels) == 4
    assert_allclose(panels[0].lines[-1].get_ydata(), table["x1"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"responses": 0}, "does not go with `responses`"),
        ({"calibrate": True}, "does not go with `calibrate`"),
        ({"vary": {"effects": ["unit"]}}, "does not go with `vary`"),
        ({"bias": "bootstrap"}, "does not go with `horizons`"),
        ({"estimator": "quantile"}, "no linear model"),
        ({"estimator": "sieve"}, "no linear model"),
        ({"estimator": "pmg"}, "a long-run relation"),
        ({"horizons": None}, "Give the last horizon"),
        ({"horizons": -1}, "horizons"),
        ({"horizons": 30}, r"At horizon 2\d: .* Or set `horizons=2\d`"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(DefactorError, match=cause):
        project(**FE | options)


def test_fit_and_a_single_horizon_name_the_right_call():
    with pytest.raises(DefactorError, match=r"defactor\.projections"):
        fit(FRAME, horizons=2)
    with pytest.raises(DefactorError, match=r"defactor\.projections"):
        project(**FE)[1].responses(3)


def test_a_run_caches_the_members_and_owns_the_table_and_the_figure(tmp_path):
    study, model = Folder(tmp_path), {"formula": "y ~ x1", **FE}
    study.config["models"] = {"a": model | {"horizons": 1}}
    study.create(FRAME).run()
    figure = study.results / "figures" / "a" / "responses.svg"
    before = figure.read_bytes()
    computed = study.set("a", horizons=2).computes()
    assert {name.split("/")[1] for name in computed} == {"a,horizon=2"}
    assert figure.read_bytes() != before
    table = pd.read_csv(study.results / "responses.csv")
    assert table.pop("model").unique().tolist() == ["a"]
    pd.testing.assert_frame_equal(table, project(**model).responses(), check_dtype=False)
    assert "The local projections at each" in (study.results / "report.html").read_text("utf-8")
    succeeded(study.command("audit"))
    refused = study.set("a", vary={"level": [0.9]}).command("run")
    assert "does not go with `vary`" in refused.output

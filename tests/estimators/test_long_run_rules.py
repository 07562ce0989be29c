"""What the long-run and the general CCE estimators refuse, warn of and note."""

import numpy as np
import pandas as pd
import pytest
from panels import autoregressive, fit, invented, noted, row, warned

from defactor import DefactorError, compare
from defactor.numerics import pooled_mean_group
from defactor.report.figures.coefficient_plot import coefficients

PANEL = autoregressive(12, 30).assign(
    w=lambda frame: frame["x1"] + np.random.default_rng(1).normal(size=len(frame)),
    group=lambda frame: frame["id"] % 4,
)
STATIC, DYNAMIC = "y ~ x1 + x2", "y ~ lag(y) + x1 + x2"
INSTRUMENTS = {"instruments": {"variables": ["w", "x2"]}}
RECURSIVE, ROBUST = {"bias": "recursive"}, {"unit_mean": "robust"}


@pytest.mark.parametrize(
    ("estimator", "formula", "options", "message"),
    [
        ("csardl", DYNAMIC, {}, r"lag\(y\) holds the outcome's past.*set `lags`"),
        ("csdl", "y ~ x1 + lag(x1)", {}, r"lag\(x1\) .* lag of another term.*set `lags`"),
        ("pmg", "y ~ x1 + lag(y):x2", {}, "outcome's past"),
        ("pmg", "y ~ x1 + diff(x1)", {}, "belongs to the short run"),
        ("pmg", "y ~ 1", {}, "needs a regressor"),
        ("pmg", STATIC, {"lags": [0, 1]}, "p >= 1"),
        ("csardl", STATIC, {"lags": [1, 1, 1, 1]}, "each of the 2 regressors"),
        ("csdl", STATIC, {"lags": [1, 1, 1]}, "each of the 2 regressors"),
        ("csdl", STATIC, {"lags": 30}, "leaves no period"),
        ("csardl", STATIC, {"bias": "jackknife"}, "wild long-run effects.*csdl"),
        ("csardl", STATIC, {"pooled": "x1"}, "long_run or all"),
        ("csardl", STATIC, {"effects": "twoway"}, "effects"),
        ("csardl", STATIC, {"vcov": "cluster"}, "set `pooled`"),
        ("csardl", STATIC, {"py": 9, "px": 9}, "periods"),
        ("pmg", STATIC, {"weights": "group"}, "weights"),
        ("ccemg", STATIC, {"pooled": "x3"}, "x3"),
        ("ccemg", STATIC, {"averages": ["x9"]}, "x9"),
        ("ccemg", STATIC, {"tests": ["hausman"]}, "pmg only"),
        ("ccep", STATIC, {"effects": "twoway", "vcov": "pesaran"}, "own slopes"),
        ("ccep", STATIC, RECURSIVE, "plain lag of the outcome"),
        ("ccep", DYNAMIC, RECURSIVE | {"observed_factors": ["year"]}, "observed_factors"),
        (
            "ccemg",
            DYNAMIC,
            RECURSIVE | {"instruments": {"variables": ["w", "x2"], "lags": 1}},
            "go",
        ),
        ("ccemg", DYNAMIC + " + lag(y):w", RECURSIVE, "enter by plain lags"),
        ("ccep", STATIC, {"factors": 4}, "more averages than the 3"),
        ("ccep", STATIC, {"factors": "gr"}, "er"),
        ("ccep", STATIC, {"factors": 1, "averages": ["y", "group"]}, "vary across units and are"),
        ("ccep", STATIC, {"factors": 2, "px": 1}, "lagged averages"),
        ("ccemg", DYNAMIC, {"factors": "er"}, "a lagged outcome"),
        ("ccemg", STATIC, INSTRUMENTS | {"pooled": "x2"}, "does not go with `instruments`"),
        ("ccep", STATIC, INSTRUMENTS | {"vcov": "pesaran"}, "own slopes"),
        ("ccep", STATIC, INSTRUMENTS | {"vcov": "dk"}, "vcov: cluster"),
        ("ccep", STATIC, {"instruments": {"variables": ["w"]}}, "instrument"),
        (
            "ccep",
            STATIC,
            {"instruments": {"variables": ["w", "x2"], "max_factors": 2}},
            "no effect",
        ),
        ("ccemg", STATIC, ROBUST | {"pooled": "x1"}, "does not go with `pooled`"),
        ("mg", STATIC, ROBUST | {"weights": "id"}, "does not go with `weights`"),
        ("amg", STATIC, ROBUST | {"cluster": "group"}, "does not go with `cluster`"),
        ("csdl", STATIC, ROBUST | {"units": [1, 2, 3, 4], "lags": 1, "px": 0}, "5 units or more"),
        ("amg", STATIC, {"sample": "year != 2010"}, "No unit links 2009 to 2011"),
    ],
)
def test_refusals(estimator, formula, options, message):
    with pytest.raises(DefactorError, match=message):
        fit(PANEL, formula, estimator=estimator, **options)


def test_a_robust_mean_needs_slopes_that_differ():
    exact = PANEL.assign(y=PANEL["x1"] * np.where(PANEL["id"] > 9, PANEL["id"], 2))
    with pytest.raises(DefactorError, match="same slope of x1"):
        fit(exact, "y ~ x1", estimator="mg", effects="unit", **ROBUST)


@pytest.mark.parametrize(
    ("estimator", "formula", "options", "phrase"),
    [
        ("ccemg", STATIC, {"averages": ["x1"], "py": 2}, "`py: 2` has no effect"),
        ("pmg", STATIC, {"px": 1}, "`px: 1` has no effect"),
        ("ccemg", STATIC, {"sample": "id < 5 or year != 2003"}, "fewer than 5 units in 2003"),
        ("ccep", DYNAMIC, {"bias": "jackknife", "py": 3}, "overshoots"),
        ("ccep", DYNAMIC, {"py": 1}, "biased"),
        ("amg", DYNAMIC, {}, "biased"),
        ("ccemg", STATIC, INSTRUMENTS, "heavy tails.*unit_mean: robust"),
    ],
)
def test_warnings(estimator, formula, options, phrase):
    warnings = pd.Series(fit(PANEL, formula, estimator=estimator, **options).warnings, dtype=str)
    assert warnings.str.contains(phrase).any()
    plain = pd.Series(fit(PANEL, STATIC, estimator=estimator).warnings, dtype=str)
    assert not plain.str.contains(phrase).any()


@pytest.mark.parametrize(
    ("estimator", "formula", "options", "phrase"),
    [
        ("ccemg", DYNAMIC, {"py": 0}, "No average is lagged"),
        ("ccep", DYNAMIC, RECURSIVE, "without drift"),
        ("ccep", DYNAMIC, RECURSIVE, "dynamics differ"),
        ("amg", STATIC, {}, "one common process"),
        ("mg", STATIC, ROBUST, "skewed"),
        ("csardl", STATIC, {}, "no test of cointegration"),
        ("csdl", STATIC, {}, "strictly exogenous"),
        ("pmg", STATIC, {"vcov": "ml"}, "too small"),
        ("pmg", STATIC, {}, "weak evidence"),
    ],
)
def test_notes(estimator, formula, options, phrase):
    assert noted(fit(PANEL, formula, estimator=estimator, **options), phrase)


def adjusting(phi, theta):
    """Almost without noise, so that each unit's phi and theta are known."""
    frame = invented(len(phi), 40)
    x, rng = frame["x1"].to_numpy().reshape(len(phi), -1), np.random.default_rng(0)
    y = 0.001 * rng.normal(size=x.shape)
    for t in range(1, 40):
        y[:, t] += y[:, t - 1] + phi * (y[:, t - 1] - theta * x[:, t])
    return frame.assign(y=y.ravel())


def test_units_without_error_correction_are_named_and_kept():
    phi, theta = np.array([-0.5, -0.4, 0.05, -0.3, -0.6, -0.2]), np.arange(6) / 10 + 1
    result = fit(adjusting(phi, theta), "y ~ x1", estimator="csardl", averages="none")
    assert warned(result, "no error correction in 3:")
    assert not warned(result, "no long run and") and not warned(result, "over half")
    np.testing.assert_allclose(result.tidy()["estimate"][:2], [1.25, phi.mean()], atol=2e-3)
    ratio = result.dataset["ratio_of_means"][0]
    np.testing.assert_allclose(ratio, (phi * theta).sum() / phi.sum(), atol=2e-3)


@pytest.mark.parametrize("options", [{}, {"pooled": "all"}, {"estimator": "pmg"}])
def test_an_explosive_panel_has_no_long_run(options):
    frame = adjusting(np.linspace(0.03, 0.08, 6), 1.0)
    result = fit(frame, "y ~ x1", **{"estimator": "csardl", "averages": "none", **options})
    assert warned(result, "there is no long run")


def test_one_wild_unit_is_named():
    frame = adjusting(np.full(8, -0.4), np.array([1, 1.1, 0.9, 1.2, 30, 0.8, 1.05, 0.95]))
    plain = fit(frame, "y ~ x1", estimator="csardl", averages="none")
    assert warned(plain, "long-run effects: 5 for x1") and warned(plain, "unit_mean: robust")
    robust = fit(frame, "y ~ x1", estimator="csardl", averages="none", **ROBUST)
    assert abs(robust.tidy()["estimate"][0] - 1) < 0.01
    assert noted(robust, "no weight, for some term, to")


@pytest.mark.parametrize("estimator", ["ccemg", "ccep", "csardl", "csdl", "pmg"])
def test_cd_has_a_p_value_only_without_averages(estimator):
    for averages, valid in (("none", True), ("all", False)):
        result = fit(PANEL, estimator=estimator, averages=averages, tests=["cd"])
        assert np.isfinite(row(result, "cd")["p_value"]) == valid
    assert np.isnan(row(fit(PANEL, estimator="amg", tests=["cd"]), "cd")["p_value"])


def test_rows_are_named_and_grouped():
    result = fit(PANEL, estimator="csardl", lags=[3, 2, 0], averages="none", pooled="long_run")
    own = ["adjustment", "lag(diff(y))", "lag(diff(y),2)", "diff(x1)", "lag(diff(x1))"]
    assert result.tidy()["term"].tolist() == ["x1", "x2", *own]
    assert result.dataset["part"].values.tolist() == [
        *["long_run"] * 2,
        "adjustment",
        *["short_run"] * 4,
    ]
    assert row(result, "wald")["df"] == 2
    assert result.summary().count("pooled ") >= 3


def test_restrictions_and_derived_take_any_row():
    options = {"restrictions": ["adjustment = -1"], "derived": {"impact": "b[diff(x1)] + 1"}}
    result = fit(PANEL, estimator="pmg", **options)
    tidy = result.tidy().set_index("term")
    z = (tidy["estimate"]["adjustment"] + 1) / tidy["std_error"]["adjustment"]
    np.testing.assert_allclose(row(result, "wald")["statistic"], z**2)
    derived = result.derived().iloc[0]
    expected = [tidy["estimate"]["diff(x1)"] + 1, tidy["std_error"]["diff(x1)"]]
    np.testing.assert_allclose(derived[["estimate", "std_error"]].tolist(), expected)


def test_amg_of_one_series_has_its_process_alone():
    table = fit(invented(8, 10), "y ~ 1", estimator="amg", tests=[]).tidy()
    assert table["term"].tolist() == ["common"]
    # The process is the mean of y over the units, so their slopes on it average to 1.
    assert table["estimate"].item() == pytest.approx(1)


@pytest.mark.parametrize("estimator", ["csardl", "pmg"])
def test_a_unit_that_never_adjusts_has_no_long_run(estimator):
    # An interpolated outcome: beta and phi are both 0, and their ratio is rounding error.
    frame = PANEL.assign(y=PANEL["y"].where(PANEL["id"] != 2, 0.37 * PANEL["year"]))
    options = {"estimator": estimator, "averages": "none", "tests": []}
    result, without = fit(frame, **options), fit(frame, exclude_units=[2], **options)
    assert warned(result, "no straight line: 2.")
    pd.testing.assert_frame_equal(result.tidy(), without.tidy())


def test_a_thin_average_that_enters_only_as_a_lag_is_named():
    frame = PANEL[(PANEL["year"] > 2000) | (PANEL["id"] < 3)]
    options = {"estimator": "csardl", "px": 0, "tests": []}
    assert warned(fit(frame, py=2, **options), "fewer than 5 units in 2000,")
    assert not warned(fit(frame, py=0, **options), "fewer than 5 units")


def test_averages_that_lose_a_period_or_ignore_their_weights_say_so():
    frame = PANEL.assign(w=PANEL["w"].where(PANEL["year"] != 2010))
    result = fit(frame, estimator="ccemg", averages=["y", "w"], tests=[])
    assert result.warnings[0].startswith("No unit has w in 2010,")
    assert result.dataset["n_obs"] == 12 * 29
    result = fit(PANEL, estimator="pmg", average_weights="exp(group)", tests=[])
    assert warned(result, "`average_weights` has no effect")


def test_a_category_is_pooled_with_all_its_levels():
    frame = PANEL.assign(kind=np.random.default_rng(2).choice(list("abc"), len(PANEL)))
    for written in ("C(kind)", "kind"):
        result = fit(frame, "y ~ x1 + C(kind)", estimator="ccemg", pooled=written, tests=[])
        assert result.dataset["pooled"].values.tolist() == [False, True, True]


def test_only_long_run_effects_stand_under_that_heading():
    models = {
        "pmg": ("y ~ x1", {"estimator": "pmg", "derived": {"speed": "-b[adjustment]"}}),
        "static": ("y ~ x1 + diff(x1)", {"estimator": "fe"}),
        "dynamic": ("y ~ lag(y) + x1", {"estimator": "fe"}),
        "lagged": ("y ~ x1 + lag(x1)", {"estimator": "fe"}),
    }
    results = {name: fit(PANEL, f, tests=[], **options) for name, (f, options) in models.items()}
    table = compare(results).to_frame().drop(index="")[:11]
    assert [(label, *row.index[row != ""]) for label, row in table.iterrows()] == [
        ("Long run:",),
        ("x1", "pmg", "static"),
        ("Adjustment:",),
        ("adjustment", "pmg"),
        ("Short run:",),
        ("diff(x1)", "pmg", "static"),
        ("lag(y)", "dynamic"),
        ("x1", "dynamic", "lagged"),
        ("lag(x1)", "lagged"),
        ("Derived:",),
        ("speed", "pmg"),
    ]


def test_recursive_adjustment_leaves_nothing_of_a_constant():
    frame = PANEL.assign(x2=PANEL["x2"].where(PANEL["id"] != 2, 0.1), size=PANEL["id"] / 7)
    options = {"estimator": "ccemg", "py": 1, "tests": [], **RECURSIVE}
    result = fit(frame, DYNAMIC, **options)
    assert result.dataset["dropped_units"].values.tolist() == ["2"]
    listed = fit(frame, DYNAMIC, averages=["y", "x1", "x2", "size"], **options)
    pd.testing.assert_frame_equal(listed.tidy(), result.tidy())
    with pytest.raises(DefactorError, match="'size' is absorbed"):
        fit(frame, "y ~ lag(y) + size", **options)


def test_the_pooled_mean_group_fails_if_no_start_converges(monkeypatch):
    monkeypatch.setattr(pooled_mean_group, "MAX_STEPS", 1)
    with pytest.raises(DefactorError, match=r"None of 15 starts.*Use csardl"):
        fit(PANEL, estimator="pmg")


def test_the_uncorrected_error_of_a_robust_jackknife_is_the_robust_one():
    options = {"estimator": "ccemg", "tests": [], **ROBUST}
    found = fit(PANEL, bias="jackknife", **options).dataset["std_error_uncorrected"]
    np.testing.assert_allclose(found, fit(PANEL, **options).tidy()["std_error"])


def test_a_unit_that_the_jackknife_drops_has_no_residuals():
    frame = PANEL.query("id != 2 or year < 2010")
    result = fit(frame, estimator="ccep", bias="jackknife", tests=[])
    assert result.glance()["nobs"][0] == result.augment(frame)["in_sample"].sum() == 11 * 30


def test_short_and_long_run_slopes_have_panels_of_their_own():
    dynamic, long_run = fit(PANEL, DYNAMIC, estimator="fe"), fit(PANEL, estimator="pmg")
    figure = coefficients({"a": dynamic._fitted, "b": long_run._fitted})
    assert {"x1", "x1, short run"} <= {title.get_text() for title in figure.texts}


@pytest.mark.parametrize(("estimator", "name"), [("pmg", "adjustment"), ("amg", "common")])
def test_a_term_may_not_take_a_rows_name(estimator, name):
    with pytest.raises(DefactorError, match=f"'{name}'"):
        fit(PANEL.rename(columns={"x2": name}), f"y ~ x1 + {name}", estimator=estimator)


def test_pooled_instruments_must_identify_the_slopes():
    groups = {"variables": ["x2", "I(x2 + year)"]}
    with pytest.raises(DefactorError, match="instruments do not identify"):
        fit(PANEL, estimator="ccep", instruments=groups, observed_factors=["year"])


def test_a_common_regressor_is_named_without_its_changes():
    frame = PANEL.eval("oil = sin(year)")
    result = fit(frame, "y ~ x1 + oil", estimator="csdl", averages="none", lags=1, tests=[])
    assert any(warning.startswith("oil is common to all units") for warning in result.warnings)

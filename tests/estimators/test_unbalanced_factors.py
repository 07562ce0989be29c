"""qmle, pc, cr3 and the CRC tests on unbalanced panels."""

import numpy as np
import pandas as pd
import pytest
from estimators.literal import dynamic, linear, unbalanced
from estimators.literal.tables import assert_residuals, assert_tidy
from numpy.testing import assert_allclose
from panels import (
    OUTSIDE_DATA,
    arrays,
    autoregressive,
    faint,
    fit,
    fit_real,
    grid,
    invented,
    noted,
    numbers,
    row,
    slopes,
    warned,
)

import defactor
from defactor import DefactorError
from defactor.methods.pooled import mean_leverage
from defactor.numerics.components import spectrum, time_components
from defactor.numerics.ife.unbalanced.stack import StackProblem, pairwise_spectrum

FRAME = faint(20, 14, gaps=0.1)
DYNAMIC = "y ~ lag(y) + x1 + x2"


def assert_near(actual, expected):
    assert_allclose(actual, numbers(expected), 0, 1e-5)


@pytest.mark.parametrize(
    ("effects", "bias", "lags"), [("twoway", "analytic", 1), ("twoway", "full", 3)]
)
def test_every_number_of_qmle(effects, bias, lags):
    frame = autoregressive(20, 16, gaps=0.04)
    y, x = arrays(frame)
    y, x = y[:, 1:].copy(), dynamic.with_lagged_outcome(y, x)[:, 1:]
    missing = np.isnan(y + x.sum(axis=2))
    y[missing] = x[missing] = np.nan
    y, x = (linear.transform(values, effects) for values in (y, x))
    options = {"effects": effects, "factors": 2, "bias": bias, "bias_lags": lags}
    result = fit(frame, DYNAMIC, estimator="qmle", **options)
    own = unbalanced.qmle(y, x, result.dataset["factors"].values, effects, lags, bias == "full")
    assert_tidy(result, own.final, own.variance, own.b)
    assert noted(result, "`bias: full` with `bias_lags: 3`") == (bias == "analytic")


@pytest.mark.parametrize("gaps", [0, 0.05])
def test_the_full_correction_without_factors_is_that_of_the_unit_means(gaps):
    frame = autoregressive(gaps=gaps)
    result = fit(frame, "y ~ lag(y)", estimator="qmle", factors=0, bias="full", bias_lags=2)
    e, y = result.dataset["residuals"].values, grid(frame, "y")
    x = np.where(np.isnan(e), np.nan, y[:, :-1])
    x -= np.nanmean(x, axis=1, keepdims=True)
    share = e / (~np.isnan(e)).sum(axis=1, keepdims=True)
    total = sum(np.nansum(share[:, :-step] * x[:, step:]) for step in (1, 2))
    assert_allclose(slopes(result), result.dataset["uncorrected"] + total / np.nansum(x**2))


@pytest.mark.parametrize(("effects", "count"), [("twoway", 2), ("unit", 3), ("time", 2)])
@pytest.mark.parametrize("vcov", ["cluster", "cr3"])
def test_every_number_of_pc(effects, count, vcov):
    y, x = (linear.transform(values, effects) for values in arrays(FRAME))
    own = unbalanced.pc(y, x, count, effects)
    result = fit(FRAME, estimator="pc", effects=effects, factors=count, vcov=vcov, tests=[])
    if vcov == "cr3":
        h = unbalanced.leverage(~np.isnan(y), np.ones((20, int(effects != "unit"))))
        assert_tidy(result, own.final, unbalanced.cr3(own.r, own.e, h), own.b, df=19, rtol=1e-5)
    else:
        assert_tidy(result, own.final, linear.sandwich(own.r, own.e), own.b, rtol=1e-5)
    assert_residuals(result, own.e, 1e-5)


def test_pc_counts_by_the_pairwise_eigenvalues_and_drops_thin_units():
    frame = FRAME[(FRAME["id"] != 3) | (FRAME["year"] == 2003)]
    result = fit(frame, estimator="pc", tests=[])
    z = np.concatenate([linear.transform(grid(frame, v), "twoway") for v in ("y", "x1", "x2")])
    moments = np.nanmean(z[:, :, None] * z[:, None, :], axis=0)
    assert_allclose(result.dataset["eigenvalues"], np.linalg.eigvalsh(moments)[::-1] / 14)
    assert warned(result, "Dropped 1 unit")
    kept = fit(frame[frame["id"] != 3], estimator="pc", factors=1, tests=[])
    assert_allclose(result.tidy()["std_error"], kept.tidy()["std_error"], 1e-6)
    assert_allclose(result.dataset["slopes_by_count"][1], kept.dataset["uncorrected"], atol=0.01)


def test_cr3_under_weights():
    frame = FRAME.assign(w=FRAME["id"] % 4 + 1.0)
    result = fit(frame, estimator="fe", weights="w", vcov="cr3", tests=[])
    (y, x), root = arrays(frame), np.sqrt(np.arange(1, 21) % 4 + 1.0)[:, None]
    i, t = np.nonzero(seen := ~np.isnan(y))
    dummies = np.hstack([np.eye(20)[i], np.eye(14)[t]]) * root[i]
    r = x.copy()
    r[seen] = linear.annihilator(dummies) @ (x[seen] * root[i])
    u = result.dataset["residuals"].values * root
    variance = unbalanced.cr3(r, u, unbalanced.leverage(seen, root))
    assert_allclose(result.tidy()["std_error"], np.sqrt(np.diag(variance)))


def test_a_balanced_panel_gives_the_balanced_formulas():
    y, x = (linear.transform(values, "twoway") for values in arrays(faint()))
    stack, seen = np.array([y, *x.transpose(2, 0, 1)]), np.ones(y.shape, dtype=bool)
    rows = stack.reshape(-1, 10)
    problem = StackProblem(stack, seen, np.ones((10, 1)), True)
    found = problem.fit_of(problem.search(2).minima[0])
    assert_allclose(found.factors, time_components(rows, 2), atol=1e-6)
    assert_allclose(found.effects, 0, atol=1e-9)
    assert_allclose(pairwise_spectrum(stack, seen), spectrum(rows), atol=1e-12)
    loadings = y @ found.factors
    expected = 1 / 14 + np.diag(loadings @ np.linalg.pinv(loadings))
    assert_allclose(mean_leverage(seen, np.column_stack([np.ones(14), loadings])), expected)


def test_check_values_of_cr3_and_the_crc_tests():
    fe = fit_real("pwt_unbalanced", estimator="fe", vcov="cr3", tests=["crc_lm", "crc_wald"])
    assert_near(fe.tidy()["std_error"], "0.041365 0.173897")
    assert_near(fe.tests()["statistic"], "4.86021 6.35855")
    bai = fit_real("pwt_unbalanced", factors=1, vcov="cr3", tests=["crc_lm"])
    assert_near(bai.tidy()["std_error"], "0.049703 0.182439")
    assert_near(bai.tests()["statistic"], "4.70665")


def test_check_values_of_pc():
    result = fit_real("pwt_unbalanced", estimator="pc", factors=2, tests=[])
    assert_near(slopes(result), "0.422943 -0.199223")
    assert_near(result.tidy()["std_error"], "0.034112 0.194208")
    assert_near(result.dataset["uncorrected"], "0.415901 -0.187127")


@pytest.mark.skipif(not (OUTSIDE_DATA / "ext_democracy.csv").exists(), reason="needs the data")
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "1.147508 -0.226828 0.000964 -0.069027 1.110038"),
        ({"bias": "full", "bias_lags": 3}, "1.168262 -0.209650 -0.007518 -0.086892 1.061460"),
    ],
)
def test_check_values_of_qmle(options, expected):
    frame = pd.read_csv(OUTSIDE_DATA / "ext_democracy.csv")
    model = {"estimator": "qmle", "effects": "twoway", "factors": 1, **options}
    result = defactor.fit(frame, "y ~ lag(y, 1:4) + dem", unit="country", time="year", **model)
    assert_near(slopes(result), expected)
    assert_near(result.tidy()["std_error"], "0.029951 0.041877 0.029593 0.018676 0.306181")
    assert_near(result.dataset["uncorrected"], "1.123799 -0.199454 -0.003373 -0.072299 1.135435")
    assert_allclose([result.dataset[name] for name in ("n_obs", "ssr")], [6336, 127288.415])


@pytest.mark.parametrize("estimator", ["fe", "bai", "pc"])
def test_the_default_crc_test_fills_its_row_and_cr3_is_suggested(estimator):
    result = fit(FRAME, estimator=estimator, **({} if estimator == "fe" else {"factors": 2}))
    assert 0 < row(result, "crc_lm")["p_value"] < 1
    assert warned(result, "Consider `vcov: cr3`")


@pytest.mark.parametrize(
    ("estimator", "formula"), [("pc", "y ~ x1 + x2"), ("qmle", "y ~ x1 + x2"), ("qmle", DYNAMIC)]
)
def test_the_calibration_follows(estimator, formula):
    frame = autoregressive(gaps=0.03) if formula == DYNAMIC else FRAME
    options = {"factors": 2, "max_factors": 3, "effects": "twoway", "draws": 19, "tests": []}
    table = fit(frame, formula, estimator=estimator, calibrate=True, **options).calibration()
    assert table["coverage"].between(0.5, 1).all()


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"estimator": "ccep", "tests": ["rank_condition"]}, "verdict is mostly wrong"),
        (
            {"factors": 2, "effects": "unit", "tests": ["cd_star"], "cd_form": "plain"},
            "`cd_form: robust`",
        ),
    ],
)
def test_what_stays_refused_says_why(options, reason):
    with pytest.raises(DefactorError, match=f"balanced panel.*{reason}.*`balance: true`"):
        fit(FRAME, **options)


@pytest.mark.parametrize("estimator", ["pc", "qmle"])
def test_augment_leaves_what_the_slopes_and_the_factors_do_not_explain(estimator):
    frame = FRAME.dropna().sample(frac=1, random_state=0)
    result = fit(frame, estimator=estimator, effects="unit", factors=2, bias="none", tests=[])
    factors, years = result.dataset["factors"].values, np.sort(frame["year"].unique())
    for _, own in result.augment(frame).groupby("id"):
        common = np.column_stack([np.ones(len(own)), factors[years.searchsorted(own["year"])]])
        errors = own["y"] - own[["x1", "x2"]] @ slopes(result)
        expected = common @ np.linalg.lstsq(common, errors)[0]
        assert_allclose(own["residual"], errors - expected, 0, 1e-6)
    for kind in ("factors", "coverage"):
        assert result.plot(kind).axes[0].has_data()


@pytest.mark.parametrize("estimator", ["pc", "qmle"])
def test_the_bootstrap_refits_panels_of_drawn_units(estimator):
    options = {"estimator": estimator, "factors": 2, "tests": []}
    result = fit(FRAME, vcov="bootstrap", draws=4, seed=3, **options)
    rng, units = np.random.default_rng(3), [own for _, own in FRAME.groupby("id")]
    refits = []
    for _ in range(4):
        drawn = [units[i].assign(id=new) for new, i in enumerate(rng.integers(20, size=20))]
        refits.append(slopes(fit(pd.concat(drawn), **options)))
    assert_allclose(result.tidy()["std_error"], np.std(refits, axis=0, ddof=1), 1e-4)


@pytest.mark.parametrize("estimator", ["bai", "pc", "qmle"])
def test_an_observed_factor_that_is_constant_in_some_units_is_no_diverging_loading(estimator):
    # Units that enter after the reform cannot tell its dummy from their constant.
    frame = invented(40, 24, noise=0.3).eval("reform = 1.0 * (year > 2006)")
    frame = frame.query("id % 4 > 0 or year > 2009")
    options = {"estimator": estimator, "observed_factors": "reform", "effects": "twoway"}
    assert not warned(fit(frame, factors=2, tests=[], **options), "all but vanished")
    spare = fit(frame, factors="er+1", max_factors=4, tests=[], **options)
    assert spare.dataset["n_factors"] >= 2
    assert_allclose(slopes(spare), [1, -2], 0, 0.05)

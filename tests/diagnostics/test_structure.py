"""The residual exponent, slope_break and rank_condition."""

import numpy as np
import pytest
from estimators.literal.completion import completed
from numpy.testing import assert_allclose
from panels import arrays, fit, fit_real, invented, row, trending, warned

import defactor
from defactor import DefactorError
from defactor.report.text.advice import advice
from defactor.simulation.diagnostics import regression_panel


@pytest.mark.parametrize(
    ("name", "exponent", "wald", "date", "p_value", "rank"),
    [
        ("cigar", [0.534699, 0.019252], 10.419880, "79", 0.02, [2, 2, 912.123066]),
        ("pwt", [0.558975, 0.017685], 5.357732, "1990", 0.42, [1, 1, 7333.348302]),
        ("pwt_unbalanced", [0.598153, 0.018678], 34.870881, "1992", 0.001, None),
    ],
)
def test_values_after_ccemg(name, exponent, wald, date, p_value, rank):
    tests = ["exponent", "slope_break", *["rank_condition"] * bool(rank)]
    result = fit_real(name, estimator="ccemg", tests=tests)
    data, table = result.dataset, result.tests().set_index("test")
    assert_allclose([table["statistic"]["exponent"], data["exponent_std_error"]], exponent, 0, 1e-5)
    assert_allclose(table["statistic"]["slope_break"], wald, 0, 1e-5)
    assert_allclose(table["p_value"]["slope_break"], p_value, 0, 0.03)
    said = advice(result._fitted)
    assert said[0].startswith(f"exponent: The exponent is {exponent[0]:.3f}. 0.5 is what a clean")
    assert str(data["break_date"].item()) == date and f"most likely after {date}." in said[1]
    if rank:
        found = data["rank_factors"], data["rank_of_averages"], table["statistic"]["rank_condition"]
        assert_allclose(found, rank, 0, 1e-5)
        assert "The rank condition holds" in said[2]


def literal_break(y, x, common, date):
    moments = np.zeros((2, len(y), x.shape[2] + 1, x.shape[2] + 1))
    for j, regime in enumerate((np.arange(len(common)) < date, np.arange(len(common)) >= date)):
        for i in range(len(y)):
            rows = regime & ~np.isnan(y[i])
            z, h = np.column_stack([x[i], y[i]])[rows], common[rows]
            left = z - h @ np.linalg.pinv(h) @ z
            moments[j, i] = left.T @ left
    a, g = moments[..., :-1, :-1], moments[..., :-1, -1]
    slopes = np.array([np.linalg.solve(a[j].sum(axis=0), g[j].sum(axis=0)) for j in (0, 1)])
    pooled = np.linalg.solve(a.sum(axis=(0, 1)), g.sum(axis=(0, 1)))
    first, second = ((g[j] - a[j] @ pooled) @ np.linalg.inv(a[j].sum(axis=0)) for j in (0, 1))
    s, gap = second - first, slopes[1] - slopes[0]
    ssr = moments[..., -1, -1].sum() - np.vdot(g.sum(axis=1), slopes)
    return gap @ np.linalg.solve(s.T @ s, gap), ssr, slopes


@pytest.mark.parametrize(("trim", "margin"), [(0.15, 6), (0.35, 7)])
def test_the_path_of_the_break_statistic_with_gaps_and_a_trend(trim, margin):
    frame = invented(22, 20).eval("y = y + x1 * (year > 2011)").drop([47, 200, 333])
    frame = frame.query("id % 3 > 0 or year >= 2008")
    options = {"observed_factors": "year", "factors": 1, "trim": trim, "draws": 19}
    result = fit(frame, tests=["slope_break"], **options)
    y, x = arrays(frame)
    common = np.column_stack([np.ones(20), np.arange(20), np.nanmean(x, axis=0)])
    wald, ssr, slopes = zip(
        *(literal_break(y, x, common, date) for date in range(margin, 21 - margin)), strict=True
    )
    data = result.dataset
    assert_allclose([data["break_wald"], data["break_ssr"]], [wald, ssr], 1e-7)
    assert_allclose(data["break_slopes"], slopes[np.argmin(ssr)], 1e-7)
    assert str(data["break_date"].item()) == "2011"
    assert_allclose(
        row(result, "slope_break")[["statistic", "p_value"]].tolist(), [max(wald), 0.05]
    )


@pytest.mark.parametrize("estimator", ["ccep", "bai"])
def test_slope_break_takes_completed_averages(estimator):
    frame = trending(t=20)
    options = {"estimator": estimator, "factors": 2, "observed_factors": "oil", "draws": 9}
    result = fit(frame, tests=["slope_break"], gap_averages="completed", **options)
    y, x = arrays(frame)
    known = np.column_stack([np.ones(20), frame.groupby("year")["oil"].first()])
    common = np.column_stack([known, completed(x.transpose(2, 0, 1), known).T])
    wald = [literal_break(y, x, common, date)[0] for date in range(6, 15)]
    assert_allclose(result.dataset["break_wald"], wald, 1e-6)
    assert "plain averages" not in row(result, "slope_break")["note"]


def test_slope_break_warns_when_plain_averages_make_up_a_break():
    # The slopes are constant, so each rejection is false.
    options = {"estimator": "ccep", "tests": ["slope_break"], "draws": 99}
    rejections = []
    for seed in range(8):
        frame = trending(n=60, t=40, seed=seed)
        plain, better = (fit(frame, gap_averages=kind, **options) for kind in ("raw", "completed"))
        rejects = [row(result, "slope_break")["p_value"] <= 0.05 for result in (plain, better)]
        assert warned(plain, "depends on its averages") == (rejects[0] != rejects[1])
        assert "plain averages" in row(plain, "slope_break")["note"]
        rejections.append(rejects)
    with_plain, with_completed = np.sum(rejections, axis=0)
    assert with_completed <= 2 < with_plain  # three of eight has probability 0.006 at a size of 5%


@pytest.mark.parametrize("missing", ["balanced", "late"])
def test_cointegration_says_that_it_keeps_its_own_averages(missing):
    options = {"estimator": "ccep", "gap_averages": "completed", "test_lags": 0, "draws": 1}
    result = fit(trending(missing, t=40), tests=["cointegration"], **options)
    assert ("whatever `gap_averages`" in row(result, "cointegration")["note"]) == (
        missing == "late"
    )


def test_slope_break_skips_dates_and_says_when_none_is_left():
    options = {"estimator": "ccep", "vcov": "cluster", "tests": ["slope_break"], "draws": 9}
    result = fit(invented(20, 20).eval("x2 = x2 * (year > 2007)"), **options)
    # Dates 5 to 8 have no x2 before them, and its average absorbs the one period before date 9.
    assert "not identified: 5." in row(result, "slope_break")["note"]
    with pytest.raises(DefactorError, match="At every date"):
        fit(invented(20, 20).eval("x2 = x2 * (year > 2014)"), **options)
    with pytest.raises(DefactorError, match="Each regime needs 5 periods, and there are 9"):
        fit(invented(20, 9), **options)
    with pytest.raises(DefactorError, match="no regressor"):
        fit(invented(20, 9), "y ~ 1", estimator="ccemg", tests=["slope_break"])


@pytest.mark.parametrize(
    ("word", "verdict"), [("spanned", "holds"), ("hidden", "span only 1 of the 2 factors")]
)
def test_the_rank_condition_finds_a_factor_that_the_averages_miss(word, verdict):
    panel = regression_panel(100, 50, [word])
    result = defactor.fit(panel, "y ~ x1 + x2", estimator="ccep", tests=["rank_condition"])
    assert verdict in row(result, "rank_condition")["note"]
    assert np.isnan(row(result, "rank_condition")["p_value"])


def test_one_average_cannot_span_two_factors():
    panel = regression_panel(100, 50, [])
    result = defactor.fit(panel, "y ~ 1", estimator="ccemg", tests=["rank_condition"])
    assert "span only 1 of the 2 factors" in row(result, "rank_condition")["note"]


@pytest.mark.parametrize(
    ("test", "options", "reason"),
    [
        ("rank_condition", {"averages": "none"}, "no averages"),
        ("rank_condition", {"averages": ["y", "z"]}, "but this fit has z"),
        ("rank_condition", {"factors": 1}, "but this fit has component 1"),
        ("rank_condition", {"average_weights": "mean(abs(z))"}, "unweighted averages"),
        ("rank_condition", {"units": [1, 2, 3]}, "needs 10 units"),
        ("rank_condition", {"effects": "twoway"}, "time effects"),
        ("cd_star", {"effects": "twoway"}, "Time effects"),
        ("slope_break", {"instruments": [{"variables": ["z", "x2"]}]}, "x1 is endogenous"),
        ("cointegration", {"instruments": [{"variables": ["z", "x2"]}]}, "x1 is endogenous"),
    ],
)
def test_forms_of_cce_that_a_test_cannot_follow(test, options, reason):
    frame = invented(20, 24).eval("z = x1 + sin(id * year)")
    with pytest.raises(DefactorError, match=f"{test} does not apply.*{reason}"):
        fit(frame, estimator="ccep", tests=[test], **options)


def test_only_the_averages_that_the_fit_has_count_towards_the_rank():
    options = {"estimator": "ccep", "tests": ["rank_condition"], "averages": ["x1"]}
    result = defactor.fit(regression_panel(100, 50, []), "y ~ x1 + x2", **options)
    assert "span only 1 of the 2 factors" in row(result, "rank_condition")["note"]


@pytest.mark.parametrize("test", ["slope_break", "cointegration"])
def test_a_test_that_fits_its_own_slopes_says_what_it_ignores(test):
    frame = invented(20, 24).eval("region = id % 10\nw = id")
    options = {"estimator": "ccep", "tests": [test], "draws": 1}
    plain, result = fit(frame, **options), fit(frame, weights="w", cluster="region", **options)
    assert row(result, test)["statistic"] == pytest.approx(row(plain, test)["statistic"])
    assert "It ignores `weights` and `cluster`" in row(result, test)["note"]
    assert "ignores" not in row(plain, test)["note"]

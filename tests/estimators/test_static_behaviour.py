import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from panels import fit, fit_real, grid, invented, real, row, warned
from scipy import stats

import defactor
from defactor import DefactorError, DefactorWarning
from defactor.numerics import correlation


@given(st.integers(0, 999), st.sampled_from([(12, 7), (4, 25)]), st.booleans(), st.booleans())
def test_fixed_effects_with_gaps_equal_a_regression_on_dummies(seed, shape, trend, split):
    frame = invented(*shape, seed).sample(frac=0.85, random_state=seed)
    if split:  # two groups of units that share no period
        frame["year"] += 30 * (frame["id"] % 2)
    units, years = (pd.get_dummies(frame[name]).to_numpy(float) for name in ("id", "year"))
    trends = units * (frame[["year"]].to_numpy() - 2000) * trend
    design = np.column_stack([frame[["x1", "x2"]], units, years, trends])
    expected = np.linalg.lstsq(design, frame["y"], rcond=1e-10)[0][:2]
    result = fit(frame, estimator="fe", observed_factors=["year"] * trend)
    assert_allclose(result.tidy()["estimate"], expected, atol=1e-8)


@pytest.mark.parametrize("estimator", ["mg", "ccemg", "ccep"])
def test_a_unit_that_cannot_be_fitted_is_dropped_and_named(estimator):
    frame = invented().assign(id=lambda f: "u" + f["id"].astype(str))
    frame.loc[frame["id"] == "u3", "x1"] = 0.1
    frame = frame[(frame["id"] != "u7") | (frame["year"] < 2003)]
    result = fit(frame, estimator=estimator, effects="unit")
    assert warned(result, "u3, u7")
    assert result.dataset["dropped_units"].values.tolist() == ["u3", "u7"]
    assert result.dataset["n_units"] == 28
    if estimator == "mg":
        own = {
            name: np.linalg.lstsq(np.c_[g["x1"], g["x2"], np.ones(len(g))], g["y"])[0][:2]
            for name, g in frame.groupby("id")
            if name not in ("u3", "u7")
        }
        assert_allclose(result.dataset["unit_slopes"].sel(unit="u12"), own["u12"])
        assert_allclose(result.tidy()["estimate"], np.mean(list(own.values()), axis=0))


def test_cce_with_an_observed_factor_follows_the_formula():
    frame = invented()
    y, *x = (grid(frame, name) for name in ("y", "x1", "x2"))
    h = np.column_stack([np.ones(20), np.arange(20), y.mean(0), *(v.mean(0) for v in x)])
    slopes = [np.linalg.lstsq(np.c_[x[0][i], x[1][i], h], y[i])[0][:2] for i in range(30)]
    result = fit(frame, estimator="ccemg", observed_factors=["year"])
    assert_allclose(result.dataset["unit_slopes"], slopes)


def test_wald_follows_its_formula():
    restrictions = ["log( price / cpi ) = -0.5", "2*log(ndi/cpi) + log(price/cpi)/4 == 1e-1"]
    c, values = np.array([[1, 0], [0.25, 2]]), np.array([-0.5, 0.1])
    for vcov in ("cluster", "cr3"):
        result = fit_real("cigar", factors=2, restrictions=restrictions, vcov=vcov)
        gap = c @ result.tidy()["estimate"] - values
        w = gap @ np.linalg.solve(c @ result.dataset["vcov"].values @ c.T, gap)
        p = stats.chi2.sf(w, 2) if vcov == "cluster" else stats.f.sf(w * 44 / (2 * 45), 2, 44)
        assert_allclose(row(result, "wald")[["statistic", "df", "p_value"]].tolist(), [w, 2, p])


@pytest.mark.parametrize(
    ("restriction", "message"),
    [
        ("x3 = 0", "'x3' is not a term"),
        ("x1 * x2 = 0", "not linear"),
        ("lag(x1) = 0", "not linear"),
        ("x1", "exactly one ="),
        ("x1 = 1/0", "divides by zero"),
        (["x1 = 0", "2*x1 = 1"], "repeat or contradict"),
    ],
)
def test_bad_restrictions(restriction, message):
    with pytest.raises(DefactorError, match=message):
        fit(invented(), estimator="fe", restrictions=restriction)


def test_intervals_follow_the_level_and_the_variance():
    for vcov, critical in (("cluster", stats.norm.ppf(0.95)), ("cr3", stats.t.ppf(0.95, 29))):
        tidy = fit(invented(), estimator="fe", vcov=vcov, level=0.9).tidy()
        assert_allclose(tidy["conf_high"] - tidy["estimate"], critical * tidy["std_error"])


def test_cr3_is_the_leave_one_unit_out_jackknife_under_unit_effects():
    frame, options = invented(12, 8), {"estimator": "fe", "effects": "unit"}
    full = fit(frame, vcov="cr3", **options)
    slopes = [fit(frame[frame["id"] != i], **options).tidy()["estimate"] for i in range(1, 13)]
    changes = np.array(slopes) - full.tidy()["estimate"].to_numpy()
    assert_allclose(full.dataset["vcov"], 11 / 12 * changes.T @ changes)


def test_cr3_is_suggested_only_where_it_would_help():
    assert warned(fit_real("cigar", factors=1), "vcov: cr3")
    assert not warned(fit_real("cigar", factors=1, vcov="cr3"), "vcov: cr3")
    assert not warned(fit_real("pwt", factors=1), "vcov: cr3")
    assert not warned(fit(invented().iloc[1:], factors=1), "vcov: cr3")


def test_crc_with_raw_moments_follows_the_formula():
    frame = invented()
    result = fit(frame, factors=1, crc_moments="raw", crc_order=3, bias="none", effects="none")
    f, loadings = result.dataset["factors"].values, result.dataset["loadings"].values
    x = np.stack([grid(frame, "x1"), grid(frame, "x2")], axis=2)
    u = grid(frame, "y") - x @ result.tidy()["estimate"].to_numpy()
    across = np.eye(30) - loadings @ np.linalg.pinv(loadings)
    r = np.einsum("ij,ts,jsk->itk", across, np.eye(20) - f @ f.T / 20, x)
    xi = np.stack([(x**p).mean(axis=1) for p in (1, 2, 3)], axis=2)
    big = (r @ (xi - xi.mean(axis=0))).reshape(600, 3)
    k = big - r.reshape(600, 2) @ np.linalg.lstsq(r.reshape(600, 2), big)[0]
    s, q = big.T @ u.ravel(), np.einsum("itg,it->ig", k.reshape(30, 20, 3), u)
    assert_allclose(row(result, "crc_lm")["statistic"], s @ np.linalg.solve(q.T @ q, s))


def test_crc_on_demeaned_input_loses_a_degree_of_freedom():
    frame = invented()
    frame[["x1", "x2"]] -= frame.groupby("id")[["x1", "x2"]].transform("mean")
    for estimator in ("fe", "bai", "pc"):
        result = fit(frame, estimator=estimator)
        assert row(result, "crc_lm")["df"] == 1
        assert warned(result, "already demeaned")


def test_a_rejected_crc_test_points_to_the_mean_group():
    frame = invented(120, 20)
    frame["y"] += frame["x1"] * frame.groupby("id")["x1"].transform("mean")
    result = fit(frame, estimator="fe")
    assert row(result, "crc_lm")["p_value"] < 0.01
    assert "need not estimate the mean slope" in row(result, "crc_lm")["note"]
    assert_allclose(
        result.dataset["mean_group_slopes"], fit(frame, estimator="mg").tidy()["estimate"]
    )


@pytest.mark.parametrize("kept", [1.0, 0.999, 0.6])
def test_cd_follows_the_pairwise_formula(kept, monkeypatch):
    monkeypatch.setattr(correlation, "BLOCK", 32)
    result = fit(invented(110, 7).sample(frac=kept, random_state=0), estimator="fe", effects="unit")
    residuals = result.dataset["residuals"].to_pandas().T
    counts = residuals.notna().astype(int).pipe(lambda seen: seen.T @ seen)
    terms = (np.sqrt(counts) * residuals.corr(min_periods=2)).to_numpy()
    terms = terms[np.triu_indices(len(terms), 1)]
    expected = np.nansum(terms) / np.sqrt(np.isfinite(terms).sum())
    assert_allclose(row(result, "cd")["statistic"], expected, rtol=1e-6)
    assert_allclose(row(result, "cd")["p_value"], 2 * stats.norm.sf(abs(expected)), rtol=1e-2)


@pytest.mark.parametrize(
    "options", [{"estimator": "fe"}, {"estimator": "ccep"}, {"effects": "unit", "factors": 1}]
)
def test_cd_gives_no_p_value_where_its_distribution_fails(options):
    cd = row(fit(invented(), tests=["cd"], **options), "cd")
    assert np.isfinite(cd["statistic"])
    assert np.isnan(cd["p_value"])
    assert "Juodis and Reese" in cd["note"]


@pytest.mark.parametrize("options", [{"estimator": "pc"}, {"vcov": "cr3"}, {"tests": ["crc_lm"]}])
def test_a_refusal_for_gaps_names_the_option_that_mends_it(options):
    frame = invented().iloc[1:]
    with pytest.raises(DefactorError, match="`balance: true`"):
        fit(frame, factors=1, **options)
    result = fit(frame, factors=1, balance=True, **options)
    assert result.dataset["n_obs"] == 29 * 20
    assert warned(result, "It dropped 1 unit (1)")


def test_a_default_test_that_does_not_apply_says_why():
    crc = row(fit(invented().iloc[1:], estimator="fe"), "crc_lm")
    assert np.isnan(crc["statistic"])
    assert "needs a balanced panel" in crc["note"]


def test_balance_finds_the_best_window_or_drops_a_thin_period():
    seen = real("pwt_unbalanced").pivot(index="isocode", columns="year", values="hc").notna().values
    best = max(seen[:, a:b].all(axis=1).sum() * (b - a) for a in range(68) for b in range(a, 69))
    assert fit_real("pwt_unbalanced", estimator="fe", balance=True).dataset["n_obs"] == best
    frame = invented().query("year != 2010 or id < 4")
    assert fit(frame, estimator="fe", balance=True).dataset["n_obs"] == 30 * 19


def test_selecting_units_and_periods_equals_cutting_the_data():
    frame, formula = invented(), "y ~ x1 + lag(x2)"
    chosen = fit(frame, formula, units=range(1, 21), exclude_units=[5], periods=[2003, None])
    cut = fit(frame.query("id <= 20 and id != 5 and year >= 2003"), formula)
    pd.testing.assert_frame_equal(chosen.tidy(), cut.tidy())
    with pytest.raises(DefactorError, match="no unit '99'"):
        fit(frame, units=[99])
    with pytest.raises(DefactorError, match="run from '2000' to '2019'"):
        fit(frame, periods=[1990, 2010])


def test_pc_warns_that_it_depends_on_units():
    with pytest.warns(DefactorWarning, match="depend on the units"):
        result = fit_real(
            "produc",
            "log(gsp) ~ I(100*log(pcap)) + log(pc) + log(emp) + unemp",
            estimator="pc",
            factors=2,
            vcov="cr3",
            tests=[],
        )
    assert round(100 * result.tidy()["estimate"][0], 3) == 0.142


@pytest.mark.parametrize("estimator", ["fe", "mg", "bai", "pc", "ccep"])
@pytest.mark.parametrize("formula", ["log(y*y) ~ log(lag(y)*lag(y)) + x1", "diff(y) ~ lag(y) + x1"])
def test_a_lagged_outcome_is_warned_of(estimator, formula):
    assert warned(fit(invented(), formula, estimator=estimator), "ccemg, iv, ivmg, qmle")
    assert not warned(fit(invented(), "y ~ lag(x1)", estimator=estimator), "biased")


def test_pesarans_variance_names_the_units_that_rule_it_out():
    frame = invented()
    frame.loc[frame["id"] == 9, "x2"] = 3.0
    with pytest.raises(DefactorError, match=r"collinear in 9\."):
        fit(frame, estimator="fe", effects="unit", vcov="pesaran")


def test_a_slope_that_rests_on_one_unit_gets_no_clustered_error():
    frame = invented()
    frame["x2"] *= frame["id"] == 1
    with pytest.raises(DefactorError, match="'x2' varies in too few units"):
        fit(frame, estimator="fe", effects="unit")


def test_the_result_has_the_promised_columns():
    result = defactor.fit(invented(), "y ~ x2 + x1", unit="id", time="year")
    tidy = "term quantile estimate std_error statistic p_value conf_low conf_high uncorrected"
    assert list(result.tidy()) == tidy.split()
    assert list(result.tests()) == ["test", "quantile", "statistic", "df", "p_value", "note"]
    assert result.tidy()["term"].tolist() == ["x2", "x1"]
    assert "30 units, 20 periods, 600 observations" in result.summary()

"""cd's robust form, cdw, cdw_plus and cd_star: check values, literal formulas, and the default."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import OUTSIDE_DATA, faint, fit, fit_real, invented, real, row, variant
from scipy import stats

from defactor import DefactorError
from defactor.diagnostics import cdw_plus
from defactor.methods.diagnostics import residual_correlation
from defactor.numerics.diagnostics import correlation, pairs
from defactor.report.text.advice import advice

XTDCCE2 = OUTSIDE_DATA / "ext_xtdcce2.csv"


@pytest.fixture
def alternating(monkeypatch):
    monkeypatch.setattr(
        residual_correlation, "random_signs", lambda n, seed: (-1.0) ** np.arange(n)[:, None]
    )


def both(result, test):
    return [variant(result, test, "plain")[0], row(result, test)["statistic"]]


# CDw, CDw+ and CD*, each plain and robust; the pairs that stand out.
AFTER_CCEMG = {
    "cigar": ([1.703398, 2.610078, 4.028692, 2.610078, 5.091175, 4.426030], 0),
    "pwt": ([-0.095071, 1.984849, 58.607204, 4.185341, 96.140240, 31.350544], 3),
    "pwt_unbalanced": ([-1.117284, -0.983806, 102.671978, 10.177710, np.nan, 39.795459], 18),
}


@pytest.mark.parametrize("name", AFTER_CCEMG)
def test_values_after_ccemg(name, alternating):
    tests = ["cdw", "cdw_plus", "cd_star"]
    result = fit_real(name, estimator="ccemg", tests=tests, test_factors=1)
    statistics, count = AFTER_CCEMG[name]
    assert_allclose(np.ravel([both(result, test) for test in tests]), statistics, 0, 1e-5)
    assert result.dataset["cdw_plus_pairs"] == result.dataset.sizes["pair"] == count
    table = result.tests()
    assert_allclose(table["p_value"], 2 * stats.norm.sf(abs(table["statistic"])))
    assert result.options["test_lags"] == 2


@pytest.mark.parametrize(
    ("name", "statistics", "count"),
    [("cigar", [1.648338, 1.648338], 0), ("pwt", [1.280638, 7.613470], 9)],
)
def test_values_after_bai(name, statistics, count, alternating):
    result = fit_real(name, factors=2, tests=["cdw", "cdw_plus"])
    assert_allclose(result.tests()["statistic"], statistics, 0, 1e-5)
    assert result.dataset["cdw_plus_pairs"] == count


@pytest.mark.parametrize(("count", "expected"), [(1, -2.152147), (2, -0.910133), (4, 1.751929)])
def test_plain_cd_star_agrees_with_csdm(count, expected):
    frame = real("cigar").rename(columns={"state": "id"})
    change = np.log(frame["sales"]).groupby(frame["id"]).diff()
    frame = frame.assign(y=change / change.groupby(frame["id"]).transform("std"))
    options = {"effects": "unit", "factors": count, "cd_form": "plain"}
    result = fit(frame, "y ~ 1", tests=["cd_star"], **options)
    assert_allclose(row(result, "cd_star")["statistic"], expected, 0, 1e-5)


@pytest.mark.skipif(not XTDCCE2.exists(), reason="xtdcce2's sample states no licence")
def test_cd_of_pooled_residuals_in_xtcd2s_example():
    formula = "diff(log_rgdpo) ~ log_hc + log_ck + log_ngd"
    result = fit(pd.read_csv(XTDCCE2), formula, estimator="fe", effects="mean", tests=["cd"])
    assert_allclose(row(result, "cd")["statistic"], 38.7017, 0, 1e-4)


def literal_pairs(residuals, lost=0):
    for i, j in combinations(range(len(residuals)), 2):
        seen = ~np.isnan(residuals[i] + residuals[j])
        if seen.sum() - lost >= 2:
            rho = np.corrcoef(residuals[i, seen], residuals[j, seen])[0, 1]
            yield i, j, rho, np.sqrt(seen.sum() - lost) * rho


@pytest.mark.parametrize("many", [5000, 10])
@pytest.mark.parametrize("late", [0, 3])
def test_robust_cd_and_the_mean_correlations(many, late, monkeypatch):
    monkeypatch.setattr(correlation, "MANY_UNITS", many)
    monkeypatch.setattr(correlation, "BLOCK", 32)
    frame = invented(100, 8).query(f"id % 2 == 0 or year >= 2000 + {late}")
    result = fit(frame, estimator="fe", effects="unit", tests=["cd"], cd_form="robust")
    residuals = result.dataset["residuals"].to_pandas().T
    rho = residuals.corr().to_numpy()[upper := np.triu_indices(100, 1)]
    seen = residuals.notna().to_numpy(int)
    z = np.sqrt(seen.T @ seen)[upper] * rho
    assert_allclose(both(result, "cd"), z.sum() / np.sqrt([len(z), z @ z]))
    assert_allclose(result.dataset["cd_mean_correlation"], rho.mean())
    assert_allclose(result.dataset["cd_mean_absolute"], abs(rho).mean() if many > 100 else np.nan)


def test_the_reading_of_cd_follows_its_robust_form():
    walks = np.random.default_rng(0).normal(size=(30, 40)).cumsum(axis=1) + np.arange(40) / 25
    options = {"estimator": "fe", "effects": "unit", "tests": ["cd"]}
    frame = invented(30, 40).assign(y=walks.ravel())
    result = fit(frame, "y ~ 1", **options)
    plain, robust = row(result, "cd")["p_value"], variant(result, "cd", "robust")[2]
    between = fit(frame, "y ~ 1", level=1 - (plain + robust) / 2, **options)
    assert plain < robust and "does not find correlation" in advice(between._fitted)[0]


def innovations(series, lags):
    lagged = pd.concat([series.shift(lag) for lag in range(lags + 1)], axis=1).dropna()
    x = np.column_stack([np.ones(len(lagged)), lagged.iloc[:, 1:]])
    y = lagged.iloc[:, 0]
    return (y - x @ np.linalg.lstsq(x, y)[0]).reindex(series.index)


@pytest.mark.parametrize("gaps", [0, 0.04])
def test_cdw_plus_in_blocks_on_the_calendar(gaps, monkeypatch):
    for module in (correlation, pairs):
        monkeypatch.setattr(module, "BLOCK", 7)
    monkeypatch.setattr(pairs, "MOST_KEPT", 6)
    frame = faint(20, 60, gaps=gaps).query("year != 2030")
    options = {"observed_factors": "year", "test_lags": [1, 3], "seed": 5}
    result = fit(frame, estimator="fe", tests=["cdw", "cdw_plus"], **options)
    residuals = (
        result.dataset["residuals"]
        .to_pandas()
        .T.set_axis(frame["year"].drop_duplicates().sort_values())
    )
    residuals = residuals.reindex(range(2000, 2060))
    signs, table = (
        residual_correlation.random_signs(20, 5),
        result.tests().set_index("test")["statistic"],
    )
    assert signs.shape == (20, 30) and set(signs.ravel()) == {-1, 1}
    for position, lags in ((1, 3), (0, 1)):
        found = list(literal_pairs(residuals.apply(innovations, lags=lags).T.to_numpy(), 2))
        cdw = sum(signs[i] @ signs[j] * z for i, j, _, z in found) / np.sqrt(30 * len(found))
        large = [(abs(r), i, j) for i, j, r, z in found if abs(z) > 2 * np.sqrt(np.log(20))]
        assert_allclose(table["cdw"].iloc[position], cdw)
        assert_allclose(table["cdw_plus"].iloc[position], cdw + sum(each[0] for each in large))
    data, largest = result.dataset, sorted(large, reverse=True)[:6]
    assert data["cdw_plus_pairs"] == len(large) > 6
    assert_allclose(abs(data["pair_correlation"]), [each[0] for each in largest])
    named = [
        f"{i + 1} and {j + 1} (" in row(result, "cdw_plus")["note"].iloc[0] for _, i, j in largest
    ]
    assert named == [True] * 5 + [False]


@pytest.mark.parametrize(
    ("options", "joins"),
    [
        ({"estimator": "fe"}, True),
        ({"estimator": "fe", "effects": "unit"}, False),
        ({"estimator": "mg", "effects": "unit"}, False),
        ({"estimator": "mg"}, True),
        ({"estimator": "ccep"}, True),
        ({"estimator": "ccemg", "formula": "y ~ 1"}, True),
        ({"estimator": "pc"}, True),
        ({"effects": "unit", "factors": 0}, True),
        ({"estimator": "qmle", "factors": 1}, False),
        ({"estimator": "ccep", "tests": ["wald", "cd"]}, False),
    ],
)
def test_where_cdw_plus_is_the_last_default(options, joins):
    result = fit(faint(14, 14), **options)
    assert (result.tests()["test"].iloc[-1] == "cdw_plus") == joins
    assert ("cdw_plus" in result.options["tests"]) == joins
    assert not joins or 0 < row(result, "cdw_plus")["p_value"] <= 1


def test_among_many_units_it_runs_only_if_asked_for(monkeypatch):
    monkeypatch.setattr(cdw_plus, "MANY_UNITS", 14)
    assert row(fit(faint(14), estimator="fe"), "cdw_plus")["p_value"] >= 0
    assert "only up to 14" in row(fit(faint(15), estimator="fe"), "cdw_plus")["note"]
    assert row(fit(faint(15), estimator="fe", tests=["cdw_plus"]), "cdw_plus")["p_value"] >= 0


def test_short_units_are_named_and_too_many_refused():
    def shortened(count, n_units=24):
        frame = invented(n_units, 12).query(f"id > {count} or year > 2005")
        return row(fit(frame, estimator="fe", test_lags=1), "cdw_plus")["note"]

    assert "Left out 2 units without 6 usable periods" in shortened(2)
    assert "columns: 1, 2." in shortened(2)
    assert "Left out 12 units" in shortened(12)
    assert "Does not apply. Only 11 of 24 units" in shortened(13)
    assert "Does not apply. Only 9 of 12 units" in shortened(3, 12)
    assert (
        "Left out"
        not in row(
            fit(invented(24, 12).query("id > 2 or year > 2004"), estimator="fe", test_lags=1),
            "cdw_plus",
        )["note"]
    )


def test_it_says_when_no_pair_can_be_found():
    # With one lag, n_ij = T - 2, and 4 ln 30 = 13.6.
    for periods, hopeless in ((15, True), (16, False)):
        result = fit(invented(30, periods), "y ~ 1", estimator="fe", test_lags=1)
        assert ("No pair can stand out" in row(result, "cdw_plus")["note"]) == hopeless


def test_the_seed_alone_moves_cdw():
    frame = faint(20, 16)
    first, shuffled, other = (
        row(fit(data, estimator="ccep", tests=["cdw"], seed=seed), "cdw")["statistic"]
        for data, seed in ((frame, 1), (frame.sample(frac=1, random_state=0), 1), (frame, 2))
    )
    assert first == shuffled != other


def test_cd_star_counts_its_factors_and_says_when_it_cannot_apply():
    frame = invented(40, 30)
    assert fit(frame, effects="unit", factors=4, tests=["cd_star"]).dataset["cd_star_factors"] == 4
    noise = np.random.default_rng(0).normal(size=(40, 30))
    two = frame.assign(y=(noise + 3 * noise[:, :2] @ noise[:2]).ravel())
    assert fit(two, estimator="ccep", tests=["cd_star"]).dataset["cd_star_factors"] == 2
    with pytest.raises(DefactorError, match=r"no factors to correct for\. Use `cd`"):
        fit(frame.assign(y=noise.ravel()), "y ~ 1", estimator="ccep", tests=["cd_star"])
    with pytest.raises(DefactorError, match=r"plain form of CD\* needs a balanced panel"):
        fit(frame[1:], estimator="ccep", tests=["cd_star"], cd_form="plain")


def test_cd_star_is_free_of_the_observed_factors():
    frame = invented(20, 20)
    options = {"estimator": "ccemg", "observed_factors": "year", "test_factors": 1}
    before, after = (
        row(fit(data, tests=["cd_star"], **options), "cd_star")["statistic"]
        for data in (frame, frame.eval("y = y + sin(id) * year"))
    )
    assert_allclose(after, before, 1e-6)


@pytest.mark.parametrize(("impose", "lost"), [(False, 2), (True, 1)])
def test_amgs_common_process_costs_a_period_where_it_has_a_slope(impose, lost):
    result = fit(invented(12, 20), estimator="amg", impose=impose, tests=["cdw"], test_lags=0)
    rho, signs = (
        np.triu(np.corrcoef(result.dataset["residuals"]), 1),
        residual_correlation.random_signs(12, 0),
    )
    expected = np.sqrt(20 - lost) * np.einsum("ig,ij,jg", signs, rho, signs) / np.sqrt(30 * 66)
    assert_allclose(result.tests()["statistic"][0], expected)

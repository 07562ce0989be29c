"""The tests ips, fisher, westerlund and granger, Pesaran's Z, and lag orders by a criterion."""

import numpy as np
import pandas as pd
import pytest
from panels import OUTSIDE_DATA
from scipy import stats

import defactor
from defactor import DefactorError
from defactor.numerics.diagnostics.unit_regressions import walks_like

pytestmark = pytest.mark.filterwarnings("ignore::defactor.DefactorWarning")
KEYS = {"unit": "country", "time": "year"}
FEER = "logreer ~ logfeer"
FOUR = ["westerlund_gt", "westerlund_ga", "westerlund_pt", "westerlund_pa"]


def outside(name):
    if not (path := OUTSIDE_DATA / f"ext_{name}.csv").exists():
        pytest.skip(f"{path.name} may not be redistributed")
    return pd.read_csv(path)


def pretests(data, terms, tests, draws=19, **options):
    """The rows for the levels, by test and variant."""
    table = defactor.pretests(
        data, terms, **KEYS, tests=tests, draws=draws, variants=True, **options
    )
    return table.query("transform == 'level'").set_index(["test", "variant"])


def after(data, formula, test, estimator="fe", **options):
    result = defactor.fit(data, formula, **KEYS, estimator=estimator, tests=[test], **options)
    return result.tests(variants=True).set_index(["variant", "test"])


def printed(values):
    return pytest.approx(values, rel=3e-7, abs=5e-6)


def test_westerlund_agrees_with_xtwest():
    found = after(outside("feer"), FEER, "westerlund", deterministic="none", test_lags="aic")
    main, z = found.loc[""], found.loc["z"]
    assert main.index.tolist() == z.index.tolist() == FOUR
    assert main["statistic"].tolist() == printed([-1.660861, -4.714181, -8.020176, -3.494559])
    assert z["statistic"].tolist() == printed([-3.355253, -1.022412, -4.641054, -4.346958])
    assert found["lags"].tolist() == printed([0.615385] * 8)
    # Another bootstrap gave these. The bound is three standard errors of the difference.
    p = np.array([0.04, 0.002, 0.08, 0.01])
    assert (abs(main["p_value"] - p) < 3 * np.sqrt(2 * p * (1 - p) / 999)).all()


def test_westerlund_with_leads_and_late_entry():
    options = {"test_lags": 1, "test_leads": 1, "test_window": 3, "draws": 19}
    found = after(outside("energy"), "ly ~ lenpr", "westerlund", **options).loc[""]
    assert found["statistic"].tolist() == printed([-2.369165, -8.679641, -8.884386, -6.324465])


def test_ips_and_fisher_agree_with_plm():
    options = {"deterministic": "intercept", "test_lags": "aic", "max_lags": 3}
    found = pretests(outside("feer"), "logreer", ["ips", "fisher"], **options)
    assert found["statistic"].tolist() == printed([-5.699286] * 2 + [148.17783] * 2)


@pytest.mark.parametrize(
    ("name", "term", "terms", "lags", "z"),
    [("feer", "logreer", "trend", 1, 0.169479), ("energy", "lenpr", "intercept", 3, 1.80283)],
)
def test_z_agrees_with_pescadf(name, term, terms, lags, z):
    found = pretests(outside(name), term, "cips", deterministic=terms, test_lags=lags)
    assert found.loc[("cips", "z"), "statistic"] == printed(z)


def test_cips_of_residuals_has_no_p_value():
    found = after(outside("feer"), FEER, "cips", "ccemg", deterministic="intercept", test_lags=1)
    row = found.loc["", "cips"]
    assert row["statistic"] == printed(-2.782061)
    assert np.isnan(row["p_value"])
    assert row["note"].startswith("Descriptive. For a test use")


def test_granger_agrees_with_plm():
    found = pretests(outside("energy"), ["ly", "lenpr"], "granger", test_lags=2)["statistic"]
    rows = [("granger", ""), ("granger_reverse", ""), ("granger", "averages")]
    assert found[rows].tolist() == printed([3.770144, 7.273452, 5.558379])


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_granger_agrees_with_xtgcause(criterion):
    options = {"test_lags": criterion, "max_lags": 7, "draws": 499}
    found = pretests(outside("asean"), ["creditgdp", "gdpgpc"], "granger", **options).loc["granger"]
    statistics = found.loc[["wbar", "zbar", "textbook"], "statistic"].tolist()
    assert statistics == pytest.approx([17.5818, 7.4825, 0.7936], abs=5e-5)
    assert found["lags"].eq(7).all()
    assert found.loc["", "p_value"] == pytest.approx(0.09, abs=0.045)
    assert "It needs 10 units" in found.loc["averages", "note"]


def walks(n=12, t=30, gaps=True):
    """Two random walks with a common factor. One unit enters late, and one has a gap."""
    rng = np.random.default_rng(5)
    y, x = (rng.normal(size=(2, n, t)) + rng.normal(size=(2, 1, t))).cumsum(axis=2)
    index = pd.MultiIndex.from_product([range(n), range(t)], names=list(KEYS.values()))
    frame = pd.DataFrame({"y": y.ravel(), "x": x.ravel()}, index)
    if gaps:
        frame.loc[[(0, 0), (0, 1), (0, 2), (1, 14)]] = np.nan
    return frame.reset_index()


def units_of(frame):
    return [unit.set_index("year") for _, unit in frame.groupby("country")]


def ols(target, *columns):
    """Return the slopes, their t ratios and the residuals, with a constant as the last column."""
    table = pd.concat([target, *columns], axis=1).dropna()
    y, x = table.iloc[:, 0], np.column_stack([table.iloc[:, 1:], np.ones(len(table))])
    slopes = np.linalg.lstsq(x, y)[0]
    residuals = y - x @ slopes
    variance = residuals @ residuals / (len(x) - x.shape[1]) * np.linalg.inv(x.T @ x).diagonal()
    return slopes, slopes / np.sqrt(variance), residuals


def signs(draws, t):
    return np.random.default_rng([0, 2]).choice([-1.0, 1.0], (draws, t))


def test_fisher_and_its_bootstrap_written_out():
    def fisher(series):
        t = np.array([ols(y.diff(), y.shift(), y.diff().shift())[1][0] for y in series])
        small = 2.1659 + 1.4412 * t + 0.038269 * t**2
        large = 1.7339 + 0.93202 * t - 0.12745 * t**2 - 0.010368 * t**3
        return -2 * stats.norm.logcdf(np.where(t <= -1.61, small, large))[t <= 2.74].sum()

    def redrawn(y, w):
        dy, new = y.diff(), np.zeros(len(y))
        slopes, _, e = ols(dy, dy.shift())
        for t in dy.dropna().index:
            new[t] = slopes[0] * new[t - 1] + w[t] * e[t] if t in e else w[t] * (dy[t] - dy.mean())
        return y * 0 + new.cumsum()

    series = [unit["y"] for unit in units_of(walks(4))]
    values = np.array(series)
    draw = walks_like(np.nan_to_num(values), ~np.isnan(values), np.ones(4, dtype=int))(signs(1, 30))
    expected = [redrawn(y, signs(1, 30)[0]) + y.dropna().iloc[0] for y in series]
    np.testing.assert_allclose(draw[:, 0] + 0 * values, expected)
    statistic, null = (
        fisher(series),
        [fisher([redrawn(y, w) for y in series]) for w in signs(39, 30)],
    )
    found = pretests(walks(4), "y", "fisher", 39, deterministic="none", test_lags=1).loc["fisher"]
    assert found["statistic"].tolist() == pytest.approx([statistic] * 2)
    p_values = [(1 + sum(np.array(null) >= statistic)) / 40, stats.chi2.sf(statistic, 8)]
    assert found["p_value"].tolist() == pytest.approx(p_values)


def test_ips_written_out():
    frame = walks(t=51, gaps=False)  # the paper's moments for 50 rows are -1.527 and 0.760
    t = np.array([ols(u["y"].diff(), u["y"].shift())[1][0] for u in units_of(frame)])
    expected = (t + 1.527).sum() / np.sqrt(12 * 0.76)
    found = pretests(frame, "y", "ips", deterministic="intercept", test_lags=0)
    row = found.loc["ips", "textbook"]
    assert [row["statistic"], row["p_value"]] == pytest.approx([expected, stats.norm.cdf(expected)])


def test_granger_and_its_bootstrap_written_out():
    def z_tilde(pairs):
        fits = [ols(y, x.shift(), y.shift()) for y, x in pairs]
        wald, v = np.array([(t[0] ** 2, len(e) - 3) for _, t, e in fits]).T
        variance = 2 * v**2 * (v - 1) / ((v - 2) ** 2 * (v - 4))
        return (wald - v / (v - 2)).sum() / np.sqrt(variance.sum())

    def redrawn(y, w):
        (slope, constant), _, e = ols(y, y.shift())
        new = y.to_numpy().copy()
        for t in e.index:
            new[t] = constant + slope * new[t - 1] + w[t] * e[t]
        return pd.Series(new)

    pairs = [(unit["y"], unit["x"]) for unit in units_of(walks(4))]
    null = np.array([z_tilde([(redrawn(y, w), x) for y, x in pairs]) for w in signs(39, 30)])
    row = pretests(walks(4), ["y", "x"], "granger", 39, test_lags=1).loc["granger", ""]
    assert row["statistic"] == pytest.approx(z_tilde(pairs))
    assert row["p_value"] == (1 + sum(null >= z_tilde(pairs))) / 40


def test_westerlunds_group_statistics_written_out():
    def bartlett(z):
        return ((z**2).sum() + (z * z.shift()).sum()) / z.count()  # a window of 1

    frame, gt, ga = walks(), 0, 0
    for unit in units_of(frame):
        y, x = unit["y"], unit["x"]
        levels = [y.shift(), x.shift(), y.diff().shift()]
        slopes, t, e = ols(y.diff(), *levels, *(x.diff().shift(j) for j in (-1, 0, 1)))
        u = y.diff() - slopes[-1] - sum(b * c for b, c in zip(slopes[:3], levels, strict=True))
        share, a = y.count() / frame["y"].count(), np.sqrt(bartlett(u) / bartlett(y.diff()))
        gt, ga = gt + t[0] / 12, ga + share * (len(e) - 7) * slopes[0] / a
    options = {"test_lags": 1, "test_leads": 1, "test_window": 1, "deterministic": "intercept"}
    found = after(frame, "y ~ x", "westerlund", draws=19, **options).loc[""]
    assert found["statistic"].tolist()[:2] == pytest.approx([gt, ga])


def test_westerlund_ignores_the_fit_and_refuses_the_outcomes_past():
    plain = after(walks(), "y ~ x", "westerlund", draws=19)
    pd.testing.assert_frame_equal(after(walks(), "y ~ x", "westerlund", "pmg", draws=19), plain)
    with pytest.raises(DefactorError, match=r"Remove lag\(y\) from the formula"):
        after(walks(), "y ~ lag(y) + x", "westerlund")


def test_westerlund_in_tables_beside_a_simulated_null():
    tests = ["westerlund", "cointegration"]
    result = defactor.fit(
        walks(), "y ~ x", **KEYS, estimator="ccep", tests=tests, test_lags=[1, 20]
    )
    assert result.options["draws"] == 1999
    assert result.tests()["test"].tolist() == FOUR * 2 + ["cointegration"] * 2
    every, one = (str(defactor.compare({"a": result}, stats=[s])) for s in ("westerlund", FOUR[2]))
    assert all(f"Westerlund {name}, 1 lag" in every for name in ("Gt", "Ga", "Pt", "Pa"))
    assert f"{result.tests()['statistic'][2]:.2f}".lstrip("-") in one
    assert "Gt" not in one
    assert "p-values are from a bootstrap" in " ".join(one.split())


def test_cips_leaves_out_period_means_that_vanish():
    frame, options = walks(gaps=False), {"deterministic": "intercept", "test_lags": 0}
    result = defactor.fit(frame, "y ~ x", **KEYS, estimator="fe", tests=["cips"], **options)
    e = frame.pivot(index="year", columns="country")
    y, x = (
        e[n] - e[n].mean() - (e[n] - e[n].mean()).mean(axis=1).to_numpy()[:, None] for n in "yx"
    )
    e = y - x * (x * y).sum().sum() / (x * x).sum().sum()
    row = result.tests().iloc[0]
    expected = np.mean([ols(e[i].diff(), e[i].shift())[1][0] for i in e])
    assert row["statistic"] == pytest.approx(expected)
    assert "the averages are left out" in row["note"]


def test_a_criterion_finds_the_true_order_and_gives_the_test_at_that_order():
    frame = walks(t=120, gaps=False)
    changes = (
        frame.pivot(index="year", columns="country")[["y", "x"]]
        .diff()
        .fillna(0)
        .to_numpy(copy=True)
    )
    for t in range(2, 120):
        changes[t] += 0.6 * changes[t - 2]
    frame["y"], frame["x"] = changes.cumsum(axis=0).T.reshape(2, -1)
    options = {"estimator": "ccep", "tests": ["cointegration", "panic", "cdw"], "draws": 19}
    options["pretests"] = ["cips", "ips", "granger"]
    chosen, typed = (
        defactor.fit(frame, "y ~ x", **KEYS, test_lags=p, **options) for p in ("bic", 2)
    )
    assert chosen.tests(variants=True).query("variant == ''")["lags"].tolist() == [2, 2, 3]
    numbers = ["statistic", "p_value"]
    pd.testing.assert_frame_equal(chosen.tests()[numbers][:2], typed.tests()[numbers][:2])
    assert chosen.pretests()["statistic"][0] == typed.pretests()["statistic"][0]
    summary = " ".join(str(chosen.summary()).split())
    assert "can choose too few lags" in summary
    assert "IPS, textbook p" in summary
    assert chosen.options["test_lags"] == "bic"


def test_units_and_options_that_do_not_suit():
    frame = walks().query("country != 3 or year < 7")
    frame = frame.assign(y=frame["y"].where(frame["country"] != 4, 0.1))
    assert pretests(frame, "y", "ips").loc[("ips", ""), "note"].endswith(": 3, 4.")
    assert "needs a regressor" in pretests(frame, "y", "granger")["note"].item()
    assert "at least one lag" in pretests(frame, ["y", "x"], "granger", test_lags=0)["note"].iloc[0]
    with pytest.raises(DefactorError, match="`max_lags` has no effect"):
        pretests(frame, "y", "ips", max_lags=2)

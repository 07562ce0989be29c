import tracemalloc

import numpy as np
import pytest
from estimators.literal.robust import Bootstrap
from numpy.testing import assert_allclose
from panels import autoregressive, fit, grid, noted, row, slopes, warned
from scipy import stats

import defactor
from defactor import DefactorError
from defactor.numerics import lag_bootstrap
from defactor.simulation.robust import lagged_outcome_panel

FRAME = autoregressive(8, 20).eval("group = id // 2")
# With late entry, holes, and a period that no unit has.
UNBALANCED = FRAME.query("year != 2009 and (id > 2 or year > 2001)").drop([75, 123])
DYNAMIC = "y ~ lag(y) + x1"


def corrected(frame=FRAME, formula=DYNAMIC, **options):
    defaults = {"estimator": "fe", "bias": "bootstrap", "draws": 19, "tests": []}
    return fit(frame, formula, **defaults | options)


def literal(frame, result, lags, options, x=None):
    """The literal bootstrap on the sample, the averages and the signs of `result`."""
    frame = frame.set_index(["id", "year"]).reindex(FRAME.set_index(["id", "year"]).index)
    frame, data = frame.reset_index(), result.dataset
    units, times = data["unit"].values.astype(int) - 1, data["time"].values.astype(int) - 2000
    sample, signs = np.zeros((8, 20), dtype=bool), np.zeros((19, 8, 20))
    sample[np.ix_(units, times)] = data["sample"].values
    signs[np.ix_(range(19), units, times)] = lag_bootstrap.seeded_signs(0, data["sample"].shape)(
        0, 19
    )
    effects = options.get("effects", "unit")
    own = [np.ones(20)] * (effects in ("unit", "twoway"))
    own += [np.arange(20.0)] * ("observed_factors" in options)
    for values in data["averages"].values if "averages" in data else []:
        own.append(np.bincount(times, np.nan_to_num(values), 20))
    shared = {"twoway": np.eye(20), "time": np.eye(20), "mean": np.ones((20, 1))}
    x = grid(frame, "x1")[None] if x is None else x
    columns = np.reshape(own, (-1, 20)).T, shared.get(effects, np.empty((20, 0)))
    pooled = options["estimator"] in ("fe", "ccep")
    return Bootstrap(grid(frame, "y"), x, lags, sample, *columns, pooled, signs)


@pytest.mark.parametrize(
    ("frame", "lags", "options"),
    [
        (FRAME, [1, 3], {"estimator": "fe", "effects": "twoway", "vcov": "cr3"}),
        (FRAME, [1], {"estimator": "fe", "effects": "time", "vcov": "dk"}),
        (UNBALANCED, [1], {"estimator": "fe", "effects": "twoway", "observed_factors": "year"}),
        (UNBALANCED, [1], {"estimator": "fe", "effects": "time", "vcov": "robust"}),
        (UNBALANCED, [2], {"estimator": "fe", "effects": "mean", "cluster": "group"}),
        (UNBALANCED, [1, 2], {"estimator": "mg", "effects": "unit"}),
        (UNBALANCED, [1], {"estimator": "ccep", "effects": "twoway", "py": 1}),
        (FRAME, [1], {"estimator": "ccep", "py": 1, "vcov": "iid", "small_sample": True}),
        (UNBALANCED.query("id > 1 or year > 2015"), [1], {"estimator": "ccemg", "py": 1}),
    ],
)
def test_against_the_formulas(frame, lags, options):
    formula = f"y ~ {' + '.join(f'lag(y, {lag})' for lag in lags)} + x1"
    result, plain = corrected(frame, formula, **options), fit(frame, formula, tests=[], **options)
    assert not warned(result, "unit root")
    expected, jacobian, z = literal(frame, result, lags, options).at(slopes(result)[: len(lags)])
    assert_allclose(slopes(result), expected, 0, 1e-5)
    back = np.linalg.inv(jacobian)
    variance = (1 + 1 / 19) * back @ plain.dataset["vcov"].values @ back.T
    assert_allclose(result.dataset["vcov"], variance, 1e-3)
    assert float(result.dataset["serial_z"]) == pytest.approx(z, abs=1e-3)
    count = 5 if "cluster" in options else int(plain.dataset["n_units"])
    margins = stats.t(count - 1).ppf(0.975) * np.sqrt(np.diag(variance))
    assert_allclose(result.tidy()["conf_high"] - slopes(result), margins, 1e-3)
    assert_allclose(result.tidy()["uncorrected"], slopes(plain))


def test_csardl_is_the_mean_group_in_levels_mapped_to_its_rows():
    same = {"averages": "none", "cluster": "group"}
    result = corrected(formula="y ~ x1", estimator="csardl", lags=[2, 1], **same)
    rows = {
        "long run": "(b[x1] + b[lag(x1)]) / (1 - b[lag(y)] - b[lag(y, 2)])",
        "adjustment": "b[lag(y)] + b[lag(y, 2)] - 1",
        "diff y": "0 - b[lag(y, 2)]",
        "diff x": "0 - b[lag(x1)]",
    }
    formula = "y ~ lag(y) + lag(y, 2) + x1 + lag(x1)"
    levels = corrected(formula=formula, estimator="mg", effects="unit", cluster="group")
    assert_allclose(result.tidy().iloc[:, 2:8], levels.derived(rows).iloc[:, 2:8], 1e-5, 1e-9)
    assert noted(result, "-mean(beta) / mean(phi)") and not noted(result, "biased away from 0")
    plain = fit(FRAME, "y ~ x1", estimator="csardl", lags=[2, 1], **same)
    assert result.unit_table().equals(plain.unit_table())


def test_an_error_correction_form_is_the_same_fit():
    levels = corrected(formula="y ~ lag(y) + lag(y, 2) + x1")
    changes = corrected(formula="diff(y) ~ x1 + lag(diff(y)) + lag(y)")
    rows = {"x": "b[x1]", "short": "0 - b[lag(y, 2)]", "speed": "b[lag(y)] + b[lag(y, 2)] - 1"}
    assert_allclose(changes.tidy().iloc[:, 2:], levels.derived(rows).iloc[:, 2:], 1e-6, 1e-9)
    for name in ("long_run", "long_run_std_error"):
        assert_allclose(changes.dataset[name], levels.dataset[name], 1e-6)


def test_the_default_variance_of_fe_is_cr3_only_on_a_balanced_panel():
    found = [corrected(), corrected(UNBALANCED), corrected(cluster="group")]
    assert [each.options["vcov"] for each in found] == ["cr3", "cluster", "cluster"]
    assert fit(FRAME, **found[0].options).tidy().equals(found[0].tidy())


def test_the_crc_test_and_its_mean_of_unit_slopes_are_those_of_the_uncorrected_fit():
    result = corrected(tests=["crc_lm"])
    plain = fit(FRAME, DYNAMIC, estimator="fe", tests=["crc_lm"])
    assert result.tests().equals(plain.tests())
    assert_allclose(result.dataset["mean_group_slopes"], plain.dataset["mean_group_slopes"])


def test_the_stored_final_scores_are_those_at_the_corrected_slopes():
    result, y, x = corrected(effects="unit"), grid(FRAME, "y"), grid(FRAME, "x1")
    series = np.array([y[:, 1:], y[:, :-1], x[:, 1:]])
    outcome, *regressors = series - series.mean(axis=2, keepdims=True)
    residuals = outcome - np.tensordot(slopes(result), regressors, 1)
    assert_allclose(result.dataset["unit_score_final"], (regressors * residuals).sum(axis=2).T)


def test_the_seed_alone_decides_the_draws(monkeypatch):
    whole = corrected(seed=3)
    monkeypatch.setattr(lag_bootstrap, "BLOCK_VALUES", 700)
    assert_allclose(slopes(corrected(seed=3)), slopes(whole), 1e-12)
    assert not np.allclose(slopes(corrected(seed=4)), slopes(whole), 1e-6)
    assert "seed" not in fit(FRAME, DYNAMIC, estimator="fe", tests=[]).options


def test_memory_does_not_grow_with_the_draws(monkeypatch):
    monkeypatch.setattr(lag_bootstrap, "BLOCK_VALUES", 2**14)
    peaks = []
    for draws in (150, 1500):
        tracemalloc.start()
        corrected(draws=draws)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def simulated(rho, formula=DYNAMIC, estimator="fe", **design):
    panel = lagged_outcome_panel(200, 20, rho, loadings="equal", **design)
    options = {"bias": "bootstrap", "draws": 19}
    return defactor.fit(panel, formula, estimator=estimator, **options)


def test_the_bias_goes_and_no_warning_sounds():
    result = simulated(0.7)
    lag = result.tidy().iloc[0]
    assert abs(lag["estimate"] - 0.7) < 3 * lag["std_error"] < (0.7 - lag["uncorrected"]) / 2
    assert not any(warned(result, w) for w in ("serially", "unit root", "persistence", "is biased"))


def test_serially_correlated_errors_are_warned_of():
    assert warned(simulated(0.4, serial=0.3), "serially correlated")


def test_a_mean_group_with_hardly_a_residual_left_is_warned_of():
    # Seven observations in each unit, and a constant and four slopes.
    frame, formula = FRAME.query("year < 2008"), "y ~ lag(y) + x1 + x2 + x1:x2"
    options = {"estimator": "mg", "effects": "unit"}
    assert warned(corrected(frame, formula, **options), "exceed its parameters by only 2.")
    assert not warned(corrected(frame, "y ~ lag(y) + x1 + x2", **options), "its parameters")
    assert not warned(corrected(frame, formula), "its parameters")


@pytest.mark.parametrize("estimator", ["ccep", "ccemg", "csardl"])
def test_averages_without_a_lag_are_warned_of(estimator):
    formula = "y ~ x1" if estimator == "csardl" else DYNAMIC
    cases = [{"py": 0, "px": 0}, {"py": 1, "px": 0}, {"averages": "none"}]
    found = [corrected(FRAME, formula, estimator=estimator, **case) for case in cases]
    assert [warned(each, "No cross-section average is lagged") for each in found] == [1, 0, 0]


def test_an_explosive_model_is_warned_of_and_has_no_long_run():
    frame = FRAME.assign(y=1.2 ** (FRAME["year"] - 2000) * FRAME["id"] + FRAME["y"] / 20)
    options = {"estimator": "csardl", "averages": "none", "tests": ["wald"]}
    result = corrected(frame, "y ~ x1", derived={"a": "b[adjustment]", "b": "b[x1]"}, **options)
    tidy = result.tidy().set_index("term")
    assert warned(result, "unit root") and warned(result, "those rows are empty")
    assert (
        tidy.loc["x1", "estimate":"conf_high"].isna().all() and tidy["estimate"]["adjustment"] > 0
    )
    assert_allclose(result.derived()["std_error"], tidy["std_error"][["adjustment", "x1"]])
    assert "empty" in row(result, "wald")["note"]
    table = defactor.compare({"m": result}, below="interval").to_latex()
    assert "nan" not in result.summary() + table + str(defactor.compare({"m": result}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "y ~ x1"}, "this model has none"),
        ({"formula": "y ~ lag(diff(y)) + x1"}, "must enter as plain lags"),
        ({"formula": "y ~ lag(y) + lag(y):x1"}, "must enter as plain lags"),
        ({"formula": "y ~ lag(y) + x1", "predetermined": ["x1"]}, "must enter as plain lags"),
        ({"draws": 18}, "at least 19"),
        ({"weights": "id"}, "not go with `weights`"),
        ({"calibrate": True}, "not go with `calibrate`"),
        ({"vcov": "bootstrap"}, "`vcov: bootstrap` does not go with"),
        ({"estimator": "ccep", "instruments": {"variables": "x2"}}, "not go with `instruments`"),
        ({"estimator": "ccemg", "pooled": "x1"}, "not go with `pooled`"),
        ({"estimator": "ccemg", "unit_mean": "robust"}, "not go with `unit_mean: robust`"),
        ({"estimator": "mg"}, "`effects: unit`, or use ccemg"),
        ({"estimator": "bai"}, "not defined for the estimator bai"),
        ({"bias": "none"}, "`draws` has no effect"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(DefactorError, match=message):
        corrected(**options)


def test_a_search_that_does_not_settle_is_refused(monkeypatch):
    monkeypatch.setattr(lag_bootstrap, "MOST_STEPS", 1)
    with pytest.raises(DefactorError, match="did not settle"):
        corrected()


def test_the_warning_and_the_alarm_name_the_option_only_where_it_would_run():
    def plain(formula=DYNAMIC, **options):
        return fit(FRAME, formula, **{"estimator": "fe", "tests": [], **options})

    assert warned(plain(), "`bias: bootstrap` removes the bias that the lag causes.")
    assert warned(plain(estimator="mg"), "that the lag causes in ccemg, ccep.")
    assert not warned(plain(weights="I(1 + group)"), "bootstrap")
    assert not warned(plain("y ~ lag(diff(y))"), "bootstrap")
    panel = lagged_outcome_panel(30, 15, 0.7)
    alarmed = defactor.fit(panel, DYNAMIC, estimator="ccemg", calibrate=True, draws=19, tests=[])
    assert warned(alarmed, "]. `bias: bootstrap`, without `calibrate`, removes")

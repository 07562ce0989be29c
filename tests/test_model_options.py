"""The options that write a model as its paper does, each against an identity or least squares."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import OUTSIDE_DATA, assert_printed, autoregressive, noted, row, warned
from studies import Folder

import defactor
from defactor import DefactorError
from defactor.numerics.robust_mean import robust_mean

pytestmark = pytest.mark.filterwarnings("ignore::defactor.DefactorWarning")


def make_frame():
    frame = autoregressive(n=14, t=30)
    rng = np.random.default_rng(1)
    frame = frame.assign(z=rng.normal(size=len(frame)), w=rng.uniform(1, 2, len(frame)))
    frame["x1"] += frame["z"]
    # Three units never have the law.
    frame["law"] = ((frame["id"] > 3) & (rng.random(len(frame)) < 0.5)) * 1.0
    return frame.assign(size=frame["id"] % 3 + 1.0, group=frame["id"] % 5)


WHOLE = make_frame()
HOLES = WHOLE.assign(x2=WHOLE["x2"].mask((WHOLE["id"] + WHOLE["year"]) % 17 == 0))
START = WHOLE["year"].min()


def fit(formula, estimator, frame=WHOLE, **options):
    given = {"unit": "id", "time": "year", "estimator": estimator, "tests": []}
    return defactor.fit(frame, formula, **given | options)


def numbers(result):
    return result.tidy()[["estimate", "std_error"]].to_numpy()


def assert_same(first, second):
    assert_allclose(numbers(first), numbers(second), rtol=1e-7)
    assert first.dataset["n_obs"] == second.dataset["n_obs"]


def with_lags(frame):
    by_unit = frame.groupby("id")
    return frame.assign(ylag=by_unit["y"].shift(), dx1=by_unit["x1"].diff())


def with_means(frame, names):
    return frame.assign(**{f"m_{c}": frame.groupby("year")[c].transform("mean") for c in names})


def unit_regressions(frame, outcome, terms):
    """Each unit's least squares, with the constant last. A term that is constant in it gets 0."""
    found = {}
    for unit, own in frame.dropna(subset=[outcome, *terms]).groupby("id"):
        used = [term for term in terms if own[term].nunique() > 1]
        slopes = np.linalg.lstsq(np.c_[own[used], np.ones(len(own))], own[outcome], rcond=None)[0]
        found[unit] = dict.fromkeys(terms, 0.0) | dict(zip([*used, "one"], slopes, strict=True))
    return pd.DataFrame(found).T


def mean_group(table):
    return np.c_[table.mean(), table.sem()]


# define

NAMES = {
    "g": "y - log(w)",
    "high": "x2 > 0",
    "both": "high * x1",
    "people": "2 * size",
    "zz": "z^3",
}


@pytest.mark.parametrize(
    ("estimator", "named", "typed"),
    [
        ("fe", {"sample": "not high or x1 > 0"}, {"sample": "not (x2 > 0) or x1 > 0"}),
        (
            "fe",
            {"weights": "people", "cluster": "people"},
            {"weights": "2 * size", "cluster": "size"},
        ),
        ("ccemg", {"averages": ["g", "zz"]}, {"averages": ["I(y - log(w))", "I(z^3)"]}),
        (
            "iv",
            {"instruments": {"variables": ["both", "zz"]}},
            {"instruments": {"variables": ["I((x2 > 0) * x1)", "I(z^3)"]}},
        ),
        ("qmle", {"factors": 1}, {"factors": 1}),
    ],
)
def test_a_defined_name_is_its_expression(estimator, named, typed):
    result = fit("g ~ lag(g) + both", estimator, define=NAMES, **named)
    written = "I(y - log(w)) ~ lag(y - log(w)) + I((x2 > 0) * x1)"
    assert_same(result, fit(written, estimator, **typed))
    assert result.tidy()["term"].tolist() == ["lag(g)", "both"]
    assert result.dataset.attrs["outcome"] == "g"


def test_defined_names_in_restrictions_derived_quantities_and_pretests():
    result = fit("g ~ both", "fe", define=NAMES, derived={"twice": "2 * b[both]"})
    assert_allclose(result.derived()["estimate"], 2 * result.tidy()["estimate"])
    keys = {"unit": "id", "time": "year", "tests": ["cips"]}
    named = defactor.pretests(WHOLE, ["g"], define=NAMES, **keys)
    typed = defactor.pretests(WHOLE, ["I(y - log(w))"], **keys)
    assert_allclose(named["statistic"], typed["statistic"])
    assert set(named["term"]) == {"g"}


def test_a_calibration_sees_through_defined_names():
    options = {"calibrate": True, "draws": 39}
    named = fit("g ~ both", "fe", define=NAMES, **options).calibration()
    typed = fit("I(y - log(w)) ~ I((x2 > 0) * x1)", "fe", **options).calibration()
    assert_allclose(named["conf_low"], typed["conf_low"])
    with pytest.raises(DefactorError, match="holds the outcome but is no plain lag"):
        fit("y ~ bent", "fe", define={"bent": "lag(y)^2"}, **options)


@pytest.mark.parametrize(
    ("define", "message"),
    [
        ({"a": "b + 1", "b": "lag(a)"}, "circle"),
        ({"x1": "2 * x2"}, "'x1', which is a column"),
        ({"x1": "log(x1)"}, "circle.*cannot replace a column"),
        ({"a b": "x2"}, "A name is a letter"),
        ({"a": "x2 +"}, "`define.a`: Cannot read"),
        ({"a0": "x2"} | {f"a{k + 1}": f"a{k} * a{k}" for k in range(40)}, "too large"),
    ],
)
def test_definitions_that_are_refused(define, message):
    with pytest.raises(DefactorError, match=message):
        fit("y ~ x1", "fe", define=define)


def test_a_model_depends_only_on_the_names_that_it_uses(tmp_path):
    config = {
        "define": {"g": "y - log(w)", "v": "x1", "other": "x2"},
        "panels": {"p": {"path": "p.csv", "unit": "id", "time": "year"}},
        "models": {
            "shared": {"formula": "g ~ v", "estimator": "fe"},
            "own": {"formula": "g ~ v", "estimator": "mg", "define": {"v": "z"}, "intercept": True},
            "grid": {
                "formula": "g ~ v",
                "estimator": "fe",
                "vary": {"define": {"a": {"v": "z"}, "b": None}, "intercept": [True, False]},
            },
        },
    }
    study = Folder(tmp_path, config).create(WHOLE)
    study.run()
    for name, term, estimator in (
        ("shared", "x1", "fe"),
        ("own", "z", "mg"),
        ("grid,define=a,intercept=false", "z", "fe"),
        ("grid,define=b,intercept=true", "x1", "fe"),
    ):
        stored = defactor.load(tmp_path / "results/models" / name)
        assert_allclose(numbers(stored)[0], numbers(fit(f"I(y - log(w)) ~ {term}", estimator))[0])
    assert "Intercept" in (tmp_path / "results/table.tex").read_text()
    study.config["define"]["other"] = "z"
    study.save()
    assert not study.computes()


# endogenous


@pytest.mark.parametrize("estimator", ["iv", "ivmg", "ccemg", "ccep"])
@pytest.mark.parametrize("frame", [WHOLE, HOLES])
def test_endogenous_is_the_full_list_of_instruments(estimator, frame):
    def instrumented(variables, **options):
        groups = {"instruments": [{"variables": variables, "lags": 1}]}
        return fit("y ~ w + x1 + x2", estimator, frame, **groups, **options)

    assert_same(instrumented(["z"], endogenous=["x1"]), instrumented(["z", "w", "x2"]))


def test_endogenous_adds_a_lag_only_if_the_group_lacks_it():
    for lags, full in ((0, ["z", "x2", "lag(x2)"]), (1, ["z", "x2"])):
        options = {"formula": "y ~ x1 + x2 + lag(x2)", "estimator": "ccep", "instrument_lags": lags}
        assert_same(
            fit(instruments={"variables": ["z"]}, endogenous=["x1"], **options),
            fit(instruments={"variables": full}, **options),
        )


@pytest.mark.parametrize("estimator", ["iv", "ccep"])
def test_endogenous_alone_leaves_the_other_regressors_and_their_lags(estimator):
    options = {"formula": "y ~ x1 + x2", "estimator": estimator, "instrument_lags": 2}
    assert_same(
        fit(endogenous=["x1"], **options), fit(instruments={"variables": ["x2"]}, **options)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "These count as endogenous: x1, x2, w. List under `endogenous`"),
        ({"endogenous": ["x1", "w"]}, "These count as endogenous: x1, w. Shorten `endogenous`"),
        ({"endogenous": ["z"]}, "`endogenous` names 'z', which is no term"),
        (
            {"endogenous": ["x1"], "instruments": {"variables": ["x1"]}},
            "the instruments contain it",
        ),
    ],
)
def test_refusals_of_instruments(options, message):
    with pytest.raises(DefactorError, match=message):
        fit("y ~ x1 + x2 + w", "ccep", **{"instruments": {"variables": ["z"]}} | options)


# short_run


def test_short_run_terms_enter_each_regression_as_written():
    frame = with_means(with_lags(WHOLE), ["y", "x1"])
    own = unit_regressions(frame, "y", ["x1", "ylag", "dx1", "z", "m_y", "m_x1"])
    own["x1"] /= 1 - own["ylag"]
    own["ylag"] -= 1
    result = fit("y ~ x1", "csardl", short_run=["z"], py=0, px=0, intercept=True)
    assert result.tidy()["term"].tolist() == ["x1", "adjustment", "diff(x1)", "z", "Intercept"]
    assert_allclose(numbers(result), mean_group(own[["x1", "ylag", "dx1", "z", "one"]]))

    frame = with_means(frame, ["z"])
    own = unit_regressions(frame, "y", ["x1", "dx1", "z", "m_y", "m_z"])
    result = fit("y ~ x1", "csdl", short_run=["z"], lags=1, px=0, averages=["y", "z"])
    assert_allclose(numbers(result), mean_group(own[["x1", "dx1", "z"]]))


@pytest.mark.parametrize("term", ["z", "law"])
def test_the_pooled_mean_group_has_short_run_terms_at_its_maximum(term):
    frame = with_lags(WHOLE).dropna()
    result = fit("y ~ x1", "pmg", short_run=[term], constant="zero", intercept=True)

    def given(theta):
        data = frame.assign(dy=frame["y"] - frame["ylag"], gap=frame["ylag"] - theta * frame["x1"])
        own = unit_regressions(data, "dy", ["gap", "dx1", term])
        fitted = (own.loc[data["id"]].to_numpy() * data.assign(one=1)[own.columns]).sum(axis=1)
        return own, -np.log(((data["dy"] - fitted) ** 2).groupby(data["id"]).sum()).sum()

    theta = result.tidy()["estimate"][0]
    own, likelihood = given(theta)
    assert_allclose(numbers(result)[1:], mean_group(own))
    assert likelihood > max(given(theta - 1e-4)[1], given(theta + 1e-4)[1])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("x1", "belongs to the long run"),
        ("lag(x1, 3)", "belongs to the long run"),
        ("diff(x1)", "in the model already"),
        ("lag(diff(y), 2)", "holds the outcome"),
    ],
)
def test_short_run_terms_that_bear_on_the_long_run_are_refused(term, message):
    with pytest.raises(DefactorError, match=message):
        fit("y ~ x1", "csardl", short_run=[term])


# average_over


@pytest.mark.parametrize("options", [{}, {"sample": "id > 2 and z > -1.5"}, {"balance": True}])
@pytest.mark.parametrize(("estimator", "plain"), [("ccemg", "mg"), ("ccep", "fe")])
def test_averages_over_all_rows_are_averages_made_beforehand(estimator, plain, options):
    frame = WHOLE.assign(x2=WHOLE["x2"].mask((WHOLE["id"] < 4) & (WHOLE["year"] % 2 == 0)))
    ready = with_means(frame[frame["id"] != 9], ["y", "x1", "x2"])
    found = fit("y ~ x1 + x2", estimator, frame, average_over="all", exclude_units=[9], **options)
    common = {"observed_factors": ["m_y", "m_x1", "m_x2"], "effects": "unit"}
    expected = fit("y ~ x1 + x2", plain, ready, **common, **options)
    assert_allclose(found.tidy()["estimate"], expected.tidy()["estimate"])


@pytest.mark.parametrize("rows", ["all", "sample"])
def test_the_rows_behind_lagged_averages(rows):
    frame = with_lags(HOLES)
    base = frame if rows == "all" else frame.dropna(subset=["ylag", "x2"])
    means = base.groupby("year")[["y", "x2"]].mean()
    frame = frame.assign(
        m_y=frame["year"].map(means["y"]),
        m_x2=frame["year"].map(means["x2"]),
        m_ylag=(frame["year"] - 1).map(means["y"]),
    )
    own = unit_regressions(frame, "y", ["ylag", "x2", "m_y", "m_x2", "m_ylag"])
    result = fit("y ~ lag(y) + x2", "ccemg", HOLES, py=1, average_over=rows)
    assert_allclose(numbers(result), mean_group(own[["ylag", "x2"]]))
    assert result.dataset["sample"].any("unit").sum() == {"all": 29, "sample": 28}[rows]


def test_a_calibration_refuses_averages_over_rows_that_it_does_not_draw():
    with pytest.raises(DefactorError, match="`average_over: all`"):
        fit("y ~ x1", "ccemg", average_over="all", calibrate=True)


# constant: zero


@pytest.mark.parametrize("frame", [WHOLE, HOLES])
@pytest.mark.parametrize(
    ("estimator", "options", "means"),
    [
        ("mg", {"effects": "unit"}, []),
        ("ccemg", {"averages": ["y", "x2"], "average_over": "all"}, ["y", "x2"]),
    ],
)
def test_a_constant_term_counts_as_a_zero_slope(frame, estimator, options, means):
    terms = ["x2", "law", *(f"m_{name}" for name in means)]
    own = unit_regressions(with_means(frame, means), "y", terms)[["x2", "law", "one"]]
    result = fit("y ~ x2 + law", estimator, frame, constant="zero", intercept=True, **options)
    assert_allclose(numbers(result), mean_group(own))
    table = result.unit_table()
    assert_allclose(table["estimate"], own.to_numpy().ravel(), atol=1e-10)
    assert table["std_error"].isna().sum() == 3
    assert warned(result, "constant in 1, 2, 3")
    assert fit("y ~ x2 + law", estimator, frame, **options).dataset.sizes["unit"] == 11


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        ("mg", {}),
        ("amg", {}),
        ("csardl", {"py": 0, "px": 0}),
        ("csdl", {"lags": 1, "px": 0}),
        ("ccemg", {"bias": "jackknife"}),
        ("ccemg", {"endogenous": ["x1"], "instruments": {"variables": ["z"]}}),
    ],
)
def test_every_mean_group_keeps_the_unit(estimator, options):
    result = fit("y ~ x1 + law", estimator, constant="zero", **options)
    slopes = result.unit_table().query("term == 'law'")["estimate"].to_numpy()
    assert len(slopes) == 14 and (slopes[:3] == 0).all() and slopes[3:].all()
    assert_allclose(result.tidy()["estimate"][1], slopes.mean())


def test_pooled_slopes_keep_a_unit_in_which_a_term_is_constant():
    kept = fit("y ~ x1 + law", "ccep", constant="zero")
    assert_allclose(numbers(kept)[:, 0], numbers(fit("y ~ x1 + law", "ccep", vcov="cluster"))[:, 0])
    assert kept.dataset.sizes["unit"] == 14 and not warned(kept, "pulls the mean")

    frame = with_means(WHOLE, ["y", "x1", "law"]).assign(one=1.0)
    dummies = pd.get_dummies(frame["id"]).to_numpy(dtype=float)
    by_unit = [dummies * frame[[c]].to_numpy() for c in ("law", "one", "m_y", "m_x1", "m_law")]
    slopes = np.linalg.lstsq(np.hstack([frame[["x1"]], *by_unit]), frame["y"], rcond=None)[0]
    mixed = fit("y ~ x1 + law", "ccemg", constant="zero", pooled=["x1"], intercept=True)
    assert_allclose(numbers(mixed)[:, 0], [slopes[0], slopes[1:15].mean(), slopes[15:29].mean()])


def test_the_jackknife_drops_a_unit_whose_term_is_constant_in_one_half_only():
    late = WHOLE["law"].mask((WHOLE["id"] == 7) & (WHOLE["year"] < START + 15), 0)
    result = fit("y ~ law", "ccemg", WHOLE.assign(law=late), constant="zero", bias="jackknife")
    assert warned(result, "in both halves of the jackknife: 7")


# intercept


def test_the_mean_intercept_is_averaged_like_any_other_row():
    own = unit_regressions(WHOLE, "y", ["x1"])
    options = {"effects": "unit", "intercept": True}
    result = fit("y ~ x1", "mg", derived={"sum": "b[x1] + b[Intercept]"}, tests=["wald"], **options)
    assert_allclose(numbers(result), mean_group(own))
    assert_allclose(result.derived()["std_error"], own.sum(axis=1).sem())
    assert row(result, "wald")["df"] == 1
    tested = fit("y ~ x1", "mg", restrictions=["Intercept = 0"], tests=["wald"], **options)
    assert_allclose(row(tested, "wald")["statistic"], (own["one"].mean() / own["one"].sem()) ** 2)

    weighted = fit("y ~ x1", "mg", weights="size", **options)
    assert_allclose(numbers(weighted)[1, 0], np.average(own["one"], weights=own.index % 3 + 1))
    robust = fit("y ~ x1", "mg", unit_mean="robust", **options)
    assert_allclose(numbers(robust)[1, 0], robust_mean(own["one"].to_numpy())[0])


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("vcov", ["iid", "robust", "id", "year"])
def test_the_constant_of_fixed_effects_is_that_of_xtreg(vcov, weights):
    """Stata's manual defines it by least squares on the demeaned data plus the grand means."""
    frame = HOLES.dropna().assign(v=lambda f: f["w"] if weights else 1.0)
    v, data = frame["v"], frame[["y", "x1", "x2"]]
    sums = data.mul(v, axis=0).groupby(frame["id"]).transform("sum")
    data = data - sums.div(v.groupby(frame["id"]).transform("sum"), axis=0) + v @ data / v.sum()
    root = np.sqrt(v.to_numpy())[:, None]
    x, y = np.c_[data[["x1", "x2"]], np.ones(len(v))] * root, data[["y"]].to_numpy() * root
    bread = np.linalg.inv(x.T @ x)
    e = y - x @ (slopes := bread @ x.T @ y)
    groups = frame[vcov].to_numpy() if vcov in frame else np.arange(len(v))
    scores = pd.DataFrame(x * e).groupby(groups).sum().to_numpy()
    matrix = bread * np.mean(e**2) if vcov == "iid" else bread @ scores.T @ scores @ bread
    chosen = {"cluster": vcov} if vcov in frame else {"vcov": vcov}
    result = fit(
        "y ~ x1 + x2", "fe", HOLES, effects="unit", intercept=True, weights=weights, **chosen
    )
    assert_allclose(numbers(result), np.c_[slopes, np.sqrt(np.diag(matrix))])


@pytest.mark.parametrize("estimator", ["bai", "ccep", "iv"])
def test_other_pooled_estimators_have_the_constant_at_the_means(estimator):
    result = fit("y ~ x1 + x2", estimator, intercept=True)
    used = WHOLE[WHOLE["year"] >= START + 2 * (estimator == "iv")]
    (*slopes, constant), errors = numbers(result).T
    assert_allclose(constant, used["y"].mean() - used[["x1", "x2"]].mean() @ slopes)
    assert np.isnan(errors[-1]) and noted(result, "no standard error")
    for table in (defactor.compare([result]), defactor.compare([result], digits=2)):
        assert "Intercept" in str(table) and "()" not in str(table)


@pytest.mark.parametrize(
    ("formula", "estimator", "options"),
    [
        ("y ~ x1", "ccep", {}),
        ("y ~ x1", "awz", {}),
        ("y ~ lag(y) + x1", "fe", {"bias": "bootstrap", "draws": 19}),
    ],
)
def test_an_intercept_without_an_error_gets_only_advice_that_works(formula, estimator, options):
    options = options | {"intercept": True, "derived": {"sum": "b[Intercept] + b[x1]"}}
    result = fit(formula, estimator, **options)
    assert warned(result, "uses Intercept") and not warned(result, "Check its formula")
    try:
        again = fit(formula, estimator, **options | {"vcov": "bootstrap", "draws": 19})
    except DefactorError:
        assert not noted(result, "`vcov: bootstrap` gives one")
    else:
        assert noted(result, "`vcov: bootstrap` gives one") and numbers(again)[-1, 1] > 0


def test_the_bootstrap_draws_the_intercept_too():
    own = unit_regressions(WHOLE, "y", ["x1"])
    rng = np.random.default_rng(0)
    means = [own.iloc[rng.integers(14, size=14)].mean() for _ in range(20)]
    result = fit("y ~ x1", "mg", effects="unit", intercept=True, vcov="bootstrap", draws=20)
    assert_allclose(numbers(result)[:, 1], pd.DataFrame(means).std())


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        ("quantile", {}),
        ("fe", {"effects": "none"}),
        ("mg", {"effects": "time"}),
        ("ccemg", {"bias": "jackknife"}),
    ],
)
def test_models_without_an_intercept(estimator, options):
    with pytest.raises(DefactorError, match="`intercept` is not defined for"):
        fit("y ~ x1", estimator, intercept=True, **options)


@pytest.mark.skipif(not OUTSIDE_DATA.exists(), reason="the paper's data have no licence")
def test_huntington_and_liddle_from_one_config(tmp_path):
    model = {
        "formula": "diff(ly) ~ diff(lcpi) + diff(lenpr) + diff(open) + diff(gov) + diff(iy) "
        "+ lag(ly) + lag(lcpi) + lag(open) + lag(iy)",
        "estimator": "ccemg",
        "averages": ["ly", "lcpi", "lenpr", "open", "gov", "iy"],
        "average_over": "all",
        "py": 0,
        "intercept": True,
        "vary": {"unit_mean": ["plain", "robust"]},
    }
    panel = {"path": str(OUTSIDE_DATA / "ext_energy.csv"), "unit": "country", "time": "year"}
    Folder(tmp_path, {"panels": {"p": panel}, "models": {"m": model}}).create().run()
    plain, robust = (
        defactor.load(tmp_path / f"results/models/m,unit_mean={mean}").tidy()["estimate"]
        for mean in ("plain", "robust")
    )
    assert_printed(plain, "-0.131 -0.022 0.219 -0.296 0.653 -0.353 -0.049 0.088 0.273 0.228")
    assert_printed(robust, "-0.161 -0.023 0.209 -0.149 0.652 -0.348 -0.049 0.044 0.265 0.181")


# The options beside others


def test_the_bootstrap_keeps_the_units_outside_the_sample_in_the_averages():
    options = {"average_over": "all", "sample": "id > 6", "vcov": "bootstrap", "draws": 10}
    result = fit("y ~ x1", "ccemg", **options)
    rng, means = np.random.default_rng(0), []
    for _ in range(10):
        units = [*(7 + rng.integers(8, size=8)), *range(1, 7)]
        drawn = pd.concat(WHOLE[WHOLE["id"] == u].assign(id=j) for j, u in enumerate(units))
        own = unit_regressions(with_means(drawn, ["y", "x1"]), "y", ["x1", "m_y", "m_x1"])
        means.append(own["x1"][:8].mean())
    assert_allclose(numbers(result)[0, 1], np.std(means, ddof=1))


def test_an_intercept_does_not_cost_a_cautious_model_its_correction():
    options = {"formula": "y ~ lag(y) + x1", "estimator": "ccemg", "intercept": True}
    with pytest.raises(DefactorError, match="`defaults: cautious` sets `bias: bootstrap`"):
        fit(defaults="cautious", **options)
    assert_same(fit(defaults="cautious", bias="none", **options), fit(**options))
    assert_same(fit("y ~ x1", "ccemg", defaults="cautious"), fit("y ~ x1", "ccemg"))


@pytest.mark.parametrize(
    ("term", "holds_it"), [("x1:w", True), ("I(x1^2)", True), ("lag(x1)", False), ("w", False)]
)
def test_an_exogenous_term_that_holds_an_endogenous_one_draws_a_warning(term, holds_it):
    result = fit(f"y ~ x1 + {term}", "ccep", endogenous=["x1"], instruments={"variables": ["z"]})
    assert bool(warned(result, "An endogenous term is part of")) == holds_it


def test_a_mean_intercept_under_time_effects_is_said_to_be_near_zero():
    shifted = WHOLE.assign(y=WHOLE["y"] + 100)
    result = fit("y ~ x1", "mg", shifted, intercept=True)
    assert abs(numbers(result)[-1, 0]) < 1 and warned(result, "Set `effects: unit`")
    result = fit("y ~ x1", "mg", shifted, intercept=True, effects="unit")
    assert not warned(result, "Set `effects: unit`")


@pytest.mark.parametrize("style", [{}, {"digits": 2}])
def test_a_table_has_the_intercept_after_every_slope_and_tells_definitions_apart(style):
    first = fit("y ~ v", "fe", define={"v": "x1"}, intercept=True)
    second = fit("y ~ v + wide", "fe", define={"v": "z", "wide": "x2"})
    text = " ".join(str(defactor.compare({"a": first, "b": second}, **style)).split())
    assert text.index("wide") < text.index("Intercept")
    assert ("v is x1 in (1); z in (2)." if style else "v is x1 in a; z in b.") in text
    long_run = fit("y ~ x1", "csardl", intercept=True)
    text = str(defactor.compare([first, long_run], **style))
    assert "Derived" not in text and "v is" not in text


def test_a_config_may_choose_these_rows_and_draws_no_curve_of_the_intercept(tmp_path):
    config = {
        "panels": {"p": {"path": "p.csv", "unit": "id", "time": "year"}},
        "models": {
            "ecm": {"formula": "y ~ x1", "estimator": "pmg", "short_run": ["z"], "intercept": True},
            "grid": {
                "estimator": "fe",
                "intercept": True,
                "vary": {"formula": {"a": "y ~ x1", "b": "y ~ x2"}},
            },
        },
        "tables": {"t": {"models": ["ecm"], "terms": ["z", "Intercept"]}},
    }
    Folder(tmp_path, config).create(WHOLE).run()
    table = (tmp_path / "results/tables/t.tex").read_text()
    assert "Intercept" in table and "adjustment" not in table
    curves = (tmp_path / "results/grids").rglob("*.svg")
    assert len(list(curves)) == 2

"""Implied responses, against check values and against simulating the fitted equation by loops."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import (
    OUTSIDE_DATA,
    TEST_DATA,
    assert_printed,
    autoregressive,
    cigar,
    fit,
    slopes,
    warned,
)
from studies import Folder, succeeded

import defactor
from defactor import DefactorError, DefactorWarning

ARDL = "y ~ x + lag(x) + lag(y, 1:2)"
FE = {"estimator": "fe", "effects": "unit", "tests": []}
MG = {"estimator": "mg", "effects": "unit", "tests": []}
LONG_RUN = {"estimator": "csardl", "averages": "none", "tests": []}
LAST = 5


def outside(name, unit, formula, **options):
    if not (path := OUTSIDE_DATA / f"ext_{name}.csv").exists():
        pytest.skip(f"{path.name} is not here")
    return defactor.fit(pd.read_csv(path), formula, unit=unit, time="year", tests=[], **options)


def path_of(result, term="x", kind="cumulative", last=LAST):
    table = result.responses(last).query("term == @term and kind == @kind")
    return table[["estimate", "std_error"]].to_numpy().T


def simulated(b):
    """The outcome of ARDL after x rises from 0 to 1 for good."""
    y = [0.0, 0.0]
    for h in range(LAST + 1):
        y.append(b[0] + b[1] * (h > 0) + b[2] * y[-1] + b[3] * y[-2])
    return np.array(y[2:])


def derivative(function, at):
    steps = 1e-6 * np.eye(len(at))
    return np.array([(function(at + step) - function(at - step)) / 2e-6 for step in steps]).T


def by_delta_method(result):
    jacobian = derivative(simulated, slopes(result)[:4])
    errors = np.sqrt(np.diag(jacobian @ result.dataset["vcov"].values @ jacobian.T))
    return simulated(slopes(result)), errors


def mean_and_error(values):
    return np.array([values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))])


def test_democracy_after_25_years():
    options = {"estimator": "fe", "small_sample": True}
    result = outside("democracy", "country", "y ~ dem + lag(y, 1:4)", **options)
    assert_printed(path_of(result, "dem", last=24)[:, -1], "16.89525 5.29681")


@pytest.mark.parametrize(
    ("estimator", "printed"), [("csardl", ".829922 .029702"), ("pmg", ".748215 .037970")]
)
def test_consumption_after_five_years(estimator, printed):
    result = outside("jasa2", "nation", "c ~ pi + y", estimator=estimator, averages="none")
    assert_printed(path_of(result, "y")[:, -1], printed)


def test_dynamic_ols_needs_only_a_formula():
    def slope(y, x, first, effects):
        formula = f"{y} ~ {x} + lag(diff({x}), {first}:2) + lead(diff({x}), 1:2)"
        return slopes(outside("feer", "country", formula, estimator="fe", effects=effects))[0]

    assert_printed(slope("logreer", "logfeer", 0, "unit"), ".4036200")
    assert_printed(slope("logreer", "logfeer", 1, "mean"), ".6773011")  # as xtdolshm prints
    assert_printed(slope("logfeer", "logreer", 1, "mean"), ".8200307")


@pytest.mark.parametrize(
    "options",
    [
        FE,
        FE | {"vcov": "bootstrap", "draws": 19, "intercept": True},
        FE | {"vcov": "jackknife", "weights": "pop"},
        FE | {"defaults": "cautious", "draws": 19},
        MG | {"bias": "bootstrap", "draws": 19},
        {"estimator": "ccep", "bias": "jackknife", "py": 1, "tests": []},
    ],
)
def test_pooled_and_bootstrapped_fits_use_the_delta_method(options):
    result = fit(cigar(), ARDL, responses=LAST, **options)
    assert_allclose(path_of(result), by_delta_method(result), rtol=1e-6)
    assert_allclose(path_of(result, kind="impulse")[0].cumsum(), path_of(result)[0])
    pd.testing.assert_frame_equal(result.responses(), result.responses(LAST))
    table, first = result.responses(), result.tidy().iloc[0]
    assert_allclose(table.iloc[0, 3:].astype(float), first[table.columns[3:]].astype(float))


@pytest.mark.parametrize(
    ("formula", "term", "options"),
    [
        ("y ~ x + xlag + ylag + ylag2", "x", FE),
        ("diff(y) ~ lag(y) + x + diff(x) + lag(diff(y))", "x", FE),
        ("diff(y) ~ lag(y) + lag(x) + diff(x) + lag(diff(y))", "lag(x)", FE),
        ("v ~ p + lag(p) + lag(v, 1:2)", "p", FE | {"define": {"v": "log(sales)", "p": "x"}}),
        ("y ~ x", "x", LONG_RUN | {"lags": [2, 1], "pooled": "all", "vcov": "cluster"}),
    ],
)
def test_every_form_of_a_model_has_the_same_responses(formula, term, options):
    expected = by_delta_method(fit(cigar(), ARDL, **FE))
    found = path_of(fit(cigar(), formula, **options), term)
    assert_allclose(found[0], expected[0], rtol=1e-6)
    assert_allclose(found[1], expected[1], rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (ARDL, MG),
        ("y ~ x", LONG_RUN | {"lags": [2, 1]}),
        ("y ~ x", LONG_RUN | {"lags": [2, 0], "short_run": ["dx"]}),
    ],
)
def test_a_mean_group_averages_the_units_own_paths(formula, options):
    paths = []
    for _, rows in cigar().dropna(subset="ylag2").groupby("id"):
        columns = rows[["x", "xlag", "ylag", "ylag2"]].assign(one=1)
        paths.append(simulated(np.linalg.lstsq(columns, rows["y"], rcond=None)[0]))
    found = path_of(fit(cigar(), formula, **options))
    assert_allclose(found, mean_and_error(np.array(paths)), rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        MG | {"unit_mean": "robust"},
        MG | {"weights": "size", "cluster": "region"},
        MG | {"constant": "zero"},
        {"estimator": "ccemg", "bias": "jackknife", "py": 1, "weights": "size", "tests": []},
        {"estimator": "ccemg", "bias": "recursive", "tests": []},
        {"estimator": "ccemg", "pooled": ["x"], "tests": []},
        {"estimator": "amg", "tests": []},
        {"estimator": "ivmg", "tests": []},
        {"estimator": "bai", "factors": 1, "tests": []},
    ],
)
def test_the_first_response_is_the_row_of_the_slope(options):
    frame = cigar().assign(size=lambda f: 1 + f["id"] % 4, region=lambda f: f["id"] % 9)
    frame["x"] = frame["x"].mask((frame["id"] == 1) & ("constant" in options), 0.0)
    result = fit(frame, "y ~ x + z + lag(y)", responses=2, **options)
    table = result.responses(2)
    columns = table.columns[3:]
    assert_allclose(table[columns].iloc[0], result.tidy()[columns].iloc[0], rtol=1e-7)
    pd.testing.assert_frame_equal(table, result.responses())


def test_a_pooled_long_run_adds_its_variance():
    result = fit(cigar(), "y ~ x", estimator="pmg", tests=[])
    own = result.unit_table().pivot(index="unit", columns="term", values="estimate")

    def paths(theta):
        pairs = zip(own["adjustment"], own["diff(x)"], strict=True)
        return np.array([simulated([d - phi * theta[0], -d, 1 + phi, 0]) for phi, d in pairs])

    theta, error = result.tidy().loc[0, ["estimate", "std_error"]]
    mean, spread = mean_and_error(paths([theta]))
    slope = derivative(lambda at: paths(at).mean(axis=0), np.array([theta]))[:, 0]
    assert_allclose(path_of(result), [mean, np.hypot(spread, slope * error)], rtol=1e-6)


def test_chosen_lags_give_the_responses_of_those_lags():
    chosen = fit(cigar(), "y ~ x", lags="aic", responses=3, **LONG_RUN)
    typed = fit(cigar(), "y ~ x", lags=chosen.dataset["chosen_lags"].values.tolist(), **LONG_RUN)
    pd.testing.assert_frame_equal(chosen.responses(), typed.responses(3))


def test_unstable_units_and_terms_without_a_response_are_named():
    frame = autoregressive()
    frame["y"] += (frame["id"] == 7) * 1.5 ** (frame["year"] - 1995)
    result = fit(frame, "y ~ x1 + diff(x2) + lag(y)", responses=3, **MG)
    unstable = result.unit_table().query("term == 'lag(y)' and abs(estimate) >= 1")["unit"].tolist()
    named = f"root of 1 or more in {', '.join(map(str, unstable))}, so"
    assert 7 in unstable
    assert warned(result, named)
    assert warned(result, "no response to diff(x2)")
    with pytest.warns(DefactorWarning, match=named):
        result.responses(2)
    with pytest.raises(DefactorError, match="explode"):
        result.responses(1000)


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("y ~ x + lag(x)", FE, "no lag of the outcome"),
        ("y ~ x", {"estimator": "csdl"}, "no lag of the outcome"),
        ("y ~ x + lag(y) + lag(y):z", FE, "plain lags"),
        ("y ~ diff(x) + lag(y)", FE, "no regressor has a long-run effect"),
        ("y ~ x + lead(x) + lag(y)", FE, "is a lead"),
        ("y ~ x", LONG_RUN | {"short_run": ["lead(diff(x))"]}, "is a lead"),
        (ARDL, MG | {"vcov": "jackknife"}, "Remove `vcov`"),
        (ARDL, {"estimator": "quantile"}, "no linear model"),
    ],
)
def test_refusals(formula, options, cause):
    with pytest.raises(DefactorError, match=cause):
        fit(cigar(), formula, responses=3, **options)


@pytest.mark.parametrize("define", [{"f": "lead(x)"}, {"f": "2 * ahead", "ahead": "lead(x)"}])
def test_a_lead_is_refused_under_a_defined_name(define):
    formula = "y ~ x + f + lag(y)"
    with pytest.raises(DefactorError, match="f is a lead"):
        fit(cigar(), formula, define=define, responses=3, **FE)
    with pytest.raises(DefactorError, match="f is a lead"):
        fit(cigar(), formula, define=define, **FE).responses(3)


@pytest.mark.parametrize(
    "short_run",
    [
        ["I(100 * diff(x))", "I(-lag(diff(x)) / 2)", "diff(z)"],
        ["diff(diff(x))", "I(x - lag(x, 2))", "I(diff(x) - diff(z))"],
    ],
)
def test_multiples_and_sums_of_changes_count_towards_the_regressors(short_run):
    ardl = LONG_RUN | {"pooled": "all"}
    plain = fit(cigar(), "y ~ x + z", lags=[1, 2, 1], **ardl)
    respelled = fit(cigar(), "y ~ x + z", lags=[1, 0, 0], short_run=short_run, **ardl)
    pd.testing.assert_frame_equal(respelled.responses(3), plain.responses(3), rtol=1e-7)


def test_a_result_without_its_lag_polynomials_is_to_be_fitted_again():
    stored = defactor.load(TEST_DATA / "format1" / "results" / "models" / "iv")
    with pytest.raises(DefactorError, match=r"an earlier release .* Fit it again"):
        stored.responses(3)


def test_a_run_writes_and_owns_the_table_and_the_figure(tmp_path):
    study = Folder(tmp_path)
    model = {"formula": "y ~ x1 + lag(y)", "cluster": "region", **MG}
    study.config["models"] = {"a": model | {"responses": 3}}
    frame = autoregressive(12, 12).assign(region=lambda f: f["id"] % 6)
    study.create(frame).run()
    table, expected = pd.read_csv(study.results / "responses.csv"), fit(frame, **model).responses(3)
    assert table.pop("model").unique().tolist() == ["a"]
    pd.testing.assert_frame_equal(table, expected, check_dtype=False)
    loaded = defactor.load(study.results / "models" / "a")
    pd.testing.assert_frame_equal(loaded.responses(3), expected)
    drawn = loaded.plot("responses").axes[0].lines[-1].get_ydata()
    assert_allclose(drawn, expected["estimate"][4:])
    files = [study.results / name for name in ("responses.csv", "figures/a/responses.pdf")]
    assert all(path.exists() for path in files)
    succeeded(study.command("audit"))
    study.config["models"] = {"a": model}
    assert "models/a/estimate.nc" not in study.save().computes()
    assert not any(path.exists() for path in files)

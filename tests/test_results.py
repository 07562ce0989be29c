"""`derived`, `glance`, `augment` and `unit_table`, from `fit` and from `load`."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from conformance.declared import model, traits
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from panels import ESTIMATORS, TEST_DATA, arrays, autoregressive, faint, fit, noted, slopes, warned
from scipy import stats
from studies import Folder

import defactor
from defactor import DefactorError, DefactorWarning

FRAME = faint(14, 16)
DYNAMIC = fit(autoregressive(), "y ~ lag(y) + x1", estimator="fe", small_sample=True, level=0.9)


@pytest.mark.parametrize(
    ("source", "function"),
    [
        ("b[x1] / (1 - b[lag(y)])", lambda rho, b: b / (1 - rho)),
        ("b[x1] * (1 - b[lag(y, 1)]**25)", lambda rho, b: b * (1 - rho**25)),
        ("log(0.5) / log(b[lag(y)])", lambda rho, b: np.log(0.5) / np.log(rho)),
        ("exp(-_b[x1]) + sqrt(b[ lag(y) ])", lambda rho, b: np.exp(-b) + np.sqrt(rho)),
        ("b[lag(y)] ^ b[x1] + (-b[x1])**2", lambda rho, b: rho**b + b**2),
    ],
)
def test_derived_quantities_have_delta_method_errors(source, function):
    b, found = slopes(DYNAMIC), DYNAMIC.derived({"it": source})
    gradient = np.array([function(*(b + 1e-20j * axis)).imag * 1e20 for axis in np.eye(2)])
    value, error = function(*b), np.sqrt(gradient @ DYNAMIC.dataset["vcov"].values @ gradient)
    reach, p_value = stats.t.ppf(0.95, 29) * error, 2 * stats.t.sf(abs(value / error), 29)
    assert list(found.columns) == list(DYNAMIC.tidy().columns)
    expected = [value, error, value / error, p_value, value - reach, value + reach, value]
    assert_allclose(found.iloc[0, 2:].astype(float), expected)


def test_the_option_gives_rows_in_its_order_for_each_quantile():
    derived = {"sum": "b[x1] + b[x2]", "first": "b[x1]"}
    result = fit(FRAME, estimator="quantile", quantiles=[0.4, 0.6], derived=derived)
    found, tidy = result.derived(), result.tidy()
    assert found["term"].tolist() == ["sum", "sum", "first", "first"]
    assert_allclose(found.iloc[2:, 1:], tidy.iloc[:2, 1:])
    assert_allclose(found["uncorrected"][:2], tidy.groupby("quantile")["uncorrected"].sum())
    assert noted(result, "Derived quantities")
    assert "sum" in defactor.compare([result]).to_frame().index
    assert DYNAMIC.derived().empty


def test_an_undefined_quantity_is_warned_of():
    result = fit(FRAME, estimator="fe", derived={"odd": "log(-1 - b[x1]**2)"})
    assert warned(result, "odd is undefined")
    assert result.derived().iloc[0, 1:].isna().all()
    with pytest.warns(DefactorWarning, match="does not move"):
        result.derived({"flat": "b[x1] - b[x1]"})


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("b[x11]", "'x11' is not a term. Did you mean 'x1'"),
        ("x1 + b[x1]", "holds something else"),
        ("b[x1] > 0", "holds something else"),
        ("lag(b[x1])", "holds something else"),
        ("2 + 2", "no slope"),
        ("b[x1", "is not a term"),
        ("__import__('os') + b[x1]", "not well formed"),
    ],
)
def test_a_bad_quantity(source, message):
    with pytest.raises(DefactorError, match=message):
        DYNAMIC.derived({"it": source})


@given(
    st.lists(st.sampled_from([*"()[]+-*/^`'\" 1.\0", "b[", "b[x1]", "log(", "lag(y)"]), max_size=9)
)
def test_any_text_gives_a_row_or_a_refusal(pieces):
    try:
        assert len(DYNAMIC.derived({"it": "".join(["b[x1]", *pieces])})) == 1
    except DefactorError as refusal:
        assert "derived" in str(refusal)


def test_glance():
    frame = faint(gaps=0.15)
    y, x = frame["y"], pd.get_dummies(frame[["id", "year"]].astype(str)).astype(float)
    within = np.sum((y - x @ np.linalg.lstsq(x, y)[0]) ** 2)
    x = x.join(frame[["x1", "x2"]])
    ssr, n, lengths = (
        np.sum((y - x @ np.linalg.lstsq(x, y)[0]) ** 2),
        len(y),
        frame.groupby("id").size(),
    )
    r2, spare = 1 - ssr / np.sum((y - y.mean()) ** 2), n - 2 - 14 - 9
    expected = {
        **{"nobs": n, "n_units": 14, "n_periods": 10},
        **{
            "t_min": lengths.min(),
            "t_mean": lengths.mean(),
            "t_max": lengths.max(),
            "n_factors": 0,
        },
        **{"r2": r2, "adj_r2": 1 - (1 - r2) * (n - 1) / spare, "r2_within": 1 - ssr / within},
        "rmse": np.sqrt(ssr / spare),
    }
    pd.testing.assert_frame_equal(fit(frame, estimator="fe").glance(), pd.DataFrame([expected]))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_augment_keeps_the_frame_and_splits_the_outcome(estimator):
    frame = FRAME.sample(frac=1, random_state=0).astype({"id": "int16"}).set_axis([7] * len(FRAME))
    result = fit(frame, "y ~ lag(x1) + x2", **model(estimator, tests=[]))
    found = result.augment(frame, quantile=result.options.get("quantiles", [None])[0])
    pd.testing.assert_frame_equal(found[frame.columns], frame)
    used = found[found["in_sample"]]
    assert len(used) == result.glance()["nobs"][0] == result.dataset["n_obs"]
    assert found.query("year == 2000")[["fitted", "residual"]].isna().all(axis=None)
    assert_allclose(used["fitted"] + used["residual"], used["y"])
    if traits(estimator).target != "quantiles":
        total = np.sum(
            (used["fitted"] + used["residual"] - (used["fitted"] + used["residual"]).mean()) ** 2
        )
        assert_allclose(1 - np.sum(used["residual"] ** 2) / total, result.glance()["r2"])


def test_residuals_are_at_the_corrected_slopes():
    result = fit(FRAME, factors=2)
    y, x = (
        a - a.mean(axis=0) - a.mean(axis=1, keepdims=True) + a.mean(axis=(0, 1))
        for a in arrays(FRAME)
    )
    common = result.dataset["loadings"].values @ result.dataset["factors"].values.T
    assert_allclose(
        result.augment(FRAME)["residual"], (y - x @ slopes(result) - common).ravel(), atol=1e-10
    )


def test_a_quantiles_residuals_have_that_share_below_zero():
    frame = faint(14, 60)
    result = fit(frame, estimator="quantile", quantiles=[0.2, 0.7], tests=[])
    for tau in (0.2, 0.7):
        residuals = result.augment(frame, quantile=tau)["residual"]
        assert (residuals < -1e-6).mean() <= tau <= (residuals < 1e-6).mean()
    with pytest.raises(DefactorError, match=r"`quantile`: 0\.2, 0\.7"):
        result.augment(frame)


def test_augment_takes_any_rows_and_any_calendar():
    frame = FRAME.assign(
        id="firm " + FRAME["id"].astype(str),
        quarter=FRAME["year"] % 4 + 1,
        year=FRAME["year"] // 4 + 1500,
    )
    result = fit(frame, estimator="fe", time=["year", "quarter"])
    expected = fit(FRAME, estimator="fe").augment(FRAME)["residual"]
    assert_allclose(result.augment(frame)["residual"], expected)
    some = pd.concat([frame.iloc[[40, 3, 3]], frame.iloc[:2].assign(id=[None, "stranger"])])
    assert_allclose(result.augment(some)["residual"], [*expected[[40, 3, 3]], np.nan, np.nan])


def test_rows_that_where_dropped_are_not_in_the_sample():
    both = pd.concat([FRAME.assign(sex="T"), FRAME.assign(sex="F", y=0.0)])
    found = fit(both, estimator="fe", where={"sex": "T"}).augment(both)
    assert found["in_sample"].tolist() == (both["sex"] == "T").tolist()


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME.drop(columns="id"), "names no column: 'id'"),
        (FRAME.assign(fitted=1), "has fitted already"),
        ([1], "data frame"),
    ],
)
def test_augment_refuses(frame, message):
    with pytest.raises(DefactorError, match=message):
        fit(FRAME, estimator="fe").augment(frame)


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, lambda f: pl.from_pandas(f).lazy(), pa.Table.from_pandas]
)
def test_other_libraries_frames(convert):
    frame = FRAME.assign(
        side=np.where(FRAME["x2"] > 0, "up", "down"), x1=FRAME["x1"].mask(FRAME.index == 5)
    )
    other, expected = convert(frame), fit(frame, "y ~ x1 + side", estimator="fe")
    result = fit(other, "y ~ x1 + side", estimator="fe")
    pd.testing.assert_frame_equal(result.tidy(), expected.tidy())
    found = result.augment(other)
    assert type(found) is type(other)
    found = found.collect() if isinstance(found, pl.LazyFrame) else found
    pd.testing.assert_frame_equal(found.to_pandas(), expected.augment(frame))


@pytest.mark.parametrize(
    ("estimator", "effects"), [("mg", "unit"), ("mg", "twoway"), ("ccemg", "unit")]
)
def test_the_unit_table_is_each_units_own_regression(estimator, effects):
    frame = faint(14, 16, gaps=0.1 * (effects == "unit"))
    table = fit(frame, estimator=estimator, effects=effects, observed_factors="year").unit_table()
    assert table["unit"].tolist() == np.repeat(np.arange(1, 15), 4).tolist()
    assert table["term"].tolist()[:4] == ["x1", "x2", "intercept", "year"]
    means = frame.groupby("year")[["y", "x1", "x2"]].transform("mean")
    own = (frame[means.columns] - means * (effects == "twoway")).assign(one=1, year=frame["year"])
    own = own.join(means.add_suffix("_bar")) if estimator == "ccemg" else own
    for unit, rows in own.groupby(frame["id"]):
        solver = np.linalg.pinv(x := rows.drop(columns="y").to_numpy())
        b = solver @ rows["y"]
        variance = (solver**2).sum(axis=1) * np.sum((rows["y"] - x @ b) ** 2) / (len(x) - len(b))
        found = table[table["unit"] == unit]
        assert_allclose(found[["estimate", "std_error"]].T, [b[:4], np.sqrt(variance[:4])], 1e-6)


def test_the_unit_table_of_instrumental_variables():
    options = {"effects": "unit", "regressor_factors": 0, "instrument_lags": 0}
    result = fit(FRAME, "y ~ x1", estimator="ivmg", instruments={"variables": "x2"}, **options)
    rows = FRAME.query("id == 2")
    y, x, z = (rows[name] - rows[name].mean() for name in ("y", "x1", "x2"))
    b = z @ y / (z @ x)
    error = np.sqrt(np.sum((y - b * x) ** 2) / 14 * (z @ z)) / abs(z @ x)
    expected = [[b, error], [rows["y"].mean() - b * rows["x1"].mean(), np.nan]]
    assert_allclose(result.unit_table().query("unit == 2").iloc[:, 2:], expected)


def test_ids_that_are_no_plain_numbers_stay_text():
    assert (
        fit(FRAME.assign(id="0" + FRAME["id"].astype(str)), estimator="mg").unit_table()["unit"][0]
        == "01"
    )
    with pytest.raises(DefactorError, match="no slopes for each unit"):
        fit(FRAME, estimator="fe").unit_table()


def test_a_study_stores_them_all(tmp_path):
    frame = FRAME.assign(region=np.array(["a", "b", "c", "d"])[FRAME["id"] % 4], w=FRAME["id"])
    models = {
        "a": {
            "formula": "y ~ x1 + x2 + region",
            "estimator": "mg",
            "weights": "w",
            "cluster": "region",
            "derived": {"=sum": "b[x1] + b[x2]"},
        },
        "b": {"formula": "y ~ 1", "estimator": "fe", "sample": "region != 'a'"},
    }
    panels = {"p": {"path": "p.csv", "unit": "id", "time": "year"}}
    study = Folder(tmp_path, {"panels": panels, "models": models}).create(frame)
    study.run("--cores", 1)
    direct, stored = (
        fit(tmp_path / "p.csv", **models["a"]),
        defactor.load(study.results / "models/a"),
    )
    for method in ("tidy", "derived", "glance", "unit_table"):
        pd.testing.assert_frame_equal(getattr(stored, method)(), getattr(direct, method)())
    pd.testing.assert_frame_equal(stored.augment(frame), direct.augment(frame))
    derived, glance = (pd.read_csv(study.results / f"{name}.csv") for name in ("derived", "glance"))
    assert derived[["model", "term"]].to_numpy().tolist() == [["a", "'=sum"]]
    assert_allclose(derived["std_error"], direct.derived()["std_error"])
    assert glance["nobs"].tolist() == [224, 176]
    assert_allclose(glance.iloc[0, 1:].astype(float), direct.glance().iloc[0])
    for name in ("report.html", "summary.txt", "table.tex"):
        assert "=sum" in (study.results / name).read_text(encoding="utf-8")
    assert not list(study.results.rglob("faults*"))
    assert study.command("audit", "--recompute").status == 0


@pytest.mark.parametrize("name", ["bai", "ccemg", "iv", "quantile", "sieve"])
def test_results_of_the_first_release_have_them_too(name):
    stored = defactor.load(TEST_DATA / "format1/results/models" / name)
    frame, first = pd.read_csv(TEST_DATA / "format1/panel.csv"), stored.tidy().iloc[0]
    found = stored.augment(frame, quantile=first["quantile"] if name == "quantile" else None)
    assert found["in_sample"].sum() == stored.glance()["nobs"][0] == stored.dataset["n_obs"]
    assert_allclose(
        stored.derived({"it": f"2 * b[{first['term']}]"})["std_error"][0], 2 * first["std_error"]
    )
    if name == "ccemg":
        own = stored.unit_table().query("term == @first.term")
        assert_allclose(own["estimate"].mean(), first["estimate"])


@pytest.mark.parametrize("estimator", ["quantile", "ccep", "fe", "bai"])
def test_a_fits_options_give_the_same_fit_again(estimator):
    first = fit(FRAME, estimator=estimator)
    again = fit(FRAME, **first.options)
    pd.testing.assert_frame_equal(again.tidy(), first.tidy())
    pd.testing.assert_frame_equal(again.tests(), first.tests())


def test_stored_results_keep_the_options_that_their_release_fixed():
    """The values are those that each release's own `options` gave."""
    first = defactor.load(TEST_DATA / "format1/results/models/ccemg").options
    assert (first["factors"], first["effects"]) == (0, "unit")
    later = defactor.load(TEST_DATA / "release_0_3/stored/results/models/dynamic").options
    assert (later["factors"], later["bias"]) == (0, "none")

"""`pretests` as an option, as a function and as a stage, with the values of cd and the exponent."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from panels import FORMULAS, fit, fit_real, invented, real
from scipy import stats
from studies import Folder

import defactor
from defactor import DefactorError, DefactorWarning
from defactor.artifact import warnings_of
from defactor.diagnostics import cips

COLUMNS = ["term", "transform", "test", "statistic", "p_value", "note"]
ALL = ["cd", "exponent", "cips", "panic"]
FRAME = invented(14, 20)


def pretests(frame=FRAME, terms="y", **options):
    return defactor.pretests(frame, terms, unit="id", time="year", **options)


# CD of y and of its change, and the mean correlation, from plm; then ours: robust CD, and the
# exponent of the change with its standard error.
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("cigar", [101.519227, 49.201525, 0.576126, 27.349792, 0.974120, 0.023252]),
        ("pwt", [157.797338, 29.384745, 0.317346, 32.314694, 0.817921, 0.026332]),
        ("pwt_unbalanced", [255.324213, 46.455249, 0.364653, 52.878756, 0.870489, 0.014761]),
    ],
)
def test_cd_and_the_exponent_of_the_outcome(name, expected):
    result = fit_real(name, estimator="fe", tests=[], pretests=["cd", "exponent"])
    table, data = result.pretests(), result.dataset
    found = [
        *table["statistic"][[0, 2]],
        data["pretest_cd_mean_correlation"][0],
        data["pretest_cd_robust"][0],
        table["statistic"][3],
        data["pretest_exponent_std_error"][3],
    ]
    assert_allclose(found, expected, 0, 1e-5)
    assert ["read only the difference" in table["note"][j] for j in (1, 3)] == [True, False]
    line = next(line for line in result.summary().splitlines() if line.startswith("differences"))
    assert f"{expected[1]:.2f} [<0.001]" in line
    assert line.endswith(f"{expected[4]:.3f} ({expected[5]:.3f})")
    unit, y = "state" if name == "cigar" else "isocode", FORMULAS[name].partition(" ~")[0]
    robust = defactor.pretests(real(name), y, unit, "year", "cd", cd_form="robust")
    assert_allclose(robust["statistic"][0], expected[3], 0, 1e-5)


def test_the_function_gives_a_models_table_whatever_the_order_of_the_rows():
    frame = FRAME.assign(x2=FRAME["x2"].drop([0, 25]))
    options = {"draws": 19, "test_lags": [0, 1], "sample": "year > 2000", "exclude_units": 3}
    table = fit(frame, estimator="fe", pretests=ALL, seed=3, **options).pretests()
    assert list(table) == COLUMNS and table["statistic"].notna().all()
    assert table["test"][:6].tolist() == ["cd", "exponent", "cips", "cips", "panic", "panic"]
    assert table["transform"][:12].tolist() == ["level"] * 6 + ["difference"] * 6
    assert table["term"].unique().tolist() == ["y", "x1", "x2"]
    with pytest.warns(DefactorWarning, match="lost to missing values"):
        alone = pretests(frame.sample(frac=1, random_state=0), ["y", "x1 + x2"], seed=3, **options)
    pd.testing.assert_frame_equal(alone, table)
    assert not pretests(frame, ["y", "x1", "x2"], seed=4, **options).equals(table)


def test_a_model_without_pretests_has_an_empty_table():
    table = fit(FRAME, estimator="fe", pretests=[]).pretests()
    assert list(table) == COLUMNS and table.empty


@pytest.mark.parametrize(
    ("upper", "lower"), [("trend", "intercept"), ("intercept", "none"), ("none", "none")]
)
def test_a_difference_has_one_deterministic_term_fewer(upper, lower):
    options = {"tests": ["cips", "panic"], "draws": 9, "test_lags": 1}
    changes = pretests(deterministic=upper, **options).query("transform == 'difference'")
    levels = pretests(terms="diff(y)", deterministic=lower, **options)[:2]
    assert_allclose(changes[["statistic", "p_value"]], levels[["statistic", "p_value"]])


def test_one_null_serves_every_term(monkeypatch):
    calls, simulate = [], cips.simulate
    monkeypatch.setattr(cips, "simulate", lambda *args: calls.append(1) or simulate(*args))
    for _ in range(2):
        pretests(terms=["y", "x1", "x2"], tests="cips", draws=9)
    assert len(calls) == 4  # levels and differences, in each call


def test_terms_that_cannot_be_tested_say_why():
    frame = FRAME.eval("size = id / 3\nkind = (x1 > 0) * 1\nage = id * year")
    options = {"estimator": "fe", "effects": "none", "pretests": ["cd", "cips"], "draws": 9}
    result = fit(frame, "y ~ year + size + C(kind) + age", **options)
    notes = result.pretests().set_index(["term", "transform", "test"])["note"].sort_index()
    assert (notes["year"] == "Skipped: it is common to all units.").all()
    assert (notes["size", "level"] == "Skipped: it is constant in every unit.").all()
    assert notes.filter(like="kind").str.contains("dummy for a level").all()
    assert "Does not apply." in notes["age", "level", "cips"]
    assert "Pre-tests of year, diff(year)" in result.summary()


def test_a_pretests_warning_is_given_once_with_its_kind_and_terms():
    result = fit(FRAME, "y ~ x1", estimator="fe", pretests=["cips"], test_lags=[0, 1], draws=9)
    warnings = warnings_of(result._fitted["pretests"])
    (warning,) = [each for each in warnings if each.kind == "too_few_draws"]
    assert warning.terms == ("y", "x1")
    assert warning.text.startswith("Pre-tests of y, diff(y), x1, diff(x1): With 9 `draws`")


@pytest.mark.parametrize("shape", [(1, 5), (2, 2), (12, 1), (12, 3), (12, 7), (9, 30)])
def test_a_tiny_panel_gives_numbers_or_reasons(shape):
    table = pretests(invented(*shape), draws=9, frequency="integer")
    reasons = table["note"].str.contains("Does not apply|Skipped")
    assert (table["statistic"].isna() == reasons).all()
    assert reasons[table["test"] == "cips"].all()


def test_with_fewer_than_two_loadings_the_exponent_is_at_most_a_half():
    counts = set()
    for seed in range(6):
        y = np.random.default_rng(seed).normal(size=(30, 30))
        means = stats.zscore(y, axis=1).mean(axis=0)
        rho = np.sort(abs(np.corrcoef(y, means)[-1, :-1]))[::-1]
        passes = rho * np.sqrt(28 / (1 - rho**2)) >= stats.norm.isf(0.05 / np.arange(30, 0, -1))
        counts.add(count := passes.argmin())
        frame = invented(30, 30).assign(y=y.ravel())
        result = fit(frame, "y ~ 1", estimator="fe", tests=[], pretests="exponent")
        assert result.dataset["pretest_exponent_units"][0] == count
        assert ("at most 1/2" in result.pretests()["note"][0]) == (count < 2)
        assert count >= 2 or "≤ 0.5" in result.summary()
    assert min(counts) < 2 <= max(counts)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tests": "cdw"}, "belongs under a model's `tests`. The pre-tests are cd, cips, exponent"),
        ({"tests": "xtcips"}, r"Use `pretests: \[cips\]`"),
        ({"tests": []}, "tests: .*at least 1"),
        ({"tests": "cd", "draws": 9}, "`draws` has no effect on these pre-tests"),
        ({"estimator": "fe"}, "`estimator` has no effect"),
        ({"test_lag": 1}, "Did you mean 'test_lags'"),
        ({"terms": "x9"}, "x9"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(DefactorError, match=message):
        pretests(**options)


def test_a_study_stores_them_and_redoes_them_only_for_the_design(tmp_path):
    options = {"formula": "y ~ x1", "estimator": "fe", "pretests": ALL, "draws": 19}
    panels = {"p": {"path": "p.csv", "unit": "id", "time": "year"}}
    models = {"a": options, "b": {"formula": "y ~ x1", "estimator": "mg"}}
    study = Folder(tmp_path, {"panels": panels, "models": models}).create(FRAME)
    assert {name for name in study.run() if "pretests.nc" in name} == {"models/a/pretests.nc"}
    direct, stored = fit(tmp_path / "p.csv", **options), defactor.load(study.results / "models/a")
    assert stored.pretests().equals(direct.pretests()) and stored.summary() == direct.summary()
    xr.testing.assert_allclose(stored.dataset, direct.dataset)
    exported = pd.read_csv(study.results / "pretests.csv")
    assert (exported.pop("model") == "a").all()
    pd.testing.assert_frame_equal(exported, direct.pretests())
    page = (study.results / "report.html").read_text(encoding="utf-8")
    statistic, p_value = exported.query("test == 'cips'")[["statistic", "p_value"]].iloc[0]
    assert f"<td>−{-statistic:.2f} [{p_value:.3f}]</td>" in page

    rerun = study.set("a", estimator="csdl", lags=2, averages=["x1"], level=0.9).run()
    assert "models/a/design.nc" in rerun and "models/a/pretests.nc" not in rerun
    rerun = study.set("a", deterministic="none").run()
    assert {name for name in rerun if name.endswith(".nc")} == {"models/a/pretests.nc"}
    assert study.command("audit", "--recompute").status == 0

    # As if a run had been cut short before it reached the pre-tests.
    old = {path: path.read_bytes() for path in study.results.glob("models/a/pretests.*")}
    assert "models/a/pretests.nc" in study.set("a", exclude_units=[3]).run()
    for path, content in old.items():
        path.write_bytes(content)
    with pytest.raises(DefactorError, match=r"pretests\.nc was made for other data or terms"):
        defactor.load(study.results / "models/a")


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "csardl", "averages": "none", "lags": 2},
        {"estimator": "ccep", "instruments": [{"variables": ["lag(x1)", "x2"]}]},
    ],
)
def test_the_series_that_an_estimator_adds_change_no_pretest(options):
    table = fit(FRAME, tests=[], pretests="cd", **options).pretests()
    pd.testing.assert_frame_equal(table, pretests(terms=["y", "x1", "x2"], tests="cd"))


def test_a_weight_of_zero_takes_a_unit_out_of_the_pretests():
    options = {"estimator": "fe", "tests": [], "pretests": "cd", "weights": "w"}
    frame = FRAME.eval("w = id * (id != 3)")
    expected = pretests(terms=["y", "x1", "x2"], tests="cd", exclude_units=3)
    pd.testing.assert_frame_equal(fit(frame, **options).pretests(), expected)


def test_a_series_less_its_period_means_gets_no_verdict_that_needs_them():
    walks = FRAME.groupby("id")["y"].cumsum()
    left = walks - walks.groupby(FRAME["year"]).transform("mean") + FRAME["id"]
    options = {"estimator": "fe", "tests": [], "pretests": ALL[:3], "draws": 1}
    result = fit(FRAME.assign(y=left.round(5)), "y ~ 1", **options)
    table = result.pretests()
    assert table["p_value"].isna().all() and table["note"].str.contains("period means").all()
    assert table["statistic"].notna().tolist() == [True, False, False] * 2
    assert "[]" not in result.summary()

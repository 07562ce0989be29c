"""`defaults: cautious`, the options that it sets, and the warnings that name it."""

import numpy as np
import pandas as pd
import pytest
from estimators.literal import linear
from numpy.testing import assert_allclose
from panels import arrays, autoregressive, faint, fit, fit_real, invented, noted, slopes, warned
from studies import Folder

import defactor
from defactor import DefactorError
from defactor.methods.ife import spare
from defactor.numerics.components import spectrum
from defactor.numerics.ife.minima import Search
from defactor.numerics.ife.unbalanced.nested import NestedFits
from defactor.numerics.ife.unbalanced.stack import StackProblem
from defactor.simulation.unbalanced import unbalanced_panel
from defactor.stages.chain import plan_stages

STATIC, DYNAMIC = "y ~ x1 + x2", "y ~ lag(y) + x1 + x2"
COUNTED = {"gap_factors": "least_squares", "factors": "ed+1"}
FITTED = COUNTED | {"vcov": "jackknife"}
NAMED = "`defaults: cautious`"


def trending(missing="balanced", **options):
    panel = unbalanced_panel(60, 40, "trending", missing)
    return defactor.fit(panel, STATIC, tests=[], **options)


def keys(**options):
    return [(stage.options, stage.modules) for stage in plan_stages(options)]


@pytest.mark.parametrize(
    ("estimator", "formula", "typed"),
    [
        ("bai", STATIC, FITTED),
        ("pc", STATIC, FITTED),
        ("qmle", DYNAMIC, FITTED | {"bias": "full", "bias_lags": 3}),
        ("iv", DYNAMIC, COUNTED | {"regressor_factors": "ed+1", "vcov": "cr3"}),
        ("ivmg", DYNAMIC, {"regressor_factors": "ed+1", "gap_factors": "least_squares"}),
        ("fe", STATIC, {"vcov": "cr3"}),
        ("fe", "y ~ log(lag(y)) + x1", {"vcov": "cr3"}),
        *((name, STATIC, {"gap_averages": "completed"}) for name in ("ccep", "csdl")),
        ("mg", DYNAMIC, {}),
    ],
)
def test_the_set_has_the_cache_keys_of_its_values_typed(estimator, formula, typed):
    model = {"estimator": estimator, "formula": formula}
    assert keys(**model, defaults="cautious") == keys(**model, **typed)
    assert keys(**model, defaults="classic") == keys(**model)


def test_a_cautious_ccemg_adds_only_its_warning_to_the_keys():
    """Only the data show whether a column is a ready-made lag, of which it must then warn."""
    model = {"estimator": "ccemg", "formula": STATIC}
    cautious = [(dict(options), modules) for options, modules in keys(**model, defaults="cautious")]
    assert sum(options.pop("warn_of_lags", False) for options, _ in cautious) == 1
    assert cautious == keys(**model, gap_averages="completed")


@pytest.mark.parametrize("estimator", ["fe", "ccep", "ccemg"])
def test_a_lagged_outcome_gets_the_bootstrap(estimator):
    frame, options = autoregressive(20, 30), {"estimator": estimator, "draws": 19, "tests": []}
    result = fit(frame, DYNAMIC, defaults="cautious", **options)
    assert result.options["bias"] == "bootstrap"
    assert_allclose(slopes(result), slopes(fit(frame, DYNAMIC, bias="bootstrap", **options)))


@pytest.mark.parametrize("estimator", ["fe", "ccemg"])
def test_the_error_correction_form_gets_the_same_correction_as_the_levels(estimator):
    frame = autoregressive(20, 30)
    options = {"estimator": estimator, "defaults": "cautious", "draws": 19, "tests": []}
    levels = slopes(fit(frame, "y ~ lag(y) + lag(y, 2) + x1", **options))
    changes = slopes(fit(frame, "diff(y) ~ lag(y) + lag(diff(y)) + x1", **options))
    assert_allclose(changes, [levels[0] + levels[1] - 1, -levels[1], levels[2]], atol=1e-6)


@pytest.mark.parametrize(
    "options", [{"pooled": "x1"}, {"constant": "zero"}, {"weights": "w"}, {"predetermined": "x2"}]
)
def test_ccemg_warns_if_it_must_go_without_the_bootstrap(options):
    frame = autoregressive(20, 30).eval("w = id % 2 + 1")
    options = {"estimator": "ccemg", "tests": [], **options}
    assert warned(fit(frame, DYNAMIC, defaults="cautious", **options), "ccemg estimate is biased")
    typed = fit(frame, DYNAMIC, defaults="cautious", bias="none", **options)
    assert not warned(typed, "ccemg estimate is biased")


@pytest.mark.parametrize(
    ("formula", "biased"),
    [("y ~ before + x1", True), ("y ~ lag(y) + lag(y):x2 + x1", True), ("y ~ x1", False)],
)
def test_ccemg_warns_of_a_lagged_outcome_in_any_other_form(formula, biased):
    frame = autoregressive(20, 30)
    frame["before"] = frame.groupby("id")["y"].shift()
    result = fit(frame, formula, estimator="ccemg", defaults="cautious", tests=[])
    assert warned(result, "ccemg estimate is biased") == biased


def test_what_the_user_writes_wins():
    options = fit(invented(), defaults="cautious", factors=1, vcov="robust").options
    assert (options["factors"], options["vcov"], "defaults" in options) == (1, "robust", False)


@pytest.mark.parametrize(
    ("options", "refused", "classic"),
    [
        ({"small_sample": True}, "vcov: jackknife", "cluster"),
        ({"cluster": "year"}, "vcov: jackknife", "cluster"),
        ({"estimator": "fe", "weights": "exp(x1 / 9)"}, "vcov: cr3", "cluster"),
        ({"estimator": "fe", "formula": DYNAMIC, "weights": "w"}, "bias: bootstrap", "none"),
        (
            {"estimator": "fe", "formula": f"{DYNAMIC} + x3", "predetermined": "x3"},
            "bias: bootstrap",
            "none",
        ),
    ],
)
def test_a_refused_value_falls_back_with_a_note(options, refused, classic):
    frame = autoregressive().eval("w = id % 2 + 1").eval("x3 = x1 * x2")
    result = fit(frame, defaults="cautious", tests=[], **options)
    assert result.options[refused.partition(":")[0]] == classic
    assert noted(result, f"{NAMED} would set `{refused}`")
    assert noted(result, "The refusal reads: `")


def test_at_the_top_level_in_a_model_and_in_a_grid(tmp_path):
    invented().to_csv(tmp_path / "data.csv", index=False)
    model = {"formula": STATIC, "estimator": "fe", "tests": []}
    models = {"a": model, "b": model | {"defaults": "classic"}}
    models["c"] = model | {"vary": {"defaults": ["classic", "cautious"]}}
    panels = {"data": {"path": "data.csv", "unit": "id", "time": "year"}}
    folder = Folder(tmp_path, {"defaults": "cautious", "panels": panels, "models": models}).save()
    folder.run()
    a, b = (defactor.load(folder.results / "models" / name) for name in "ab")
    assert (a.options["vcov"], b.options["vcov"]) == ("cr3", "cluster")
    grid = pd.read_csv(folder.results / "grids/c.csv")
    assert_allclose(grid["std_error"], [*b.tidy()["std_error"], *a.tidy()["std_error"]])


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({"factors": "er+1"}, 3),
        ({"factors": "ed + 2"}, 4),
        ({"factors": "er+0"}, 2),
        ({"factors": "er+9", "max_factors": 5}, 5),
        ({"factors": "er+1", "estimator": "pc"}, 3),
        ({"factors": "er+1", "estimator": "iv"}, 3),
        ({"factors": "er+3", "estimator": "iv"}, 4),
    ],
)
def test_a_criterion_plus_a_number(options, count):
    result = fit(invented(60, 40, noise=0.5), tests=[], **options)
    assert result.dataset["n_factors"] == count
    assert not warned(result, "the most that was searched")


def test_a_number_is_added_wherever_a_criterion_is_taken():
    frame = invented(40, 30, noise=0.5)
    groups = [{"factors": "er+1"}]
    assert (
        (fit(frame, estimator="ivmg", instruments=groups).dataset["instrument_factor_count"][0])
        == 3
    )
    tested = fit(frame, effects="unit", factors=3, tests=["cd_star"], test_factors="ed+1")
    plain = fit(frame, effects="unit", factors=3, tests=["cd_star"], test_factors="ed")
    assert tested.dataset["cd_star_factors"] == plain.dataset["cd_star_factors"] + 1
    one = frame.assign(x2=np.random.default_rng(0).normal(size=len(frame)))
    counts = [
        fit(one, estimator="quantile", factors=f).dataset["n_factors"]
        for f in ("threshold", "threshold+1")
    ]
    assert counts[1] == counts[0] + 1


@pytest.mark.parametrize("written", ["ed+", "ed-1", "ed+1.5", "2+1", "edd+1", "threshold+1"])
def test_other_sums_are_refused(written):
    with pytest.raises(DefactorError, match="factors"):
        fit(invented(), factors=written)


@pytest.mark.parametrize("estimator", ["bai", "iv"])
def test_er_stands_in_where_ed_has_too_few_eigenvalues(estimator):
    frame, options = invented(40, 9, noise=0.1), {"estimator": estimator, "max_factors": 4}
    result = fit(frame, factors="ed+1", **options)
    assert result.dataset["n_factors"] == fit(frame, **options).dataset["n_factors"] + 1
    assert noted(result, "`ed+1` adds to the count of `er` instead")


@pytest.mark.parametrize("estimator", ["bai", "pc"])
def test_a_count_without_a_sound_fit_falls_back(estimator, monkeypatch):
    search = spare.sound_search
    monkeypatch.setattr(
        spare, "sound_search", lambda p, r: Search([], 3) if r > 2 else search(p, r)
    )
    frame = faint(30, 20, gaps=0.1)
    result = fit(frame, estimator=estimator, defaults="cautious", tests=[])
    assert noted(result, "`ed+1` gave 3 factors, but the fit uses 2")
    assert_allclose(slopes(result), slopes(fit(frame, estimator=estimator, factors=2)), 1e-5)
    assert not warned(result, "but the fit uses")


def test_falling_below_the_criterion_s_own_count_is_a_warning(monkeypatch):
    search = spare.sound_search
    monkeypatch.setattr(
        spare, "sound_search", lambda p, r: Search([], 3) if r > 1 else search(p, r)
    )
    result = fit(faint(30, 20, gaps=0.1), defaults="cautious", vcov="cluster", tests=[])
    assert warned(result, "`ed+1` gave 3 factors, but the fit uses 1")


@pytest.mark.parametrize("lost", [0, 3])
def test_an_exact_fit_gets_no_spare_factor(lost):
    result = fit(invented(noise=0).iloc[lost:], defaults="cautious", vcov="cluster", tests=[])
    assert result.dataset["n_factors"] == 2
    assert_allclose(slopes(result), [1, -2], 1e-6)


def test_slopes_that_absorb_factors_do_not_end_the_count():
    """Without effects there are four factors, and the fits with one and two show only one."""
    result = fit(faint(24, 16, 3, gaps=0.08), effects="none", defaults="cautious", tests=[])
    assert result.dataset["n_factors"] >= 4


def test_least_squares_eigenvalues_are_the_usual_ones_on_a_balanced_panel():
    x = linear.transform(arrays(invented())[1], "twoway").transpose(2, 0, 1)
    fits = NestedFits(
        StackProblem(x, np.ones((30, 20), bool), np.ones((20, 1)), True).problem.model
    )
    fits.at(2)
    assert_allclose(fits.eigenvalues(2), spectrum(x.reshape(-1, 20)), atol=1e-9)
    options = {"estimator": "iv", "tests": []}
    same = fit(invented(), gap_factors="least_squares", **options)
    pd.testing.assert_frame_equal(same.tidy(), fit(invented(), **options).tidy())


@pytest.mark.parametrize("estimator", ["bai", "pc", "qmle", "iv", "ivmg"])
def test_trending_factors_with_holes(estimator):
    """The classic slopes miss the truth of 1 and say so. The cautious ones are near it."""
    classic = trending("holes", estimator=estimator, effects="twoway")
    assert (classic.tidy()["conf_low"] > 1).any()
    assert warned(classic, NAMED)
    cautious = trending("holes", estimator=estimator, effects="twoway", defaults="cautious")
    assert (np.abs(slopes(cautious) - 1) < 3 * cautious.tidy()["std_error"]).all()
    assert not warned(cautious, NAMED)


@pytest.mark.parametrize("estimator", ["pc", "qmle", "iv", "ivmg"])
def test_the_warning_that_ed_finds_more(estimator):
    assert warned(trending(estimator=estimator, effects="twoway"), "`ed` finds more factors")
    assert not warned(fit(invented(60, 40), estimator=estimator, effects="twoway"), NAMED)


def test_the_warning_that_least_squares_factors_move_a_slope():
    counts = {"estimator": "iv", "factors": 2, "regressor_factors": 2}
    assert warned(trending("holes", **counts), "With `gap_factors: least_squares`")
    assert not warned(fit(invented(60, 40).iloc[1:], **counts), NAMED)


def test_the_calibration_scales_a_cheaper_variance():
    options = {"factors": "ed+1", "calibrate": True, "draws": 39, "tests": []}
    cautious, plain = (
        fit_real("cigar", defaults="cautious", **options),
        fit_real("cigar", **options),
    )
    assert noted(cautious, "The draws do not rerun the jackknife")
    low = np.minimum(plain.dataset["calibrated_low"], cautious.dataset["conf_low"])
    assert_allclose(cautious.dataset["calibrated_low"], low)
    assert (cautious.dataset["own_coverage"] > plain.dataset["own_coverage"]).all()

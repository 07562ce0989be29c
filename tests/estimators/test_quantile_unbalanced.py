"""Quantile regression in an unbalanced panel. Printed values are from an independent program."""

from dataclasses import replace

import numpy as np
import pytest
from estimators.literal.completion import completed, residual
from numpy.testing import assert_allclose
from panels import arrays, assert_printed, fit, fit_real, row, slopes, trending, warned
from scipy.optimize import linprog

from defactor import DefactorError
from defactor.estimators.quantile.correction import Correction
from defactor.estimators.quantile.sample import sample_of

Q = {"estimator": "quantile"}


def test_the_penn_world_table():
    result = fit_real("pwt_unbalanced", **Q)
    assert_printed(slopes(result), "0.708964 0.346246")
    assert_printed(result.tidy()["std_error"], "0.069708 0.417891")
    assert_printed(result.tidy()["uncorrected"], "0.613223 0.048114")
    assert_printed(result.dataset["scale"], "0.0760433")
    assert result.dataset["n_factors"] == 1
    assert_allclose(result.dataset["threshold"], (7762 / 144) ** (-1 / 3))


@pytest.mark.parametrize("loss", ["logistic", "check"])
def test_the_rules_for_unbalanced_panels_give_a_balanced_panel_its_numbers(loss):
    options = {"quantiles": 0.3, "loss": loss, "factors": 1, "observed_factors": ["oil"]}
    result = fit(trending("balanced", t=31), **Q, **options)
    stages, scale = result._fitted, result.dataset["scale"].item()
    sample = sample_of(stages["demeaned"], stages["counts"], loss, scale, scale)
    sample = replace(sample, observed=np.ones(sample.y.shape, dtype=bool))
    problem, plan = sample.problem(), Correction([0.3], "jackknife", np.arange(31), 1, False)
    fits = [problem.fit(0.3)]
    halves, influence = plan.halves(sample, fits, with_influence=True)
    whole = plan.linearise(problem, fits)[0].influence()
    assert_allclose(fits[0].slopes, result.tidy()["uncorrected"], 1e-6)
    assert_allclose(halves, result.dataset["half_slopes"], 1e-5)
    final = whole + (whole - influence).sum(axis=0) / 2
    assert_allclose(final, result.dataset["influence"], 0, 1e-5)


@pytest.mark.parametrize(("missing", "t"), [("late", 20), ("holes", 70)])
def test_the_check_loss_is_the_minimum_of_a_linear_program(missing, t):
    frame = trending(missing, n=8, t=t)
    result = fit(frame, **Q, loss="check", quantiles=0.25, factors=2, bias="none")
    y, x = arrays(frame)
    factors = np.column_stack([np.ones(t), completed(x.transpose(2, 0, 1)).T])
    seen = ~np.isnan(y).ravel()
    design = np.column_stack([x.reshape(-1, 2), np.kron(np.eye(8), factors)])[seen]
    dual = linprog(-y.ravel()[seen], A_eq=design.T, b_eq=np.zeros(26), bounds=(-0.75, 0.25))
    assert_allclose(result.dataset["objective"], -dual.fun / seen.sum(), 1e-7)


def test_short_units_are_named_and_leave_no_trace():
    frame = trending("late")
    # Unit 3 has five observations, one short of six, and is alone in the last period.
    frame = frame[np.where(frame["id"] == 3, frame["year"] > 25, frame["year"] < 30)]
    with_it, without = (fit(f, **Q, factors=1) for f in (frame, frame[frame["id"] != 3]))
    assert warned(with_it, "Dropped 1 unit that cannot be fitted, since each needs 6 obs")
    assert not warned(without, "Dropped")
    assert_allclose(
        with_it.tidy()[["estimate", "std_error"]], without.tidy()[["estimate", "std_error"]]
    )
    assert_allclose(
        with_it.dataset["factors"].diff("time"), without.dataset["factors"].diff("time")
    )
    with pytest.raises(DefactorError, match="Only 3 of 4 units can be fitted"):
        fit(frame[frame["id"].isin(frame["id"].unique()[:4])], **Q, factors=1, bias="none")


def test_the_loadings_give_the_residuals_even_if_a_dummy_is_constant_in_some_units():
    frame = trending("late").assign(crisis=lambda f: 1.0 * f["year"].between(3, 6))
    data = fit(frame, **Q, factors=1, observed_factors=["crisis"]).dataset
    y, x = arrays(frame)
    factors = np.column_stack([data["known_factors"], data["factors"]])
    fitted = x @ data["uncorrected"].values[0] + data["loadings"].values[0] @ factors.T
    assert np.isnan(y[:, :6]).all(axis=1).any()
    assert_allclose(data["residuals"][0], y - fitted, 0, 1e-9)


def test_the_bootstrap_and_the_test_of_equal_slopes_follow():
    options = {"quantiles": [0.25, 0.75], "factors": 2, **Q}
    frame = trending(n=40)
    plain, drawn = fit(frame, **options), fit(frame, vcov="bootstrap", draws=19, **options)
    assert_allclose(drawn.tidy()["std_error"], plain.tidy()["std_error"], 0.6)
    assert row(plain, "equal_quantiles")["p_value"] > 0.01


@pytest.mark.parametrize(
    ("option", "value"),
    [("factor_method", "uncentred"), ("loss", "order8"), ("bias", "analytic"), ("vcov", "hac")],
)
def test_the_papers_options_need_a_balanced_panel(option, value):
    with pytest.raises(DefactorError, match=f"`{option}: {value}` .*balanced.*`balance: true`"):
        fit(trending(), **Q, **{option: value})


def test_a_regressor_that_is_common_to_all_units_is_refused():
    with pytest.raises(DefactorError, match=r"oil.*observed_factors"):
        fit(trending(), "y ~ x1 + oil", **Q)


@pytest.mark.parametrize("missing", ["balanced", "holes"])
def test_a_factor_that_the_threshold_misses_draws_a_warning(missing):
    frame = trending(missing, n=60, t=40)  # it has two factors
    result = fit(frame, **Q, quantiles=[0.25, 0.5], bias="none")
    assert result.dataset["n_factors"] == 1
    y, x = arrays(frame)
    common = np.column_stack([np.ones(40), completed(x.transpose(2, 0, 1)).T])
    seen = ~np.isnan(y)
    left = np.vstack(
        [residual(np.column_stack([y[i], x[i]])[own], common[own]) for i, own in enumerate(seen)]
    )
    with_both = np.linalg.lstsq(left[:, 1:], left[:, 0])[0]
    assert warned(result, "With one more factor (2, not 1)")
    assert warned(result, f" to {with_both[0]:.3g}")
    assert not warned(fit(frame, **Q, factors=1, bias="none"), "one more factor")


def test_a_count_that_is_right_draws_no_warning():
    frame = trending("holes", n=60, t=40)
    noise = np.random.default_rng(0).normal(size=(3, len(frame)))
    frame = frame.assign(x1=frame["oil"] + noise[0], x2=noise[1])
    frame["y"] = frame["x1"] + frame["x2"] + frame["oil"] * (frame["id"] % 3) + noise[2]
    result = fit(frame, **Q, bias="none")
    assert result.dataset["n_factors"] == 1 and not warned(result, "one more factor")

"""Each draw equals a plain `fit` of a frame that is simulated here, by the literal formulas."""

from functools import partial

import numpy as np
import panels
import pytest
from calibrations import calibrated, run_of, some_signs
from panels import grid, invented

from defactor.artifact import values_of
from defactor.calibration import scope
from defactor.estimators import ccep

N, T = 16, 14
fit = partial(panels.fit, tests=[])


@pytest.fixture(scope="module")
def frame():
    frame = invented(N, T, seed=3)
    rng = np.random.default_rng(1)
    extra = {
        "region": (frame["id"] + 1) // 2 * (frame["id"] > 6) + frame["id"] * 20 * (frame["id"] <= 6)
    }
    extra |= {"size": 1 + frame["id"] % 4, "oil": np.tile(rng.normal(size=T), N)}
    return frame.assign(**extra)


def dynamic(frame, rho=0.4):
    y = grid(frame, "y").copy()
    for t in range(1, T):
        y[:, t] += rho * y[:, t - 1]
    return frame.assign(y=y.ravel())


def two_way(values):
    return values - values.mean(-1, keepdims=True) - values.mean(-2, keepdims=True) + values.mean()


def projector(basis):
    return basis @ np.linalg.pinv(basis)


def drawn(result, signs, **options):
    run = run_of(result, **options)
    world = run.user_fit.world(run.groups, by_observation=run.by_observation)
    return run.user_fit.on(world, world.batch(signs), lambda count: None)


def assert_refits(draws, frame, outcomes, formula="y ~ x1 + x2", **options):
    for slopes, errors, count, y in zip(
        draws.slopes, draws.errors, draws.counts, outcomes, strict=True
    ):
        again = fit(frame.assign(y=y.ravel()).dropna(), formula, **options)
        np.testing.assert_allclose(slopes, again.tidy()["estimate"], rtol=2e-5)
        np.testing.assert_allclose(errors, again.tidy()["std_error"], rtol=2e-5)
        assert count == again.glance()["n_factors"][0]
    tidy = again.tidy().iloc[0]
    np.testing.assert_allclose(
        draws.critical[-1] * tidy["std_error"], tidy["conf_high"] - tidy["estimate"]
    )


def residuals_and_leverage(frame, result, estimator):
    y, x = grid(frame, "y"), np.array([grid(frame, "x1"), grid(frame, "x2")])
    errors = y - np.tensordot(result.tidy()["uncorrected"], x, 1)
    if estimator.startswith("cce"):
        averages = np.column_stack([np.ones(T), y.mean(0), *x.mean(1)])
        return errors - errors @ projector(averages), np.full(N, 1 / N)
    errors, leverage = two_way(errors), np.full(N, 1 / N)
    if estimator in ("bai", "pc"):
        errors = errors - errors @ projector(result.dataset["factors"].values)
    if estimator == "bai":
        leverage = leverage + np.diag(projector(result.dataset["loadings"].values))
    return errors, leverage


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        ("fe", {}),
        ("fe", {"small_sample": True}),
        ("mg", {"level": 0.8}),
        ("pc", {"factors": 2}),
        ("bai", {}),
        ("bai", {"factors": "ic2", "max_factors": 3, "bias_lags": 3}),
        ("bai", {"factors": 2, "bias": "none"}),
        ("bai", {"factors": 0}),
        ("bai", {"vcov": "cr3"}),
        ("ccep", {}),
        ("ccep", {"vcov": "cluster"}),
        ("ccemg", {}),
        ("ccemg", {"averages": ["y", "x1", "x2"]}),
    ],
)
def test_static(frame, estimator, options):
    result, signs = fit(frame, estimator=estimator, **options), some_signs(2, N)
    e, h = residuals_and_leverage(frame, result, estimator)
    outcomes = (
        grid(frame, "y") - e + signs[:, :, None] * e / np.sqrt(np.maximum(1 - h, 0.25))[:, None]
    )
    assert_refits(drawn(result, signs, **options), frame, outcomes, estimator=estimator, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "bai", "factors": 2, "weights": "size"},
        {"estimator": "bai", "weights": "size"},
        {"estimator": "bai", "cluster": "region", "observed_factors": ["oil"], "effects": "unit"},
        {"estimator": "fe", "cluster": "region", "effects": "time"},
        {"estimator": "mg", "observed_factors": ["oil"], "effects": "unit"},
        {"estimator": "mg", "cluster": "region"},
        {"estimator": "ccep", "observed_factors": ["oil"], "sample": "year > 2001 and id != 3"},
        {"estimator": "ccep", "effects": "twoway"},
        {"estimator": "ccemg", "weights": "size"},
        {"estimator": "ccemg", "px": 1},
        {"estimator": "amg"},
        {"estimator": "csdl", "lags": 1, "px": 0},
    ],
    ids=str,
)
def test_the_users_options_hold_in_every_draw(frame, options):
    result = fit(frame, **options)
    run = run_of(result, **options)
    signs = some_signs(2, *run.sign_shape)
    outcomes = grid(frame, "y") + run.user_fit.world(run.groups, by_observation=False).changes(
        signs
    )
    assert_refits(drawn(result, signs, **options), frame, outcomes, **options)


HEAVY = np.append(100, np.ones(N - 1))


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"effects": "unit"}, np.ones(N)),
        ({"weights": "heavy"}, np.append(0.25, np.full(N - 1, 1 - 1 / HEAVY.sum()))),
    ],
)
def test_the_leverage_is_the_share_in_the_period_means_up_to_three_quarters(frame, options, kept):
    result = fit(frame.assign(heavy=np.repeat(HEAVY, T)), estimator="fe", **options)
    run, e = run_of(result, **options), result.dataset["residuals"].values
    changes = run.user_fit.world(run.groups, by_observation=False).changes(np.ones((1, N)))
    np.testing.assert_allclose(changes[0] + e, e / np.sqrt(kept)[:, None])


def test_the_many_factor_fit_has_only_the_users_effects_and_units(frame):
    frame = frame.assign(x2=frame["x2"].mask(frame["id"] == 3, 1.0))  # mg must drop that unit
    options = {"estimator": "mg", "effects": "unit"}
    frame["y"] = frame["y"].mask(frame.index == 0)
    run = run_of(fit(frame, **options), max_factors=2, **options)
    world = run.user_fit.world(run.groups, by_observation=False)
    batch = world.batch(some_signs(1, N - 1))
    draws, outcomes = run._many_factors().on(world, batch, int), grid(frame, "y") + batch.changes
    assert_refits(draws, frame, outcomes, factors=2, effects="unit", exclude_units=[3])


def test_more_periods_than_units():
    frame, signs = invented(11, 25, seed=2), some_signs(2, 11)
    result = fit(frame, factors=2)
    run = run_of(result, factors=2)
    outcomes = grid(frame, "y") + run.user_fit.world(run.groups, by_observation=False).changes(
        signs
    )
    assert_refits(drawn(result, signs, factors=2), frame, outcomes, factors=2)


def test_a_cluster_flips_as_one_with_the_leverage_of_all_its_units(frame):
    options = {"estimator": "fe", "cluster": "region"}
    result, signs = fit(frame, **options), some_signs(2, 11)
    regions = grid(frame, "region")[:, 0]
    _, groups, sizes = np.unique(regions, return_inverse=True, return_counts=True)
    e = residuals_and_leverage(frame, result, "fe")[0]
    outcomes = grid(frame, "y") - e + (signs / np.sqrt(1 - sizes / N))[:, groups, None] * e
    assert_refits(drawn(result, signs, **options), frame, outcomes, **options)


@pytest.mark.parametrize("estimator", ["fe", "bai"])
def test_gaps_stay(frame, estimator):
    frame = frame.assign(y=frame["y"].mask((frame["id"] < 5) & (frame["year"] < 2003)))
    result, signs = fit(frame.dropna(), estimator=estimator), some_signs(2, N)
    e, h = result.dataset["residuals"].values, np.full(N, 1 / N)
    if estimator == "bai":
        h = h + np.diag(projector(result.dataset["loadings"].values))
    outcomes = (
        grid(frame, "y") - e + signs[:, :, None] * e / np.sqrt(np.maximum(1 - h, 0.25))[:, None]
    )
    assert_refits(drawn(result, signs), frame, outcomes, estimator=estimator)


def regenerated(y, e, rho, signs):
    outcomes = []
    for s in signs:
        c = np.zeros(y.shape)
        for i, t in zip(*np.nonzero(~np.isnan(e)), strict=True):
            c[i, t] = sum(r * c[i, t - lag] for lag, r in rho.items()) + (s[i, t] - 1) * e[i, t]
        outcomes.append(y + c)
    return outcomes


def on_grid(result, values):
    cells = result.dataset["residuals"].copy(data=values)
    return cells.reindex(time=np.arange(2000, 2000 + T)).values


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ lag(y) + x1 + x2", {"estimator": "iv", "instrument_lags": 1, "iv_form": "iv2s"}),
        ("y ~ x1 + lag(y, 2) + lag(y)", {"estimator": "qmle", "factors": 1}),
        ("y ~ lag(y) + x1", {"estimator": "qmle", "max_factors": 3}),
        ("y ~ lag(y) + x1", {"estimator": "fe"}),
        ("y ~ lag(y) + x1", {"estimator": "ccep", "averages": ["y", "lag(y)", "x1"], "py": 0}),
        (
            "y ~ lag(y) + x1",
            {"estimator": "iv", "instruments": [{"variables": ["x1", "lag(y, 2)"], "lags": 1}]},
        ),
    ],
    ids=str,
)
def test_dynamic(frame, formula, options):
    frame = dynamic(frame)
    if options["estimator"] == "fe":
        frame = frame.assign(y=frame["y"].mask((frame["id"] == 2) & (frame["year"] == 2006)))
    result, signs = fit(frame.dropna(), formula, **options), some_signs(2, N, T)
    slopes = result.tidy().set_index("term")["uncorrected"]
    rho = {1: slopes["lag(y)"], 2: slopes.iloc[1] if "lag(y, 2)" in formula else 0}
    e = on_grid(result, result.dataset["residuals"].values)
    outcomes = regenerated(grid(frame, "y"), e, rho, signs)
    assert_refits(drawn(result, signs, **options), frame, outcomes, formula, **options)


def test_a_ready_made_lag_follows_the_outcome(frame):
    frame = dynamic(frame)
    frame["before"] = 2 * frame.groupby("id")["y"].shift()
    signs, options = some_signs(2, N, T), {"estimator": "fe"}
    spelt, ready = (
        drawn(fit(frame, f"y ~ {term} + x1", **options), signs) for term in ("lag(y)", "before")
    )
    np.testing.assert_allclose(ready.slopes * [2, 1], spelt.slopes)


def with_columns(frame):
    """Ready-made columns, as a user would bring them."""
    y = frame.groupby("id")["y"]
    made = {"rounded": y.shift(2).round(3), "change": y.shift(2) - y.shift(3), "growth": y.diff()}
    return frame.assign(**made, percent=100 * frame["y"] + frame["id"])


def instrumented(term):
    return {"estimator": "ccep", "py": 0, "instruments": [{"variables": ["x1", term]}]}


@pytest.mark.parametrize(
    "options",
    [
        *map(instrumented, ["rounded", "change", "lag(diff(y), 2)"]),
        {"estimator": "ccep", "averages": ["percent", "growth", "x1"], "py": 0},
    ],
    ids=str,
)
def test_instruments_and_averages_made_of_the_outcome_follow_it(frame, options):
    frame, formula = dynamic(frame), "y ~ lag(y) + x1"
    result = fit(with_columns(frame), formula, **options)
    scope.require_options("ccep", ccep.ESTIMATOR.traits, {"formula": formula, **options})
    signs, e = some_signs(1, N, T), on_grid(result, result.dataset["residuals"].values)
    (y,) = regenerated(grid(frame, "y"), e, {1: result.tidy()["estimate"][0]}, signs)
    again = fit(with_columns(frame.assign(y=y.ravel())), formula, **options).tidy()
    np.testing.assert_allclose(drawn(result, signs, **options).slopes[0], again["estimate"], 1e-3)


def test_an_instrument_follows_at_any_of_its_lags():
    frame, signs = invented(N, 24), some_signs(1, N)
    groups = [{"variables": ["x1"]}, {"variables": ["lag(diff(y), 7)"], "lags": 2}]
    options = {"estimator": "ccep", "instruments": groups}
    run = run_of(fit(frame, "y ~ x1", **options), **options)
    world = run.user_fit.world(run.groups, by_observation=False)
    design = world.design_after(world.changes(signs)[0])
    np.testing.assert_allclose(
        values_of(design, "z")[-1, :, 10:], np.diff(values_of(design, "y"))[:, :-9]
    )


def test_a_regressor_that_explains_nearly_all_of_the_outcome_is_not_made_of_it(frame):
    frame = frame.assign(y=frame["x1"] + frame["x2"] / 1000)
    result = fit(frame, "y ~ x1", estimator="fe", calibrate=True, draws=19, max_factors=0)
    assert result.calibration()["rmse"][0] < 1e-3


@pytest.mark.parametrize("estimator", ["ccep", "ccemg"])
def test_recursive_adjustment_flips_the_residuals_of_the_unadjusted_data(frame, estimator):
    frame, formula = dynamic(frame), "y ~ lag(y) + x1"
    options = {"estimator": estimator, "bias": "recursive", "py": 0}
    result, signs = fit(frame, formula, **options), some_signs(2, N, T)
    y, x, (rho, beta) = grid(frame, "y"), grid(frame, "x1"), result.tidy()["uncorrected"]
    errors = y[:, 1:] - rho * y[:, :-1] - beta * x[:, 1:]
    averages = np.column_stack([np.ones(T), y.mean(0), x.mean(0)])[1:]
    outcomes = regenerated(
        y, on_grid(result, errors - errors @ projector(averages)), {1: rho}, signs
    )
    assert_refits(drawn(result, signs, **options), frame, outcomes, formula, **options)


def test_ivmg_flips_the_residuals_at_the_mean_slopes_less_the_regressors_factors(frame):
    frame, formula = dynamic(frame), "y ~ lag(y) + x1 + x2"
    options = {"estimator": "ivmg", "instrument_lags": 1, "regressor_factors": 1}
    result, signs = fit(frame, formula, **options), some_signs(2, N, T)
    y, b = grid(frame, "y"), result.tidy()["uncorrected"]
    x = np.array([two_way(grid(frame, name)[:, 1:]) for name in ("x1", "x2")])
    errors = two_way(y[:, 1:] - b[0] * y[:, :-1]) - np.tensordot(b[1:], x, 1)
    factor = np.linalg.svd(x.reshape(-1, T - 1))[2][:1].T
    e = on_grid(result, errors - errors @ projector(factor))
    outcomes = regenerated(y, e, {1: b[0]}, signs)
    assert_refits(drawn(result, signs, **options), frame, outcomes, formula, **options)


@pytest.mark.parametrize("estimator", ["csardl", "pmg"])
def test_a_long_run_model_is_regenerated_from_its_rows(frame, estimator):
    frame, formula = dynamic(frame), "y ~ x1"
    options = {"estimator": estimator, "lags": [2, 1], "averages": "none"}
    result, signs = fit(frame, formula, **options), some_signs(2, N, T)
    theta, phi, gamma, delta = result.tidy()["uncorrected"]
    y, x = grid(frame, "y"), grid(frame, "x1")
    change = np.diff(y)
    errors = change[:, 1:] - phi * (y - theta * x)[:, 1:-1] - gamma * change[:, :-1]
    errors -= (delta - phi * theta) * np.diff(x)[:, 1:]
    e = on_grid(result, errors - errors.mean(axis=1, keepdims=True))
    outcomes = regenerated(y, e, {1: 1 + phi + gamma, 2: -gamma}, signs)
    assert_refits(drawn(result, signs, **options), frame, outcomes, formula, **options)


def test_the_many_factor_fit_has_the_users_weights_clusters_and_observed_factors(frame):
    shared = {"weights": "size", "cluster": "region", "observed_factors": ["oil"]}
    options = {"estimator": "ccep", **shared}
    result, signs = fit(frame, **options), some_signs(19, 11)
    run = run_of(result, max_factors=2, **options)
    found, many = run.under(signs).to_dataset(), fit(frame, factors=2, **shared).tidy()
    np.testing.assert_allclose(found["many_estimate"], many["estimate"])
    y = grid(frame, "y") + run.user_fit.world(run.groups, by_observation=False).changes(signs)[0]
    again = fit(frame.assign(y=y.ravel()), factors=2, **shared).tidy()
    np.testing.assert_allclose(found["many_draw_slopes"][0], again["estimate"], rtol=1e-5)
    np.testing.assert_allclose(found["many_draw_std_errors"][0], again["std_error"], rtol=1e-5)


def test_a_row_that_the_many_factor_fit_lacks_has_the_calibrated_interval(frame):
    found = calibrated(fit(frame, estimator="amg"), some_signs(19, N)).sel(term="common")
    assert np.isnan(found["many_estimate"])
    assert found["calibration_world"] == "own"
    assert found["recommended_low"] == found["calibrated_low"]

import numpy as np
import pytest
from estimators.literal import linear
from estimators.literal.tables import assert_residuals, assert_tidy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from panels import arrays, faint, fit, fit_real, grid, invented, warned
from scipy.optimize import least_squares

from defactor import DefactorError
from defactor.numerics.ife.balanced import gram_blocks
from defactor.numerics.ife.unbalanced.bias import unbalanced_bias_sums
from defactor.numerics.ife.unbalanced.model import State
from defactor.numerics.ife.unbalanced.search import UnbalancedProblem

seeds = st.integers(0, 10_000)
effects = st.sampled_from(["twoway", "unit", "time", "mean", "none"])
COLUMNS = ["estimate", "statistic"]


@given(seeds, effects, st.sampled_from([0.0, 0.1]))
def test_row_order_and_unit_labels_do_not_matter(seed, effects, gaps):
    frame, rng = invented(16, 12, seed), np.random.default_rng(seed)
    frame = frame[rng.random(len(frame)) >= gaps]
    labels = rng.permutation([f"u{n}" for n in range(17)])
    shuffled = frame.assign(id=labels[frame["id"]]).sample(frac=1, random_state=seed)
    a, b = (fit(f, factors=2, effects=effects).tidy()[COLUMNS] for f in (frame, shuffled))
    assert_allclose(a, b, rtol=1e-5 if gaps else 1e-8)


@given(seeds, effects, st.integers(-9, 9), st.sampled_from([2, "er"]))
def test_the_units_of_a_regressor_do_not_matter(seed, effects, power, factors):
    frame = invented(16, 12, seed)
    scaled = frame.assign(x1=frame["x1"] * 10.0**power)
    a, b = (fit(f, factors=factors, effects=effects).tidy() for f in (frame, scaled))
    assert_allclose(b["estimate"] * [10.0**power, 1], a["estimate"], rtol=1e-8)
    assert_allclose(b["statistic"], a["statistic"], rtol=1e-8)


def test_zero_factors_is_fixed_effects():
    for panel in ("cigar", "pwt_unbalanced"):
        a, b = fit_real(panel, factors=0), fit_real(panel, estimator="fe")
        assert_allclose(a.tidy()[COLUMNS], b.tidy()[COLUMNS], rtol=1e-10)


@pytest.mark.parametrize("gaps", [0, 7])
def test_data_without_noise_give_the_truth(gaps):
    frame = invented(noise=0)
    result = fit(frame.drop(frame.index[::gaps]) if gaps else frame, factors=2)
    assert_allclose(result.tidy()["estimate"], [1, -2], atol=1e-8)


def test_a_count_searches_nothing_unless_max_factors_is_given():
    assert "criterion_choice" not in fit(invented(), factors=1).dataset
    searched = fit(invented(60, 40), factors=1, max_factors=4).dataset
    assert searched["n_factors"] == 1
    assert searched["criterion_choice"].sel(criterion="er") == 2
    assert searched["count"].values.tolist() == [0, 1, 2, 3, 4]


def test_a_choice_at_the_limit_is_warned_of():
    assert warned(fit_real("cigar", factors="ic1"), "the most that was searched")


def test_the_count_is_found_despite_gaps():
    frame = invented(80, 40)
    assert fit(frame.sample(frac=0.85, random_state=0), max_factors=4).dataset["n_factors"] == 2


@pytest.mark.parametrize("shape", [(120, 70), (70, 120)])
@pytest.mark.parametrize("count", [2, 4])
def test_large_panel_shortcuts_reach_a_minimum_of_the_literal_objective(shape, count, monkeypatch):
    frame = invented(*shape)
    y, *x = (grid(frame, name) for name in ("y", "x1", "x2"))

    def ssr(slopes):
        return (np.linalg.svd(y - np.tensordot(slopes, x, 1), compute_uv=False)[count:] ** 2).sum()

    result = fit(frame, factors=count, effects="none")
    slopes = result.tidy()["uncorrected"].to_numpy()
    assert_allclose(result.dataset["ssr"], ssr(slopes), rtol=1e-12)
    assert all(ssr(slopes + step) > ssr(slopes) for step in 1e-6 * np.r_[np.eye(2), -np.eye(2)])
    monkeypatch.setattr(gram_blocks, "MAX_BLOCK_BYTES", 0)
    assert_allclose(fit(frame, factors=count, effects="none").tidy()["uncorrected"], slopes)


@pytest.mark.parametrize("effects", ["twoway", "unit", "time", "none"])
@pytest.mark.parametrize("shape", [(30, 20), (15, 28)])
def test_on_a_balanced_panel_the_code_for_gaps_agrees(effects, shape):
    frame = invented(*shape)
    n, t = shape
    stack = np.array([grid(frame, name) for name in ("y", "x1", "x2")])
    by_unit, by_time = effects in ("twoway", "unit"), effects in ("twoway", "time")
    stack -= by_unit * stack.mean(axis=2, keepdims=True)
    stack -= by_time * stack.mean(axis=1, keepdims=True)
    known = np.ones((t, int(by_unit))), np.ones((n, int(by_time)))
    problem = UnbalancedProblem(stack[0], stack[1:], np.ones(shape, bool), *known)
    best = problem.search(2).minima[0]
    state = State(best.slopes, best.effects, best.factors)
    r, across, over_time = unbalanced_bias_sums(problem.model, state, np.arange(t), 2)
    inverse = np.linalg.inv(np.einsum("kit,lit->kl", r, r))
    final = best.slopes + inverse @ (across + over_time)
    errors = stack[0] - np.tensordot(final, stack[1:], 1)
    influence = np.einsum("kit,it->ik", r, errors) @ inverse

    balanced = fit(frame, factors=2, effects=effects)
    assert_allclose(best.slopes, balanced.tidy()["uncorrected"], atol=3e-7)
    assert_allclose(final, balanced.tidy()["estimate"], atol=3e-7)
    assert_allclose(influence.T @ influence, balanced.dataset["vcov"], atol=3e-7)


@pytest.mark.parametrize("shape", [(14, 9), (8, 15)])
def test_with_gaps_and_an_observed_factor_the_fit_is_the_joint_minimum(shape):
    n, t = shape
    frame = invented(n, t, noise=0.3).sample(frac=0.92, random_state=1)
    i, s = frame["id"].to_numpy() - 1, frame["year"].to_numpy() - 2000
    y, x = frame["y"].to_numpy(), frame[["x1", "x2"]].to_numpy()

    def residuals(p):
        (a, trend, loading), (d, f) = p[2 : 2 + 3 * n].reshape(3, n), p[2 + 3 * n :].reshape(2, t)
        return y - x @ p[:2] - a[i] - trend[i] * s - d[s] - loading[i] * f[s]

    starts = np.random.default_rng(0).normal(size=(4, 2 + 3 * n + 2 * t))
    fits = [least_squares(residuals, p, method="lm", ftol=1e-14, max_nfev=20_000) for p in starts]
    best = min(fits, key=lambda found: found.cost)
    result = fit(frame, factors=1, observed_factors=["year"])
    assert_allclose(result.dataset["ssr"], 2 * best.cost, rtol=1e-8)
    assert_allclose(result.tidy()["uncorrected"], best.x[:2], atol=1e-5)


def test_a_period_missing_for_everyone_is_a_gap_in_the_bartlett_window():
    frame = invented()
    spread = frame.assign(year=np.where(frame["year"] >= 2010, frame["year"] + 5, frame["year"]))
    every_third = frame.assign(year=3 * frame["year"])
    no_window = fit(frame, factors=2, bias_lags=0).tidy()["estimate"]
    assert_allclose(fit(every_third, factors=2, step=1).tidy()["estimate"], no_window)
    assert not np.allclose(
        *(fit(f, factors=2).tidy()["estimate"] for f in (frame, spread)), 1e-7, 0
    )


def test_too_many_factors_are_refused():
    for option in ("factors", "max_factors"):
        with pytest.raises(DefactorError, match=f"`{option}: 19` is too many.*at most 18"):
            fit(invented(), **{option: 19})


def test_a_diverging_intercept_is_never_reported_as_converged():
    result = fit_real(
        "pwt", "log(rgdpna/emp) ~ I(1) + log(rnna/emp) + log(hc)", effects="none", factors=3
    )
    assert np.abs(result.dataset["minimum_slopes"]).max() < 1e3
    assert result.dataset["ssr"] <= 27.34086468  # the minimum without the intercept


@pytest.mark.parametrize(
    ("effects", "shape", "count", "lags"),
    [("twoway", (20, 16), 2, None), ("unit", (12, 15), 3, None), ("time", (20, 12), 2, 3)],
)
@pytest.mark.parametrize("bias", ["analytic", "none"])
@pytest.mark.parametrize("vcov", ["cluster", "cr3"])
def test_every_number(effects, shape, count, lags, bias, vcov):
    frame, window = faint(*shape), lags or int(shape[1] ** 0.25)
    y, x = (linear.transform(values, effects) for values in arrays(frame))
    own = linear.bai(y, x, count, window)
    final = own.final if bias == "analytic" else own.b
    result = fit(frame, effects=effects, factors=count, bias=bias, bias_lags=lags, vcov=vcov)
    if vcov == "cr3":
        variance = linear.cr3(own.r, y - x @ final, effects, own.loadings)
        assert_tidy(result, final, variance, own.b, df=shape[0] - 1)
    else:
        assert_tidy(result, final, linear.sandwich(own.r, y - x @ final), own.b)
    assert_residuals(result, own.e)
    data, terms = result.dataset, np.array(own.terms) * (bias == "analytic")
    assert_allclose([data["bias_across_units"], data["bias_over_time"]], terms, atol=1e-10)
    assert data["bias_lags"] == window
    f, loadings = data["factors"].values, data["loadings"].values
    assert_allclose(f.T @ f / shape[1], np.eye(count), atol=1e-10)
    assert_allclose(loadings @ f.T, own.loadings @ own.f.T, atol=1e-8)


@pytest.mark.parametrize(
    ("effects", "shape", "count"),
    [("twoway", (14, 11), 2), ("unit", (9, 12), 1), ("time", (12, 9), 2), ("none", (11, 9), 1)],
)
def test_every_number_with_gaps(effects, shape, count):
    frame = faint(*shape, gaps=0.06)
    y, x = (linear.transform(values, effects) for values in arrays(frame))
    own = linear.bai_with_gaps(y, x, count, 2, effects)
    for bias, final in (("analytic", own.final), ("none", own.b)):
        result = fit(frame, effects=effects, factors=count, bias=bias, bias_lags=2)
        variance = linear.sandwich(own.r, own.e + x @ (own.b - final))
        assert_tidy(result, final, variance, own.b, rtol=1e-5)
    assert_residuals(result, own.e, 1e-5)

"""The search with gaps, step by step."""

import numpy as np
import pytest
from estimators.literal import linear
from numpy.testing import assert_allclose
from panels import arrays, faint

from defactor.numerics.ife.unbalanced.model import State
from defactor.numerics.ife.unbalanced.search import UnbalancedProblem


def problem(frame, scale=1.0):
    y, x = (scale * linear.transform(values, "twoway") for values in arrays(frame))
    (n, t), seen = y.shape, ~np.isnan(y)
    x = np.nan_to_num(x).transpose(2, 0, 1)
    return UnbalancedProblem(np.nan_to_num(y), x, seen, np.ones((t, 1)), np.ones((n, 1)))


LATE_ENTRY = faint(14, 10).query("id > 7 or year > 2003")


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_stopping_rule_is_free_of_units(scale):
    plain, scaled = (
        each.from_one_start(each.pooled, 2, 1e-14)
        for each in (problem(LATE_ENTRY), problem(LATE_ENTRY, scale))
    )
    assert_allclose(scaled.slopes, plain.slopes, 1e-6)
    assert abs(scaled.iterations - plain.iterations) <= 1


def test_a_start_joins_a_minimum_only_if_both_the_slopes_and_the_fit_agree():
    search = problem(LATE_ENTRY)
    best = search.from_one_start(search.pooled, 2, 1e-14)
    for move, rise, joins in ((0, 0, True), (0.01, 0, False), (0, 1e-3, False), (0, -1e-3, False)):
        state = State(best.slopes + move, best.effects, best.factors)
        assert search._joins(state, best.ssr * (1 + rise), [best]) == joins
    assert best.starts == 2


def gappy(n, t, kind, seed=0):
    """Two factors and two regressors; the gaps are scattered, or a few cohorts enter late."""
    rng = np.random.default_rng(seed)
    common = rng.normal(size=(n, 2)) @ rng.normal(size=(2, t))
    x = rng.normal(size=(2, n, t)) + common / 2
    y = x[0] - x[1] + common + rng.normal(size=(n, t))
    late = np.arange(t) >= rng.choice([0, 0, 1, t // 3], n)[:, None]
    seen = late if kind == "late" else rng.random((n, t)) > 0.2
    return UnbalancedProblem(y * seen, x * seen, seen, np.ones((t, 1)), np.ones((n, 1)))


@pytest.mark.parametrize("kind", ["late", "scattered"])
@pytest.mark.parametrize(("n", "count"), [(25, 1), (130, 1), (130, 4)])
def test_the_periods_system_is_the_literal_one(n, count, kind, monkeypatch):
    monkeypatch.setattr("defactor.numerics.ife.unbalanced.system.CHUNK_VALUES", 1)
    model, rng = gappy(n, 18, kind).model, np.random.default_rng(1)
    point = model.concentrate(State(np.ones(2), np.zeros((18, 1)), rng.normal(size=(18, count))))
    ridge, right = rng.uniform(0.1, 1, count + 1), rng.normal(size=(3, count + 1, 18))
    literal = np.kron(np.diag(ridge), np.eye(18))
    for seen, loading in zip(model.weights, point.loadings, strict=True):
        own = point.basis * seen[:, None]
        literal += np.kron(np.outer(loading, loading), np.diag(seen) - own @ np.linalg.pinv(own))
    found = model.period_system(point).solver(ridge)(right)
    assert_allclose(found.reshape(3, -1) @ literal, right.reshape(3, -1), atol=1e-8)


@pytest.mark.parametrize("given", [None, 1, 2, 3])
@pytest.mark.parametrize("shape", [(40, 20), (20, 40)])
def test_a_start_from_a_similar_fit_reaches_the_least_minimum(shape, given):
    search = gappy(*shape, "late")
    best = search.search(2).minima[0]
    like = search.from_one_start(search.pooled, given or 1, 1e-3)
    start = (like.factors, like.effects) if given else ()
    found = search.near(like.slopes, 2, *start, tolerance=1e-13)
    assert_allclose(found.slopes, best.slopes, atol=1e-6)
    assert_allclose(found.factors, best.factors, atol=1e-4)


@pytest.mark.parametrize("kind", ["late", "scattered"])
@pytest.mark.parametrize("shape", [(150, 50), (50, 150)])
def test_quasi_newton_steps_end_where_variable_projection_does(shape, kind, monkeypatch):
    search = gappy(*shape, kind)
    expected = search.from_one_start(search.pooled, 3, 1e-13)
    monkeypatch.setattr("defactor.numerics.ife.unbalanced.search.EXPENSIVE_STEP", 0)
    monkeypatch.delattr(UnbalancedProblem, "_gauss_newton")
    found = search.for_counting(3, 1e-12)
    assert_allclose(found.ssr, expected.ssr, 1e-10)
    assert_allclose(found.slopes, expected.slopes, atol=1e-6)

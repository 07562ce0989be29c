"""The search over counts ends where the full search of each count does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from defactor.numerics.ife.balanced import gram_blocks
from defactor.numerics.ife.balanced.counts import lowest_minima
from defactor.numerics.ife.balanced.search import BalancedProblem


def hard(seed):
    """Weak and trending factors, heavy tails, persistent noise, dummies, collinear regressors."""
    rng = np.random.default_rng(seed)
    n, t = [(80, 66), (150, 70), (70, 300), (300, 100)][seed % 4]
    r, k = rng.integers(0, 11), rng.integers(1, 4)
    factors = rng.normal(size=(r, t))
    if rng.random() < 0.4:
        factors = factors.cumsum(1) / 3
    loadings = rng.normal(size=(n, r)) * rng.choice([3, 1, 0.4, 0.15], r) + rng.choice([0, 1])

    def noise():
        e = rng.standard_t(rng.choice([2.5, 50]), size=(n, t))
        e *= np.exp(rng.choice([0, 0.7]) * rng.normal(size=(n, 1)))
        rho = rng.choice([0, 0, 0.8, 1])
        for s in range(1, t):
            e[:, s] += rho * e[:, s - 1]
        return e / e.std()

    y, xs = loadings @ factors + noise() * rng.choice([1, 1, 0.1]), []
    for _ in range(k):
        x = (loadings + rng.choice([0, 0.3, 1]) * rng.normal(size=(n, r))) @ factors
        x = x + rng.choice([1, 1, 0.2, 0.03]) * noise() + rng.choice([0, 2])
        kind = rng.random()
        if kind < 0.3:
            own = rng.integers(1, 6)
            x += rng.normal(size=(n, own)) @ rng.normal(size=(own, t))
        elif kind < 0.45:
            x = 1.0 * (np.arange(t) > rng.integers(0, 2 * t, n)[:, None])
        elif kind < 0.55 and xs:
            x = xs[0] + 0.1 * x
        xs.append(x)
        y = y + x * (rng.normal() + rng.choice([0, 0.3]) * rng.normal(size=(n, 1)))
    series = np.array([y, *xs])
    if rng.random() < 0.6:
        series -= series.mean(1, keepdims=True)
        series -= series.mean(2, keepdims=True)
    return BalancedProblem(series[0], series[1:])


def plain(n, t, noise=1.0):
    rng = np.random.default_rng(0)
    common = rng.normal(size=(n, 2)) @ rng.normal(size=(2, t))
    x = rng.normal(size=(2, n, t)) + common / 2
    return BalancedProblem(x[0] - x[1] + common + noise * rng.normal(size=(n, t)), x)


def assert_as_in_full(problem, most):
    for count, fit in enumerate(lowest_minima(problem, most)):
        best = problem.search(count).minima[0]
        assert_allclose(fit.ssr, best.ssr, 1e-9)
        assert_allclose(fit.slopes, best.slopes, 1e-6, 1e-8)


# In 43 and 78 the confined starts all agree, at some count, on a minimum that is not the least.
@pytest.mark.parametrize(
    "seed", [43, 78, 0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 14))]
)
def test_hard_panels(seed):
    assert_as_in_full(hard(seed), 8)


@pytest.mark.parametrize(("n", "t", "noise"), [(200, 50, 1), (50, 200, 1), (200, 50, 1e-5)])
def test_plain_panels_and_a_close_fit(n, t, noise):
    assert_as_in_full(plain(n, t, noise), 4)


def test_a_panel_whose_blocks_do_not_fit_in_memory(monkeypatch):
    monkeypatch.setattr(gram_blocks, "MAX_BLOCK_BYTES", 0)
    assert_as_in_full(plain(200, 50), 3)


def test_a_plain_panel_needs_few_full_steps(monkeypatch):
    sizes, at = [], gram_blocks.GramBlocks.at
    monkeypatch.setattr(
        gram_blocks.GramBlocks, "at", lambda self, *rest: sizes.append(self.size) or at(self, *rest)
    )
    lowest_minima(plain(400, 100), 6)
    assert 6 <= sizes.count(100) <= 18  # the full search takes at least one for each of 42 starts

"""The poolability statistic D and the sieve Delta, which share their bootstrap."""

import numpy as np
import pytest
from estimators.literal import linear
from estimators.literal.sieve import Sieve
from estimators.literal.tables import assert_numbers, assert_test
from numpy.testing import assert_allclose
from panels import BALANCED, arrays, faint, fit, fit_real, grid, invented, row, variant
from scipy import stats

from defactor.methods.sieve.model import sieve_model, unit_fits
from defactor.numerics.sieve import statistics

SIEVE = {"estimator": "sieve"}


QUICK = {**SIEVE, "draws": 1, "sensitivity": False}


# From an independent implementation, for PWT, Cigar and Produc.
CHECK = {
    "Jmax": (8, 6, 1),
    "J": (1, 3, 1),
    "CV": (0.00423752723, 0.00113309973, 0.000151702641),
    "D": (21.0312172, 0.00212003601, -0.453357777),
    "p of D": (0.410, 0.980, 0.990),
    "p of Delta": (0.065, 0.185, 0.915),
    "slope": (0.515492216, -0.540276068, 0.0432375977),
    "Gamma": (479295.714, 40.9310835, 1271616.43),
    "B": (5516.74725, 2.07723747, 625812.990),
    "D at 2": (7.32804401, 3.12763692, -0.668081704),
    "n_eff": (4.26653833, 3.30302669, 1.00132198),
    "uniform": (7.42476752, 3.01151223, -0.684485406),
    "damped": (4.11996001, 6.46966711, -0.324963599),
    "naive": (14.2320082, 6.33888567, 2.77628356),
    "D*": (0.546163347, 7.44981271, 0.301183556),
    "wild D*": (-0.282100972, -0.394246345, -0.438978248),
    "sieve Delta": (71.8351565, 13.0232339, 3.40652372),
    "sieve Delta*": (68.7270887, 9.42156641, 4.48886404),
    "J_plot": (3, 5, 2),
    "curve": (0.722024986, -0.0605358566, -0.0288013393),
    "curve se": (0.105689289, 0.00778794774, 0.110922561),
    "plain, unadjusted": (128.264058, 38.8647622, 13.4863446),
    "plain, adjusted": (133.843338, 41.6442437, 16.5173314),
    "hac, adjusted": (20.4078686, 5.94849296, -0.340709474),
    "": (61.2973005, 10.7499622, 4.87221112),
    "cce_hac, adjusted": (14.3990618, 3.16238968, 0.343824685),
}


def kernel(result):
    stages = result._fitted
    model = sieve_model(stages["demeaned"], stages["counts"].attrs)
    return unit_fits(stages["demeaned"], model, result.dataset["n_sieve_terms"].item())


def curve_at(result, z):
    """The first regressor's pooled curve and its error; a polynomial, so the grid fixes it."""
    data, x = result.dataset.isel(term=0), kernel(result).model.sieve.x[0]
    points, degree = (data["curve_x"].values - x.mean()) / x.std(), data["curve_terms"].item()
    curve = np.polyval(np.polyfit(points, data["curve"], degree), z)
    return curve, np.sqrt(
        np.polyval(np.polyfit(points, data["curve_std_error"] ** 2, 2 * degree), z)
    )


@pytest.mark.parametrize("panel", BALANCED)
def test_check_values(panel):
    def d(**options):
        return row(fit_real(panel, sieve_terms=2, **QUICK, **options), "poolability")["statistic"]

    chosen = fit_real(panel, factors=2, draws=199, sensitivity=False, **SIEVE)
    two = fit_real(panel, sieve_terms=2, **QUICK)
    fits = kernel(two)
    n, t = fits.y.shape
    drawn = statistics.RankOne(fits).resampled(2, (np.arange(n)[None] ** 2 + 1) % n)
    signs = np.where(np.add.outer(np.arange(n), np.arange(t)) % 3 == 0, -1.0, 1.0)
    delta = fit_real(panel, estimator="fe", tests=["delta"]).dataset
    actual = {
        "Jmax": chosen.dataset["max_sieve_terms"],
        "J": chosen.dataset["n_sieve_terms"],
        "CV": chosen.dataset["cv"].sel(terms=chosen.dataset["n_sieve_terms"]),
        "D": row(chosen, "poolability")["statistic"],
        "p of D": row(chosen, "poolability")["p_value"],
        "p of Delta": row(chosen, "sieve_delta")["p_value"],
        "slope": fit_real(panel, sieve_terms=1, **QUICK).dataset["pooled_slopes"][0],
        "Gamma": two.dataset["poolability_gamma"],
        "B": two.dataset["poolability_centre"],
        "D at 2": d(),
        "n_eff": two.dataset["effective_units"],
        "uniform": d(sieve_weight="uniform"),
        "damped": d(sieve_basis="damped"),
        "naive": d(naive=True),
        "D*": drawn.d[0],
        "wild D*": statistics.wild_statistics(fits, iter([signs[None]]))[0],
        "sieve Delta": row(two, "sieve_delta")["statistic"],
        "sieve Delta*": drawn.delta[0],
        "J_plot": chosen.dataset["curve_terms"],
        **dict(zip(("curve", "curve se"), curve_at(chosen, 1.0), strict=True)),
        **dict(zip(delta["test_variant"].values, delta["test_statistic"].values, strict=True)),
    }
    expected = {name: values[BALANCED.index(panel)] for name, values in CHECK.items()}
    assert {name: float(actual[name]) for name in CHECK} == pytest.approx(expected, 1e-6, 1e-6)


def literal(y, x, naive):
    """D, the sieve Delta and the pooled errors at J = 2, by the formulas, unit by unit."""
    n, t = y.shape
    z = (x - x.mean(axis=(1, 2), keepdims=True)) / x.std(axis=(1, 2), keepdims=True)
    p = np.stack([*z, *((z**2 - 1) / np.sqrt(2))], axis=2)
    h = np.column_stack([np.ones(t), *([] if naive else [*x.mean(axis=1), y.mean(axis=0)])])
    m, q, k = np.eye(t) - h @ np.linalg.pinv(h), h.shape[1], 4
    weight = np.cov(p.reshape(-1, k).T, bias=True)
    grams = [p[i].T @ m @ p[i] for i in range(n)]
    own = [np.linalg.solve(grams[i], p[i].T @ m @ y[i]) for i in range(n)]
    pooled = np.linalg.solve(sum(grams), sum(p[i].T @ m @ y[i] for i in range(n)))
    s2 = [np.sum((m @ (y[i] - p[i] @ own[i])) ** 2) / (t - k - q) for i in range(n)]
    c = [t * np.linalg.solve(gram, weight) for gram in grams]
    gamma = sum((own[i] - own[j]) @ weight @ (own[i] - own[j]) for i in range(n) for j in range(i))
    b = sum(s2[i] * np.trace(c[i]) for i in range(n)) / np.sqrt(n)
    v = 2 / n * sum(s2[i] ** 2 * np.trace(c[i] @ c[i]) for i in range(n))
    w = [grams[i] * (t - q) / np.sum((m @ (y[i] - p[i] @ pooled)) ** 2) for i in range(n)]
    centre = np.linalg.solve(sum(w), sum(w[i] @ own[i] for i in range(n)))
    s = sum((own[i] - centre) @ w[i] @ (own[i] - centre) for i in range(n))
    delta = np.sqrt(n) * (s / n - k) / np.sqrt(2 * k * (t - q - k) / (t - q + 2))
    return (t * gamma / (np.sqrt(n) * (n - 1)) - b) / np.sqrt(v), delta, y - p @ pooled


@pytest.mark.parametrize("naive", [False, True])
@pytest.mark.parametrize("batch", [1, 7, 100])
def test_the_fast_bootstrap_equals_literal_refits(naive, batch, monkeypatch):
    monkeypatch.setattr(statistics, "BATCH_VALUES", 0)
    monkeypatch.setattr(statistics, "MIN_BATCH", batch)
    frame = invented(9, 16)
    y, x = grid(frame, "y"), np.array([grid(frame, "x1"), grid(frame, "x2")])
    *observed, u = literal(y, x, naive)
    u -= u.mean(axis=1, keepdims=True)
    f = np.linalg.svd(u)[2][:2].T
    errors = u - u @ f @ f.T
    donors = np.random.default_rng(5).integers(0, 9, (19, 9))
    draws = np.array([literal(y - errors + errors[d], x, naive)[:2] for d in donors])

    result = fit(frame, sieve_terms=2, factors=2, draws=19, seed=5, naive=naive, **SIEVE)
    assert_allclose(statistics.RankOne(kernel(result)).bootstrap(2, 19, 5), draws.T, atol=1e-9)
    assert_allclose(result.tests()["statistic"], observed)
    assert_allclose(result.tests()["p_value"], (1 + (draws >= observed).sum(axis=0)) / 20)
    multipliers = np.random.default_rng(5).standard_normal((19, 9, 16))
    whole = statistics.wild_statistics(kernel(result), iter([multipliers]))
    assert_allclose(statistics.wild_bootstrap(kernel(result), 19, 5), whole)


FRAME = faint(9, 14)


Y, X = arrays(FRAME)


DRAWS = {"draws": 19, "seed": 2}


@pytest.mark.parametrize(
    ("basis", "weight", "naive"),
    [("poly", "empirical", False), ("damped", "uniform", False), ("poly", "empirical", True)],
)
def test_every_row(basis, weight, naive):
    options = {"sieve_basis": basis, "sieve_weight": weight, "naive": naive, "sensitivity": False}
    result = fit(FRAME, estimator="sieve", sieve_terms=2, **DRAWS, **options)
    sieve = Sieve(X, 2, basis, weight, naive)
    own = sieve.statistics(Y)
    count = 0 if naive else linear.criteria(own.u, 3)[2]["er"]
    p_values = sieve.bootstrap(Y, count, **DRAWS)
    for name, value, p in zip(
        ["poolability", "sieve_delta"], [own.d, own.delta], p_values, strict=True
    ):
        assert_test(result, name, (value, np.nan, p))
        assert_numbers(variant(result, name, "normal"), (value, np.nan, stats.norm.sf(value)))
    wild = variant(result, "poolability", "wild bootstrap")
    assert_numbers(wild, (own.d, np.nan, sieve.wild(Y, **DRAWS)))
    data = result.dataset
    names = ["bootstrap_factors", "poolability_gamma", "poolability_centre", "effective_units"]
    expected = [count, own.gamma, own.centre, 1 / sum(own.shares**2)]
    assert_allclose([data[name] for name in names], expected)
    assert_allclose(data["variance_share"], own.shares)


def test_the_sensitivity_tables_repeat_the_tests():
    data = fit(FRAME, estimator="sieve", sieve_terms=1, factors=2, **DRAWS).dataset
    tables = {
        "sensitivity": ("tried_terms", {1: (1, 2), 2: (2, 2)}),
        "factor_sensitivity": ("tried_factors", {1: (1, 1), 2: (1, 2), 3: (1, 3)}),
    }
    for prefix, (dim, rows) in tables.items():
        assert data[dim].values.tolist() == list(rows)
        for index, (terms, count) in enumerate(rows.values()):
            own, p_values = (
                Sieve(X, terms).statistics(Y),
                Sieve(X, terms).bootstrap(Y, count, **DRAWS),
            )
            columns = ["poolability", "sieve_delta", "poolability_p", "sieve_delta_p"]
            found = [data[f"{prefix}_{column}"][index] for column in columns]
            assert_allclose(found, [own.d, own.delta, *p_values])

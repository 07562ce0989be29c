import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import BALANCED, fit, fit_real, grid, invented, row, warned

from defactor import DefactorError
from defactor.families.sieve_model import sieve_model, unit_fits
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
    monkeypatch.setattr(statistics, "LEAST_BATCH", batch)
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


@pytest.mark.parametrize("panel", BALANCED)
def test_one_term_gives_the_slopes_of_ccep(panel):
    slopes = fit_real(panel, sieve_terms=1, tests=[], **SIEVE).dataset["pooled_slopes"]
    assert_allclose(slopes, fit_real(panel, estimator="ccep").tidy()["estimate"], atol=1e-9)


@pytest.mark.parametrize("basis", ["poly", "damped"])
def test_tidy_is_the_average_derivative_of_the_pooled_curve(basis):
    result = fit(invented(), sieve_terms=2, sieve_basis=basis, tests=[], **SIEVE)
    sieve, data = kernel(result).model.sieve, result.dataset
    terms, step = data["curve_terms"].item(), 1e-5
    change = sieve.columns(terms, sieve.x + step) - sieve.columns(terms, sieve.x - step)
    slopes = (change.mean(axis=(1, 2)) / (2 * step) * data["curve_coefficients"].values).reshape(
        -1, 2
    )
    assert_allclose(result.tidy()["estimate"], slopes.sum(axis=0), rtol=1e-7)


def test_a_known_curve_is_recovered_and_unit_curves_keep_to_their_range():
    # One factor whose loadings have a non-zero mean, so that the averages can stand in for it.
    rng, frame = np.random.default_rng(0), invented(60, 40)
    common = np.outer(rng.normal(1, 0.5, 60), rng.normal(size=40)).ravel()
    frame["x1"], frame["x2"] = common + rng.normal(size=(2, 2400))
    frame["y"] = frame.eval("x1 + 0.3 * x1**2 - x2") + common + 0.2 * rng.normal(size=2400)
    result = fit(frame, tests=[], **SIEVE)
    data, truth = result.dataset.sel(term="x1"), lambda x: x + 0.3 * x**2
    assert_allclose(data["curve"], truth(data["curve_x"]) - truth(frame["x1"]).mean(), atol=0.1)
    own = frame.query("id == 1")["x1"]
    inside = (data["curve_x"] >= own.min()) & (data["curve_x"] <= own.max())
    assert (data["unit_curves"].sel(unit="1").notnull() == inside).all()


def test_diagnostics_and_warnings():
    result = fit_real("pwt", factors=2, draws=199, **SIEVE)
    data = result.dataset
    assert_allclose(data["coverage"], [0.21, 0.40], atol=0.005)
    assert_allclose(data["trend_share"], [0.72, 0.96], atol=0.005)
    assert_allclose(data["autocorrelation"], 0.60, atol=0.005)
    assert_allclose(
        data["factor_sensitivity_sieve_delta_p"].sel(tried_factors=[2, 3]), [0.065, 0.020]
    )
    assert data["sensitivity_poolability_p"].notnull().values.tolist() == [True] * 3 + [False] * 5
    for phrase in ("extrapolations", "trend", "serially correlated", "changes with r"):
        assert warned(result, phrase)
    assert set(data["test_variant"].values) == {"", "normal", "wild bootstrap"}
    assert all("not evidence for pooling" in note for note in result.tests()["note"])
    short = fit_real("produc", **QUICK)
    assert warned(short, "only the linear model")
    assert warned(short, "rests on about")


@pytest.mark.parametrize(
    ("panel", "options", "message"),
    [
        ("pwt_unbalanced", {}, "`balance: true`"),
        ("pwt", {"sieve_terms": 4}, "singular in [A-Z]{3}"),
        ("produc", {"sieve_terms": 3}, "only 17 periods"),
        ("produc", {"formula": "gsp ~ unemp", "sieve_terms": 200}, "distinct values"),
    ],
)
def test_refusals(panel, options, message):
    with pytest.raises(DefactorError, match=message):
        fit_real(panel, **SIEVE, **options)


def test_a_cross_validated_choice_is_lowered_until_every_unit_fits():
    frame = invented(30, 40, noise=0.1)
    frame.loc[frame["id"] == 1, "x1"] = np.tile([0.0, 1.0], 20)
    result = fit(frame.assign(y=frame["y"] + frame["x1"] ** 2), tests=[], **SIEVE)
    assert result.dataset["n_sieve_terms"] == 1
    assert warned(result, "only J = 1 fits every unit")

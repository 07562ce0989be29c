from dataclasses import replace

import numpy as np
import pytest
from estimators.literal.sieve import Sieve
from estimators.literal.tables import assert_residuals, assert_tidy
from numpy.testing import assert_allclose
from panels import BALANCED, arrays, faint, fit, fit_real, invented, warned
from scipy import stats

from defactor import DefactorError


@pytest.mark.parametrize(
    ("periods", "terms", "curve_terms", "basis", "weight", "naive"),
    [
        (20, 1, 3, "poly", "empirical", False),
        (14, 2, 3, "poly", "uniform", False),
        (20, 2, 4, "damped", "empirical", False),
        (10, 2, 2, "poly", "empirical", True),
    ],
)
def test_every_number(periods, terms, curve_terms, basis, weight, naive):
    frame = faint(12, periods)
    y, x = arrays(frame)
    options = {"sieve_terms": terms, "sieve_basis": basis, "sieve_weight": weight, "naive": naive}
    result = fit(frame, estimator="sieve", tests=["wald"], level=0.9, **options)
    data, small = result.dataset, Sieve(x, terms, basis, weight, naive)
    large = replace(small, terms=curve_terms)
    (alpha, covariance), slopes = large.pooled_curve(y), large.derivatives()
    assert data["curve_terms"] == curve_terms
    assert_tidy(result, slopes @ alpha, slopes @ covariance @ slopes.T, rtol=1e-6)

    own = small.statistics(y)
    assert_residuals(result, own.e)
    assert_allclose(data["unit_coefficients"], own.own, 1e-6)
    assert_allclose(data["pooled_coefficients"], own.pooled)
    assert_allclose(data["pooled_slopes"], small.derivatives() @ own.pooled, 1e-6)
    assert_allclose(data["smallest_singular_value"], own.smallest)
    for j in range(2):
        points = np.linspace(*np.quantile(x[:, :, j], [0.025, 0.975]), 101)
        a = large.component(j, points)
        errors = np.sqrt(np.diag(a @ covariance @ a.T))
        low, high = stats.norm.interval(0.9, a @ alpha, errors)
        names = ["curve_x", "curve", "curve_std_error", "curve_low", "curve_high"]
        expected = [points, a @ alpha, errors, low, high]
        assert_allclose([data[name][j] for name in names], expected, atol=1e-8)
        inside = (points >= x[0, :, j].min()) & (points <= x[0, :, j].max())
        curve = np.where(inside, small.component(j, points) @ own.own[0], np.nan)
        assert_allclose(data["unit_curves"][0, j], curve, atol=1e-8)


@pytest.mark.parametrize(
    ("periods", "naive", "most"), [(11, False, 1), (19, False, 3), (20, False, 4), (17, True, 4)]
)
def test_cross_validation_leaves_out_one_unit_at_a_time(periods, naive, most):
    frame = faint(12, periods).eval("y = y + 0.1 * x1 ** 2")
    y, x = arrays(frame)
    errors = [Sieve(x, j, naive=naive).cross_validation(y) for j in range(1, most + 1)]
    data = fit(frame, estimator="sieve", tests=[], naive=naive).dataset
    assert_allclose(data["cv"], errors)
    assert (data["n_sieve_terms"], data["max_sieve_terms"]) == (np.argmin(errors) + 1, most)


def test_the_measures_of_overlap():
    frame = faint(11, 14)
    data = fit(frame, estimator="sieve", sieve_terms=1, tests=[]).dataset
    for j, x in enumerate(arrays(frame)[1].transpose(2, 0, 1)):
        expected = {
            "within_share": np.mean([own.var() for own in x]) / x.var(),
            "coverage": np.median([np.mean((x >= min(own)) & (x <= max(own))) for own in x]),
            "trend_share": np.mean([np.corrcoef(own, range(14))[0, 1] ** 2 for own in x]),
        }
        assert {name: data[name][j].item() for name in expected} == pytest.approx(expected)
    persistence = [e[1:] @ e[:-1] / (e @ e) for e in data["residuals"].values]
    assert_allclose(data["autocorrelation"], np.mean(persistence))


SIEVE = {"estimator": "sieve"}


QUICK = {**SIEVE, "draws": 1, "sensitivity": False}


@pytest.mark.parametrize("panel", BALANCED)
def test_one_term_gives_the_slopes_of_ccep(panel):
    slopes = fit_real(panel, sieve_terms=1, tests=[], **SIEVE).dataset["pooled_slopes"]
    assert_allclose(slopes, fit_real(panel, estimator="ccep").tidy()["estimate"], atol=1e-9)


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

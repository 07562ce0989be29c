"""Every loss, correction and variance. Odd sizes, so that the halves differ."""

import numpy as np
import pandas as pd
import pytest
from estimators.literal import quantile
from estimators.literal.tables import assert_tidy
from numpy.testing import assert_allclose
from panels import arrays, faint, fit

N, T, TAU = 11, 15, 0.3
FRAME = faint(N, T)
Y, X = arrays(FRAME)


def model(count=1, loss="logistic", whiten=True, tau=TAU, **settings):
    scale = quantile.Panel(Y, X, count, whiten).scale()
    own = quantile.Model(tau, count, scale, T, loss, whiten, **settings)

    def minimise(y, x):
        """defactor's order-8 fit of a sample, once it is seen to be a minimum."""
        ids = np.indices(y.shape).reshape(2, -1)
        columns = [*ids, y.ravel(), *x.reshape(-1, 2).T]
        frame = pd.DataFrame(dict(zip(["id", "year", "y", "x1", "x2"], columns, strict=True)))
        constant = own.kernel_constant or scale
        data = fitted(own, frame, bias="none", bandwidth=constant, tests=[]).dataset
        u = data["residuals"].values[0]
        l1 = quantile.order8(u, tau, constant * y.size ** (-1 / 14))[1]
        design = quantile.Panel(y, x, count, whiten).design
        sampling_sd = np.sqrt(tau * (1 - tau) * (design**2).sum(axis=0))
        assert_allclose(l1.ravel() @ design / sampling_sd, 0, atol=1e-3)
        return data["uncorrected"].values[0], u

    own.minimise = minimise
    return own


def fitted(own, frame=FRAME, **options):
    options = {"quantiles": own.tau, "factors": own.count, "loss": own.loss, **options}
    method = "whitened" if own.whiten else "uncentred"
    return fit(frame, estimator="quantile", factor_method=method, **options)


def check(result, own, slopes, variance, df=N - 1):
    assert_tidy(result, slopes, variance, own.b, df, own.tau, rtol=1e-5)


@pytest.mark.parametrize(
    ("loss", "count", "whiten"),
    [
        ("logistic", 0, True),
        ("logistic", 2, True),
        ("logistic", 2, False),
        ("check", 1, True),
        ("order8", 1, True),
    ],
)
def test_the_plain_fit_and_the_jackknife(loss, count, whiten):
    own = model(count, loss, whiten)
    point, plain = own.fit(Y, X), fitted(own, bias="none")
    check(plain, point, point.b, quantile.clustered(point.influence()))
    data = plain.dataset.squeeze("quantile")
    assert_allclose(data["residuals"], point.u, atol=1e-6)
    assert_allclose([data["scale"], data["objective"]], [own.scale, point.objective], 1e-6)
    assert_allclose(data["eigenvalues"], point.panel.rho)
    assert_allclose(data["threshold"], N ** (-1 / 3))
    f = np.column_stack([data["known_factors"], data["factors"]])
    assert_allclose(data["loadings"].values @ f.T, point.lam @ point.panel.f.T, atol=1e-6)

    slopes, influence, halves = own.jackknife(Y, X)
    result = fitted(own)
    check(result, point, slopes, quantile.clustered(influence))
    assert_allclose(result.dataset["half_slopes"][:, 0], halves, atol=1e-6)
    assert_allclose(result.dataset["uncorrected_std_error"][0], data["std_error"])
    check(fitted(own, vcov="hac"), point, slopes, point.hac(1), df=None)


@pytest.mark.parametrize(
    ("lags", "whiten", "weights", "bandwidth"),
    [(1, True, "logistic", "scaled"), (0, True, "logistic", 2.0), (3, False, "order8", "paper")],
)
def test_the_papers_correction_and_variance(lags, whiten, weights, bandwidth):
    constant = {"scaled": None, "paper": 1.5}.get(bandwidth, bandwidth)
    own = model(2, "order8", whiten, printed=weights == "order8", kernel_constant=constant)
    point = own.fit(Y, X)
    options = {"bias_lags": lags, "density_weights": weights, "bandwidth": bandwidth}
    result = fitted(own, bias="analytic", **options)
    check(result, point, point.corrected(lags), quantile.clustered(point.influence()))
    result = fitted(own, bias="analytic", vcov="hac", **options)
    check(result, point, point.corrected(lags), point.hac(lags), df=None)


@pytest.mark.parametrize(
    ("loss", "bias"), [("logistic", "none"), ("logistic", "jackknife"), ("order8", "analytic")]
)
def test_the_bootstrap_repeats_the_whole_estimate(loss, bias):
    own = model(1, loss)
    estimate = {
        "none": lambda y, x: own.fit(y, x).b,
        "jackknife": lambda y, x: own.jackknife(y, x)[0],
        "analytic": lambda y, x: own.fit(y, x).corrected(1),
    }[bias]
    draws = [estimate(Y[units], X[units]) for units in quantile.resamples(N, 4, seed=3)]
    result = fitted(own, bias=bias, vcov="bootstrap", draws=4, seed=3)
    check(result, own.fit(Y, X), estimate(Y, X), np.cov(draws, rowvar=False))


def test_several_quantiles_stand_in_their_own_rows():
    result = fitted(model(), quantiles=[0.7, 0.4], level=0.9)
    rows = result.tidy()[["term", "quantile"]].to_numpy().tolist()
    assert rows == [["x1", 0.7], ["x1", 0.4], ["x2", 0.7], ["x2", 0.4]]
    for own in (model(tau=0.7), model(tau=0.4)):
        slopes, influence, _ = own.jackknife(Y, X)
        check(result, own.fit(Y, X), slopes, quantile.clustered(influence))

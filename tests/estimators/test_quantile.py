# ruff: noqa: E501
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from panels import BALANCED, assert_printed, fit, fit_real, grid, invented, numbers, warned

from defactor import DefactorError
from defactor.estimators.quantile.sample import sample_of
from defactor.inference.scores import Scores
from defactor.inference.variances import hac
from defactor.model.sample import Sample
from defactor.numerics.quantile import losses
from defactor.numerics.quantile.inference import Linearisation

Q = {"estimator": "quantile"}
# From an independent implementation, for PWT, Cigar and Produc.
CHECK = {
    "rho": "5.58569755 0.02184728|13.83347766 4.62609349|9.34034458 0.64551833 0.07079152 0.02280527",
    "r, s": "1 0.0621469008|2 0.0355217955|2 0.0196451075",
    "median": "0.55152557 -0.07928430|-0.66690312 0.11033575|-0.57386485 0.41724379 0.68345456 -0.00363958",
    "objective": "0.0138026131|0.0081359221|0.0038339308",
    "beta": "0.50424898 0.14142174|-0.60879239 0.22388242|-0.24906964 0.17634755 0.74732526 -0.00345739",
    "se": "0.05851311 0.18201330|0.08614255 0.17097531|0.09854132 0.04230230 0.15352930 0.00297469",
    "spj": "0.50215212 0.04567214|-0.79498218 -0.01812371|-0.54314866 0.33462907 0.65493101 -0.00342963",
    "spj se": "0.13764965 0.34190266|0.16358483 0.27243800|0.17773379 0.07288187 0.26675261 0.00489313",
    "r = 0": "0.74504647 -0.15988319|-0.48588069 -0.18093320|-0.01770223 0.52981981 0.51795615 -0.00820993",
    "check": "0.0126232460|0.0074085472|0.0030059678",
    "order 8": "0.0125952 0.491 0.125|0.0073810 -0.614 0.241|0.0029817 -0.247 0.176 0.643 -0.005",
    "abc": "0.44505552 0.12444931|-0.25431547 -0.33034523|-0.22248731 0.16971817 0.74481074 -0.00161553",
    "abc se": "0.02644653 0.09017079|0.07887671 0.13224118|0.07241058 0.04127227 0.10265015 0.00218630",
}  # fmt: skip


def expected(name, panel):
    return CHECK[name].split("|")[BALANCED.index(panel)]


@pytest.mark.parametrize("panel", BALANCED)
def test_the_default(panel):
    data = fit_real(panel, quantiles=[0.5, 0.9], **Q).dataset
    high = data.sel(quantile=0.9)
    actual = {
        "rho": data["eigenvalues"],
        "r, s": [data["n_factors"], data["scale"]],
        "median": data["estimate"].sel(quantile=0.5),
        "objective": high["objective"],
        "beta": high["uncorrected"],
        "se": fit_real(panel, quantiles=0.9, bias="none", **Q).tidy()["std_error"],
        "spj": high["estimate"],
        "spj se": high["std_error"],
        "r = 0": fit_real(panel, quantiles=0.9, factors=0, **Q).tidy()["estimate"],
    }
    for name, values in actual.items():
        assert_allclose(
            np.ravel(values), numbers(expected(name, panel)), rtol=0, atol=1e-6, err_msg=name
        )


@pytest.mark.parametrize("panel", BALANCED)
def test_the_papers_losses(panel):
    check, kernel = (
        fit_real(panel, quantiles=0.9, loss=loss, bias="none", **Q) for loss in ("check", "order8")
    )
    assert_printed(check.dataset["objective"], expected("check", panel))
    objective, *slopes = numbers(expected("order 8", panel))
    h = kernel.dataset["scale"].item() * kernel.dataset["n_obs"].item() ** (-1 / 14)
    at_start = losses.order8(check.dataset["residuals"].values, 0.9, h).mean()
    assert kernel.dataset["objective"] <= min(at_start, 1.001 * objective)
    reach = 0.3 * numbers(expected("se", panel))
    assert (np.abs(kernel.tidy()["estimate"] - slopes) <= reach).all()


@pytest.mark.parametrize("panel", BALANCED)
def test_the_papers_correction_and_variance_at_a_fixed_point(panel):
    stages = fit_real(panel, quantiles=0.9, bias="none", **Q)._fitted
    data, scale = stages["estimate"], stages["estimate"]["scale"].item()
    problem = sample_of(stages["demeaned"], stages["counts"], "order8", scale, scale).problem()
    point = problem.restore(data["uncorrected"].values[0], data["residuals"].values[0])
    linear, period = Linearisation(problem, point, 0.9, False), data["period"].values
    assert_allclose(
        point.slopes - linear.bias(period, 1), numbers(expected("abc", panel)), atol=1e-6
    )
    scores = Scores(Sample.of(data), np.eye(len(point.slopes)), series=linear.cell_influence)
    errors = hac.compute(scores, bias_lags=1).errors
    assert_allclose(errors, numbers(expected("abc se", panel)), atol=1e-6)


@settings(max_examples=10)
@given(st.integers(0, 999), st.integers(-6, 6), st.integers(-6, 6), st.floats(-100, 100))
def test_the_default_is_equivariant_to_units_and_origin(seed, y_power, x_power, shift):
    frame, (a, b) = invented(20, 16, seed), (10.0**y_power, 10.0**x_power)
    moved = frame.assign(y=a * (frame["y"] + shift), x1=b * (frame["x1"] - shift))
    before, after = (fit(f, quantiles=0.75, **Q).tidy() for f in (frame, moved))
    for column in ("estimate", "std_error", "uncorrected"):
        assert_allclose(after[column] / [a / b, a], before[column], rtol=1e-6)


def test_the_papers_factor_count_depends_on_units():
    counts = [
        fit_real(
            "pwt",
            f"log(rgdpna/emp) ~ I({c}*log(rnna/emp)) + I({c}*log(hc))",
            factor_method="uncentred",
            bias="none",
            **Q,
        ).dataset["n_factors"]
        for c in (0.01, 1, 100)
    ]
    assert counts == [0, 1, 2]


def test_the_bootstrap_is_seeded_and_near_the_clustered_error():
    frame = invented(40, 20)
    first, again, other = (
        fit(frame, vcov="bootstrap", bias="none", draws=40, seed=seed, **Q).tidy()["std_error"]
        for seed in (1, 1, 2)
    )
    assert first.tolist() == again.tolist() != other.tolist()
    assert_allclose(first, fit(frame, bias="none", **Q).tidy()["std_error"], rtol=0.5)
    assert fit(frame, vcov="bootstrap", draws=5, **Q).tidy()["std_error"].gt(0).all()


def test_an_observed_factor_absorbs_unit_trends():
    frame = invented()
    trending = frame.assign(y=frame["y"] + np.sin(frame["id"]) * frame["year"])
    a, b = (fit(f, observed_factors=["year"], **Q).tidy()["estimate"] for f in (frame, trending))
    assert_allclose(a, b, rtol=1e-6)


def test_fitted_quantiles_have_the_right_share_below():
    frame = invented(30, 50)
    data = fit(frame, quantiles=0.9, **Q).dataset.squeeze("quantile")
    f = np.column_stack([data["known_factors"], data["factors"]])
    x = np.array([grid(frame, "x1"), grid(frame, "x2")])
    u = (
        grid(frame, "y")
        - np.tensordot(data["estimate"], x, 1)
        - data["quantile_loadings"].values @ f.T
    )
    assert (u < -1e-6).mean() <= 0.9 <= (u < 1e-6).mean()


def test_warnings_and_notes():
    result = fit_real("produc", quantiles=[0.5, 0.9], **Q)
    for phrase in ("vcov: bootstrap", "halves disagree", "At quantile 0.9, a unit has too few"):
        assert warned(result, phrase)
    assert "not demeaned" in result.summary()
    assert warned(fit_real("cigar", **Q), "as many factors as regressors")
    assert warned(fit_real("pwt", vcov="hac", **Q), "residuals persist")
    paper = {"loss": "order8", "bias": "analytic", **Q}
    assert warned(fit_real("produc", bandwidth="paper", **paper), "close to least squares")
    assert warned(fit_real("cigar", density_weights="order8", **paper), "not positive definite")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"effects": "twoway"}, "not a difference of quantiles"),
        (None, {"effects": "time"}, "not a difference of quantiles"),
        (None, {"quantiles": [1.0]}, "less than 1"),
        (None, {"quantiles": [0.5, 0.5]}, "twice"),
        (None, {"factors": 3}, "at most 2"),
        (None, {"factors": "er"}, "Choose from: threshold"),
        (None, {"factors": 2, "periods": [2000, 2006]}, "more than 3 periods in each half"),
        (None, {"bias": "analytic"}, "`loss: order8`"),
        ("x2 = year ** 2", {}, "'x2' is absorbed.*observed_factors"),
        ("y = 2 * x1", {}, "scale of the residuals is zero"),
        ("x2 = x2 * (year >= 2010)", {}, "fails in the jackknife's early periods"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(DefactorError, match=message):
        fit(invented().eval(change) if change else invented(), **Q, **options)

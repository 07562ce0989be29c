"""`vcov: jackknife` against whole fits without each group, and `cr3` after iv."""

import numpy as np
import pytest
from estimators.literal import linear, unbalanced
from numpy.testing import assert_allclose
from panels import arrays, autoregressive, faint, fit, fit_real, invented, noted, numbers

from defactor import DefactorError
from defactor.inference.jackknife import jackknife_groups
from defactor.numerics.ife.unbalanced import leave_out


def by_whole_fits(frame, column, groups, **options):
    def slopes(data):
        return fit(data, tests=[], **options).tidy()[column].to_numpy()

    changes = np.array([slopes(frame[groups != g]) for g in groups.unique()]) - slopes(frame)
    return np.sqrt((len(changes) - 1) / len(changes) * (changes**2).sum(axis=0))


@pytest.mark.parametrize(
    ("name", "count", "estimates", "errors"),
    [
        ("cigar", 4, "-0.383520 0.354626", "0.052017 0.108866"),
        (
            "produc",
            5,
            "0.041201 -0.054551 0.914076 -0.003464",
            "0.184037 0.038873 0.109402 0.001998",
        ),
        ("pwt", 3, "0.467328 0.559224", "0.074035 0.247425"),
    ],
)
def test_check_values(name, count, estimates, errors):
    result = fit_real(name, factors="ed+1", vcov="jackknife", tests=[])
    assert result.dataset["n_factors"] == count
    assert result.dataset["df"] == result.dataset["n_units"] - 1
    assert_allclose(result.tidy()["estimate"], numbers(estimates), 0, 1e-5)
    assert_allclose(result.tidy()["std_error"], numbers(errors), 0, 1e-5)


@pytest.mark.parametrize(
    ("shape", "gaps", "options"),
    [
        ((14, 10), 0, {"estimator": "bai", "weights": "w"}),
        ((10, 14), 0, {"estimator": "bai", "observed_factors": "year"}),
        ((14, 10), 0, {"estimator": "bai", "effects": "mean", "factors": 4}),
        ((14, 10), 0, {"estimator": "pc"}),
        ((10, 36), 0, {"estimator": "pc", "effects": "unit"}),
        ((14, 10), 0.03, {"estimator": "bai", "weights": "w"}),
        ((10, 14), 0.03, {"estimator": "qmle", "effects": "twoway", "bias": "full"}),
        ((16, 14), 0.05, {"estimator": "pc"}),
    ],
)
def test_factors_are_refitted_and_an_analytic_correction_is_not(shape, gaps, options):
    # With little noise the minimum is unique, so that a whole fit ends where a refit does.
    frame = invented(*shape, noise=0.3).sample(frac=1 - gaps, random_state=0)
    frame = frame.assign(w=lambda frame: 1 + frame["id"] % 3 / 2)
    options = {"factors": 2, **options}
    found = fit(frame, vcov="jackknife", tests=[], **options).tidy()["std_error"]
    assert_allclose(found, by_whole_fits(frame, "uncorrected", frame["id"], **options), 1e-3)


@pytest.mark.parametrize("estimator", ["bai", "pc"])
def test_the_steps_of_a_large_panel_in_dealt_groups(estimator, monkeypatch):
    monkeypatch.setattr("defactor.inference.jackknife.MOST_UNITS", 50)
    monkeypatch.setattr("defactor.inference.jackknife.DEALT_GROUPS", 7)
    frame, options = invented(56, 50), {"estimator": estimator, "factors": 2}
    rank = frame.groupby("id")["y"].var().rank().astype(int) - 1
    result = fit(frame, vcov="jackknife", tests=[], **options)
    expected = by_whole_fits(frame, "uncorrected", frame["id"].map(rank % 7), **options)
    assert_allclose(result.tidy()["std_error"], expected, 1e-4)
    assert result.dataset["df"] == 6


def test_many_units_are_dealt_into_a_hundred_groups():
    outcome = np.outer(np.arange(201, 0, -1), [-1.0, 1.0])
    assert len(jackknife_groups(outcome[:200], None)) == 200
    groups = jackknife_groups(outcome, None)
    assert [len(groups), *groups[0], *groups[99]] == [100, 0, 100, 200, 1, 101]


def test_a_long_panel_needs_no_dense_system(monkeypatch):
    frame, options = faint(16, 14, gaps=0.05), {"factors": 2, "vcov": "jackknife", "tests": []}
    expected = fit(frame, **options).tidy()["std_error"]
    monkeypatch.setattr(leave_out, "LARGEST_SYSTEM", 0)
    assert_allclose(fit(frame, **options).tidy()["std_error"], expected, 1e-3)
    monkeypatch.setattr(leave_out, "MAX_STEPS", 2)
    assert noted(fit(frame, **options), "16 of the jackknife's 16 refits were still moving")


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "fe"},
        {"estimator": "ccemg", "bias": "jackknife", "formula": "y ~ lag(y) + x1", "py": 0},
        {"estimator": "bai", "factors": 2, "bias": "none"},
    ],
)
def test_clusters_are_left_out_whole_and_other_corrections_are_redone(options):
    frame = autoregressive(20, 24).assign(g=lambda frame: frame["id"] % 5)
    result = fit(frame, vcov="jackknife", cluster="g", tests=[], **options)
    assert_allclose(
        result.tidy()["std_error"], by_whole_fits(frame, "estimate", frame["g"], **options), 1e-5
    )
    assert result.dataset["df"] == 4


@pytest.mark.parametrize("options", [{"estimator": "fe"}, {"factors": 2}, {"estimator": "pc"}])
def test_refusals(options):
    frame = invented().eval("law = 1.0 * (id == 7) * (year > 2010)")
    with pytest.raises(DefactorError, match="without 7: 'law'"):
        fit(frame, "y ~ x1 + law", vcov="jackknife", **options)


def test_clusters_of_periods_are_refused():
    with pytest.raises(DefactorError, match="`vcov: jackknife` cannot be clustered by period"):
        fit(invented(), factors=2, vcov="jackknife", cluster="year")


def test_a_unit_with_a_leverage_of_one_does_not_stop_cr3_after_iv(monkeypatch):
    monkeypatch.setattr("defactor.estimators.iv.mean_leverage", lambda *_: np.eye(30)[0])
    assert (fit(invented(), estimator="iv", vcov="cr3").tidy()["std_error"] < 1).all()


@pytest.mark.parametrize("form", ["iv2", "iv2s"])
def test_cr3_after_iv(form):
    frame = faint(24, 12)
    options = {"instrument_lags": 1, "regressor_factors": 0, "factors": 2, "iv_form": form}
    result = fit(frame, estimator="iv", vcov="cr3", **options)
    y, x = arrays(frame)
    z = linear.transform(np.concatenate([x[:, 1:], x[:, :-1]], axis=2), "twoway")
    y, x = (linear.transform(values[:, 1:], "twoway") for values in (y, x))
    f, first, slopes = (
        result.dataset[name].values for name in ("factors", "first_step", "estimate")
    )
    z, u = linear.annihilator(f) @ z, y - x @ slopes
    h = unbalanced.leverage(np.ones(y.shape, bool), np.column_stack([np.ones(24), u @ f]))
    changes = []
    for i in range(24):
        shares = np.where(np.arange(24) == i, 1 - 1 / (1 - h[i]), 1)
        a, g = np.einsum("i,itl,itk->lk", shares, z, x), np.einsum("i,itl,it->l", shares, z, u)
        rows = np.einsum("itl,it->il", z, y - x @ first)[:, None] if form == "iv2" else z
        weight = np.linalg.inv(sum(own.T @ own for own in np.delete(rows, i, axis=0)))
        changes.append(np.linalg.solve(a.T @ weight @ a, a.T @ weight @ g))
    assert_allclose(result.tidy()["std_error"], np.sqrt(23 / 24 * np.square(changes).sum(axis=0)))

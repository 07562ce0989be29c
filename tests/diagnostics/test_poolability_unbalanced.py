"""The sieve and the tests of equal slopes in an unbalanced panel.

Printed values are from an independent program.
"""

import io

import numpy as np
import pytest
from estimators.literal.completion import completed, residual
from numpy.testing import assert_allclose
from panels import arrays, assert_printed, fit, fit_real, row, slopes, trending, variant, warned

from defactor import DefactorError, progress
from defactor.methods.sieve.model import sieve_model, unit_fits
from defactor.methods.sieve.remainder import unbalanced_remainder
from defactor.numerics.sieve.statistics import RankOne, pooled_errors
from defactor.numerics.sieve.unbalanced import Refits

SIEVE = {"estimator": "sieve", "sieve_terms": 1, "draws": 3}


def kernel(result):
    stages = result._fitted
    model = sieve_model(stages["demeaned"], stages["counts"].attrs)
    return unit_fits(stages["demeaned"], model, stages["counts"]["n_sieve_terms"].item())


def with_a_short_unit():
    """Unit 3 has eight observations, of which two are to spare."""
    frame = trending("holes", n=12, t=30)
    own = frame.dropna().query("id == 3").index
    frame.loc[own[8:], ["y", "x1", "x2"]] = np.nan
    return frame


def linear_statistics(y, x, hac=False):
    """D and Delta for linear slopes, one unit at a time."""
    h = np.column_stack([np.ones(y.shape[1]), completed([y, *x.transpose(2, 0, 1)]).T])
    seen = ~np.isnan(y)
    units = [
        (residual(a[w], h[w]), residual(b[w], h[w])) for a, b, w in zip(y, x, seen, strict=True)
    ]
    pooled = np.linalg.lstsq(np.vstack([b for _, b in units]), np.hstack([a for a, _ in units]))[0]
    spare, covariance = seen.sum(axis=1) - 6, np.cov(x[seen].T, bias=True)
    own, weights, centre, variance, spread = [], [], 0, 0, 0
    for (a, b), d, w in zip(units, spare, seen, strict=True):
        if d < max(1, spare.mean() / 4):
            continue
        own.append(np.linalg.lstsq(b, a)[0])
        c = np.sum((a - b @ own[-1]) ** 2) / d * np.linalg.inv(b.T @ b) @ covariance
        centre, variance = centre + np.trace(c), variance + 2 * np.trace(c @ c)
        errors, dates = a - b @ pooled, np.flatnonzero(w)
        window = np.maximum(1 - np.abs(dates - dates[:, None]) / 4, 0)  # three lags at T = 30
        middle = (
            (b.T * errors) @ window @ (b.T * errors).T
            if hac
            else b.T @ b * errors.var() * len(a) / (d + 2)
        )
        weights.append(b.T @ b @ np.linalg.inv(middle) @ b.T @ b)
        spread += 4 * d / (d + 4)
    n = len(own)
    gamma = sum((a - b) @ covariance @ (a - b) for a in own for b in own) / 2
    mean = np.linalg.solve(sum(weights), sum(w @ b for w, b in zip(weights, own, strict=True)))
    swamy = sum((b - mean) @ w @ (b - mean) for w, b in zip(weights, own, strict=True))
    return (gamma / (n - 1) - centre) / np.sqrt(variance), (swamy - 2 * n) / np.sqrt(spread)


def test_the_penn_world_table():
    result = fit_real("pwt_unbalanced", **SIEVE | {"sieve_terms": 2})
    assert_printed(slopes(result), "0.484299 0.305815")
    assert_printed(result.tidy()["std_error"], "0.049150 0.254532")
    assert_printed(result.tests()["statistic"], "19.0790 98.1701")
    linear = fit_real("pwt_unbalanced", estimator="fe", tests=["delta"])
    assert_printed(row(linear, "delta")["statistic"], "79.1340")


def test_a_short_unit_is_named_and_left_out_of_the_statistics_only():
    frame = with_a_short_unit()
    result = fit(frame, **SIEVE, tests=["poolability", "sieve_delta", "delta"])
    d, delta = linear_statistics(*arrays(frame))
    assert_allclose(result.tests()["statistic"], [d, delta, delta], 1e-7)
    hac = linear_statistics(*arrays(frame), hac=True)[1]
    assert_allclose(variant(result, "delta", "cce_hac, adjusted")[0], hac, 1e-7)
    assert warned(result, "Left 1 unit out of the unit curves")
    assert row(result, "delta")["note"].endswith("the average unit: 3.")
    short = result.dataset.isel(unit=sorted(set(frame["id"])).index(3))
    assert np.isnan(short["unit_curves"]).all() and np.isnan(short["variance_share"])
    assert np.isfinite(short["residuals"]).sum() == 8
    assert result.plot("curves").axes


def test_if_most_units_are_too_short_the_sieve_and_delta_are_refused():
    frame = trending("balanced", n=12).query("id > 7 or year <= 6")
    for options in (SIEVE, {"estimator": "fe", "tests": ["delta"]}):
        with pytest.raises(DefactorError, match=r"Only \d of 12 units can be fitted on their own"):
            fit(frame, **options)


def test_each_draw_takes_the_last_errors_of_a_donor_that_is_no_shorter():
    frame = with_a_short_unit()
    result, (y, x) = fit(frame, **SIEVE), arrays(frame)
    fits, seen = kernel(result), ~np.isnan(y)
    remainder = unbalanced_remainder(result._fitted["demeaned"], fits, 1)
    errors = frame.assign(y=np.where(seen, pooled_errors(fits), np.nan).ravel())
    bai = fit(errors, "y ~ 1", estimator="bai", effects="unit", factors=1, tests=[])
    assert_allclose(remainder[seen], bai.dataset["residuals"].values[seen], 0, 1e-6)

    y, lengths = y.copy(), seen.sum(axis=1)
    ranked = sorted(range(12), key=lambda i: -lengths[i])
    picks = np.random.default_rng(5).integers(0, [(lengths >= each).sum() for each in lengths])
    for i, pick in enumerate(picks):
        donor = ranked[pick]
        y[i, seen[i]] += remainder[donor, seen[donor]][-lengths[i] :] - remainder[i, seen[i]]
    drawn = Refits(fits, lambda _: remainder).bootstrap(1, 1, 5)
    assert_allclose(np.ravel(drawn), linear_statistics(y, x), 1e-7)


@pytest.mark.parametrize("naive", [False, True])
def test_the_rules_for_unbalanced_panels_give_a_balanced_panel_its_numbers(naive):
    result = fit(trending("balanced"), **SIEVE | {"sieve_terms": 2}, naive=naive)
    fits = kernel(result)
    general = Refits(fits, lambda r: unbalanced_remainder(result._fitted["demeaned"], fits, r))
    assert_allclose(general.bootstrap(2, 5, 1), RankOne(fits).bootstrap(2, 5, 1), 1e-6)
    for name, value in vars(RankOne(fits).observed()).items():
        assert_allclose(getattr(general.observed(), name), value, 1e-8)


def test_the_sensitivity_tables_are_made_only_on_request():
    for missing, options, made in [
        ("balanced", {}, True),
        ("late", {}, False),
        ("late", {"sensitivity": True}, True),
    ]:
        result = fit(trending(missing, n=12, t=20), **SIEVE, **options)
        assert ("sensitivity_poolability" in result.dataset) == made
        assert result.options["sensitivity"] is made  # release 0.3.0 showed True, never None


@pytest.mark.parametrize("terminal", [False, True])
def test_a_long_bootstrap_shows_its_progress(monkeypatch, terminal):
    stream, clock = io.StringIO(), iter(range(0, 10**6, 10))
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    fit(trending(n=12), **SIEVE)
    if terminal:
        assert "\r\x1b[K[########----] 2 of 3 draws" in stream.getvalue()
        assert stream.getvalue().endswith("\r\x1b[K")
    else:
        assert "bootstrapping the poolability tests: 2 of 3 draws\n" in stream.getvalue()

"""`gap_averages: completed`, against loops and a printed value from an independent program."""

import numpy as np
import pytest
from estimators.literal.completion import completed
from numpy.testing import assert_allclose
from panels import assert_printed, cigar, fit, fit_real, grid, slopes, trending, warned

from defactor.numerics.completion import completed_averages

COMPLETED = {"gap_averages": "completed", "tests": []}


def series(frame, names=("y", "x1", "x2")):
    return np.array([grid(frame, name) for name in names])


def test_the_penn_world_table():
    result = fit_real("pwt_unbalanced", estimator="ccep", **COMPLETED)
    assert_printed(slopes(result), "0.567358 0.133795")


@pytest.mark.parametrize("missing", ["late", "holes"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("oil", [False, True])
def test_the_averages_are_those_of_the_loops(missing, weighted, oil):
    frame = trending(missing)
    frame.loc[(frame["id"] == 3) & (frame["year"] < 24), ["y", "x1", "x2"]] = np.nan  # too short
    options = {"average_weights": "size"} if weighted else {}
    options |= {"observed_factors": ["oil"]} if oil else {}
    known = np.column_stack([np.ones(30), grid(frame, "oil")[0]])[:, : 1 + oil]
    expected = completed(series(frame), known, grid(frame, "size")[:, 0] if weighted else None)
    result = fit(frame, estimator="ccep", vcov="cluster", **COMPLETED, **options)
    assert_allclose(result.dataset["averages"], expected, 0, 1e-9)


def test_lags_are_taken_of_the_averages_that_were_completed_together():
    frame = trending("late", rho=0.5)
    result = fit(frame, "y ~ lag(y) + x1 + x2", estimator="ccemg", py=1, px=1, **COMPLETED)
    means = completed(series(frame))
    expected = [each for row in means for each in (row[1:], row[:-1])]
    assert_allclose(result.dataset["averages"], expected, 0, 1e-9)


def test_a_listed_term_is_completed_on_its_own_observations():
    frame = trending("late")
    frame["w"] = (frame["x1"] * frame["size"]).mask((frame["id"] + frame["year"]) % 7 == 0)
    result = fit(frame, estimator="ccemg", averages=["y", "w"], **COMPLETED)
    assert_allclose(result.dataset["averages"], completed(series(frame, ["y", "w"])), 0, 1e-9)


def test_a_period_without_one_series_is_completed_from_the_others():
    stack = series(trending())
    stack[2, :, :3] = stack[:, :, 10] = np.nan
    found = completed_averages(stack, ~np.isnan(stack), np.empty((0, 30)))
    assert np.isnan(found[:, 10]).all()
    stack, found = np.delete(stack, 10, axis=2), np.delete(found, 10, axis=1)
    assert_allclose(found[:, 3:], completed(stack[:, :, 3:]), 0, 1e-9)
    assert_allclose(found[:2, :3], completed(stack[:2])[:, :3], 0, 1e-9)


def test_if_every_unit_is_too_short_the_averages_are_the_adjusted_ones():
    frame = trending(n=40, t=7)
    own, adjusted = (
        fit(frame, estimator="ccep", vcov="cluster", gap_averages=kind).dataset["averages"]
        for kind in ("completed", "adjusted")
    )
    assert_allclose(own.diff("time"), adjusted.diff("time"), 0, 1e-10)


@pytest.mark.parametrize("estimator", ["ccep", "ccemg", "csardl", "csdl", "pmg"])
def test_every_estimator_takes_them_and_a_balanced_panel_is_unchanged(estimator):
    options = {"estimator": estimator, "averages": "all", "tests": []}
    whole = [fit(cigar(), "y ~ x", **options | more) for more in ({}, COMPLETED)]
    assert (slopes(whole[0]) == slopes(whole[1])).all()
    frame = cigar().query("year >= 63 + id % 6")
    raw, own = (fit(frame, "y ~ x", **options | more) for more in ({}, COMPLETED))
    assert_allclose(raw.dataset["completed_slopes"][0], own.dataset["uncorrected"][0])
    assert_allclose(own.dataset["other_slopes"][0], raw.dataset["uncorrected"][0])


@pytest.mark.parametrize(
    "options",
    [{"bias": "jackknife"}, {"factors": 2}, {"vcov": "bootstrap", "draws": 9}, {"weights": "size"}],
)
def test_the_units_levels_do_not_matter(options):
    frame = trending(t=50)
    moved = frame.assign(y=frame["y"] + 1e3 * frame["size"], x1=frame["x1"] - 50 * frame["id"])
    a, b = (fit(f, estimator="ccep", **COMPLETED, **options).tidy() for f in (frame, moved))
    assert_allclose(a[["estimate", "std_error"]], b[["estimate", "std_error"]], 1e-7)


@pytest.mark.parametrize("kind", ["raw", "adjusted"])
def test_with_trending_factors_the_warning_names_them(kind):
    frame = trending(n=60, t=40)
    own, other = (fit(frame, estimator="ccep", gap_averages=k) for k in ("completed", kind))
    assert warned(other, "`gap_averages: completed`")
    assert warned(other, f"x1 goes from {slopes(other)[0]:.4g} to {slopes(own)[0]:.4g}")
    assert np.abs(slopes(own) - 1).max() < np.abs(slopes(other) - 1).max()


@pytest.mark.slow
def test_a_calibration_completes_the_averages_of_each_draw():
    results = [
        fit(trending(), estimator="ccep", gap_averages=kind, calibrate=True, draws=20, tests=[])
        for kind in ("completed", "raw")
    ]
    own, raw = (result.calibration()["bias"].abs().max() for result in results)
    assert own < raw / 2

"""Which averages CCE takes. Printed values are from plm or an independent implementation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import assert_printed, cigar, fit, fit_real, grid, invented, noted, slopes, warned


@pytest.mark.parametrize(
    ("formula", "options", "expected"),
    [
        ("diff(y) ~ lag(y) + x", {}, "-0.431228"),
        ("diff(y) ~ lag(y) + x + diff(x)", {"py": 0}, "-0.429454"),
        ("y ~ lag(y) + x + lag(x)", {}, "0.566570"),
        ("y ~ lag(y) + x + lag(x)", {"px": 1}, "0.566570"),
    ],
)
def test_every_term_is_averaged(formula, options, expected):
    assert_printed(slopes(fit(cigar(), formula, estimator="ccemg", **options)), expected)


@pytest.mark.parametrize("bias", ["none", "jackknife"])
@pytest.mark.parametrize("first", [63, 66, 67])  # 27 periods have three lags, and 26 have two
@pytest.mark.parametrize(
    ("levels", "changes"),
    [
        ("y ~ lag(y) + x", "diff(y) ~ lag(y) + x"),
        ("y ~ lag(y) + x + lag(x)", "diff(y) ~ lag(y) + x + diff(x)"),
    ],
)
def test_the_error_correction_form_is_the_same_model(levels, changes, first, bias):
    options = {"estimator": "ccemg", "bias": bias, "periods": [first, None], "tests": []}
    if bias == "jackknife" and first == 66:
        options["periods"] = [64, None]  # halves of 13 periods are too short
    a, b = (fit(cigar(), formula, **options).tidy().iloc[0] for formula in (levels, changes))
    assert_allclose([b["estimate"] + 1, b["std_error"]], [a["estimate"], a["std_error"]], 1e-7)


def test_the_summary_names_the_averages():
    result = fit(cigar(), "diff(y) ~ lag(y) + x", estimator="ccemg", py=1)
    assert noted(result, "The averages are those of diff(y), lag(diff(y), 1), lag(y), x.")


@pytest.mark.parametrize(
    ("estimator", "expected", "errors"),
    [
        ("ccemg", "0.5194373 -0.9664166", "0.0440367 0.7672999"),
        ("ccep", "0.5615787 0.0394878", "0.0402215 0.2230926"),
    ],
)
def test_adjusted_averages_on_the_penn_world_table(estimator, expected, errors):
    result = fit_real("pwt_unbalanced", estimator=estimator, gap_averages="adjusted", tests=[])
    assert_printed(slopes(result), expected)
    assert_printed(result.tidy()["std_error"], errors)


@pytest.mark.parametrize("shape", [(25, 12), (8, 20)])
def test_adjusted_averages_are_the_period_effects_of_a_dummy_regression(shape):
    frame = invented(*shape).query("(3 * id + year) % 7 != 0")
    result = fit(frame, estimator="ccep", gap_averages="adjusted")
    dummies = [frame[[key]].to_numpy() == frame[key].unique() for key in ("year", "id")]
    effects = np.linalg.lstsq(np.hstack(dummies) * 1.0, frame["x1"])[0][: shape[1]]
    effects = effects[np.argsort(frame["year"].unique())]
    assert_allclose(np.diff(result.dataset["averages"].sel(average="x1")), np.diff(effects))


def with_levels(size):
    """One factor that the averages span, unit constants of about this size, and a fifth missing."""
    rng, shape = np.random.default_rng(0), (60, 24)
    common = rng.normal(1, 0.5, (3, 60, 1)) * rng.normal(size=24)
    y, x1, x2 = common + rng.normal(size=(3, *shape)) + size * rng.normal(size=(3, 60, 1))
    frame = invented(*shape).assign(y=y.ravel(), x1=x1.ravel(), x2=x2.ravel())
    return frame[rng.random(len(frame)) > 0.2]


@pytest.mark.parametrize("estimator", ["ccemg", "ccep"])
def test_with_gaps_only_raw_averages_depend_on_the_units_levels(estimator):
    frame = with_levels(0)
    moved = with_levels(20)
    adjusted = [fit(f, estimator=estimator, gap_averages="adjusted") for f in (frame, moved)]
    assert_allclose(slopes(adjusted[0]), slopes(adjusted[1]), 1e-8)
    raw = fit(moved, estimator=estimator)
    assert warned(raw, f"x1 goes from {slopes(raw)[0]:.4g} to {slopes(adjusted[1])[0]:.4g}")
    assert warned(raw, "`gap_averages: adjusted`")


def test_the_warning_starts_at_half_a_standard_error():
    seen = set()
    for size in (0, 0.5, 1, 2, 4, 8):
        moved = with_levels(size)
        kinds = ("raw", "adjusted", "completed")
        raw, *others = (fit(moved, estimator="ccep", gap_averages=kind) for kind in kinds)
        limit = raw.tidy()["std_error"] / 2
        expected = any((np.abs(slopes(raw) - slopes(other)) > limit).any() for other in others)
        assert warned(raw, "gap_averages") == expected
        seen.add(expected)
    assert seen == {True, False}


def test_without_gaps_the_two_kinds_are_one():
    result = fit(cigar(), "y ~ x + z", estimator="ccemg", gap_averages="adjusted")
    assert_allclose(result.dataset["averages"][0], grid(cigar(), "y").mean(axis=0))
    assert not warned(result, "gap_averages")

import numpy as np
import pytest
from panels import fit, invented

from defactor import DefactorError

FRAME = invented(24, 16).assign(
    since=lambda d: (d["id"] * 7 + d["year"]) % 12 - 2,
    size=lambda d: np.array(["big", "mid", "small", "tiny"])[(d["id"] + d["year"]) % 4],
)


def drawn(formula):
    """The result, and the plot's estimates and any reference, as rows of x and y."""
    result = fit(FRAME, formula, estimator="fe", tests=[])
    (axes,) = result.plot("event").axes
    return result, axes, *(line.get_xydata() for line in axes.lines[:-1])


def test_levels_stand_at_their_values_with_the_reference_at_zero():
    result, axes, points, reference = drawn("y ~ x1 + C(since, ref=-1):x2")
    tidy = result.tidy().iloc[1:]
    np.testing.assert_allclose(points.T, [[-2, *range(10)], tidy["estimate"]])
    assert reference.tolist() == [[-1, 0]]
    ends = np.array(axes.collections[0].get_segments())[:, :, 1]
    np.testing.assert_allclose(ends, tidy[["conf_low", "conf_high"]])
    assert len(result.plot().axes) == 2


def test_text_levels_keep_their_order():
    _, axes, points, reference = drawn("y ~ C(size, ref=small)")
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["big", "mid", "small", "tiny"]
    assert (points[:, 0].tolist(), reference.tolist()) == ([0, 1, 3], [[2, 0]])


def test_a_slope_for_every_level_has_no_reference():
    assert len(drawn("y ~ C(size):x1")) == 3


def test_leads_are_negative_and_the_omitted_one_is_the_reference():
    result, _, points, reference = drawn("y ~ lag(x1, 0:2) + lead(x1, 2:3) + x2")
    np.testing.assert_allclose(points.T, [[0, 1, 2, -2, -3], result.tidy()["estimate"][:5]])
    assert reference.tolist() == [[-1, 0]]


def test_each_quantile_is_a_series_of_its_own():
    result = fit(FRAME, "y ~ lag(x1, 0:1)", estimator="quantile", quantiles=[0.3, 0.7], tests=[])
    lines = result.plot("event").axes[0].lines
    for line, (tau, rows) in zip(lines[:2], result.tidy().groupby("quantile"), strict=True):
        assert line.get_label().strip() == f"q = {tau}"
        np.testing.assert_allclose(line.get_ydata(), rows["estimate"])


def test_lags_alone_start_at_their_own_lag():
    assert drawn("y ~ lag(x1, 2:3)")[2][:, 0].tolist() == [2, 3]
    with pytest.raises(DefactorError, match="does not apply"):
        drawn("y ~ lag(y, 1:3) + x1")

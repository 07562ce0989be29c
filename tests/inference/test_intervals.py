"""Ratios, p-values and intervals, against the quantiles in printed tables."""

import pytest
from numpy.testing import assert_allclose
from panels import faint, fit, invented
from scipy import stats

# The variance, the level, and the two-sided critical value: normal, or Student's t with 13 df.
CRITICAL = [
    ("cluster", 0.95, 1.959964),
    ("cluster", 0.90, 1.644854),
    ("cluster", 0.99, 2.575829),
    ("cr3", 0.95, 2.160369),
    ("cr3", 0.80, 1.350171),
]


@pytest.mark.parametrize(("vcov", "level", "critical"), CRITICAL)
@pytest.mark.parametrize("end", ["conf_low", "conf_high"])
def test_an_end_of_the_interval_is_where_the_p_value_meets_the_level(vcov, level, critical, end):
    frame, options = faint(), {"estimator": "fe", "vcov": vcov, "level": level}
    first = fit(frame, **options).tidy().iloc[0]
    sign = -1 if end == "conf_low" else 1
    assert_allclose((first[end] - first["estimate"]) / first["std_error"], sign * critical, 1e-6)
    moved = fit(frame.assign(y=frame["y"] - first[end] * frame["x1"]), **options).tidy().iloc[0]
    assert_allclose(moved[["statistic", "p_value"]].tolist(), [-sign * critical, 1 - level], 1e-6)


def test_intervals_follow_the_level_and_the_variance():
    for vcov, critical in (("cluster", stats.norm.ppf(0.95)), ("cr3", stats.t.ppf(0.95, 29))):
        tidy = fit(invented(), estimator="fe", vcov=vcov, level=0.9).tidy()
        assert_allclose(tidy["conf_high"] - tidy["estimate"], critical * tidy["std_error"])

"""The search with gaps, step by step."""

import numpy as np
import pytest
from estimators.literal import linear
from numpy.testing import assert_allclose
from panels import arrays, faint

from defactor.numerics.gapped_model import State
from defactor.numerics.gapped_search import GappedProblem


def problem(frame, scale=1.0):
    y, x = (scale * linear.transform(values, "twoway") for values in arrays(frame))
    (n, t), seen = y.shape, ~np.isnan(y)
    x = np.nan_to_num(x).transpose(2, 0, 1)
    return GappedProblem(np.nan_to_num(y), x, seen, np.ones((t, 1)), np.ones((n, 1)))


LATE_ENTRY = faint(14, 10).query("id > 7 or year > 2003")


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_stopping_rule_is_free_of_units(scale):
    plain, scaled = (
        each.from_one_start(each.pooled, 2, 1e-14)
        for each in (problem(LATE_ENTRY), problem(LATE_ENTRY, scale))
    )
    assert_allclose(scaled.slopes, plain.slopes, 1e-6)
    assert abs(scaled.iterations - plain.iterations) <= 1


def test_a_start_joins_a_minimum_only_if_both_the_slopes_and_the_fit_agree():
    search = problem(LATE_ENTRY)
    best = search.from_one_start(search.pooled, 2, 1e-14)
    for move, rise, joins in ((0, 0, True), (0.01, 0, False), (0, 1e-3, False), (0, -1e-3, False)):
        state = State(best.slopes + move, best.effects, best.factors)
        assert search._joins(state, best.ssr * (1 + rise), [best]) == joins
    assert best.starts == 2

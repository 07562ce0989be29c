"""Changes to the data that must not matter, and those declared to matter, which then must."""

from operator import attrgetter

import numpy as np
import pytest
from conformance.declared import fit_all, suited_tests, traits
from numpy.testing import assert_allclose
from panels import ESTIMATORS, faint

from defactor.stages.catalogue import TESTS, find_test

FRAME = faint(16, 18)
IN_UNITS = ["estimate", "std_error", "conf_low", "conf_high", "uncorrected", "max_bias"]
TOLERANCE = {"rtol": 1e-5, "atol": 1e-8}

TEST_OF_ROW = {row: name for name in TESTS for row in find_test(name).row_names}


@pytest.fixture(scope="module", params=ESTIMATORS)
def estimator(request):
    return request.param


@pytest.fixture(scope="module")
def original(estimator):
    return fit_all(FRAME, estimator)


def slopes(result, units=(1, 1)):
    tidy = result.tidy()
    scaled = tidy.columns.intersection(IN_UNITS)
    tidy[scaled] = tidy[scaled].div(tidy["term"].map({"x1": units[0], "x2": units[1]}), axis=0)
    return tidy.drop(columns="term")


def assert_tests(original, changed, free, columns=("statistic", "df", "p_value")):
    """A test's numbers stay if it is `free` of the change, and otherwise move."""
    for name, before in original.tests().groupby("test"):
        after = changed.tests().query("test == @name")
        same = np.allclose(after[[*columns]], before[[*columns]], equal_nan=True, **TOLERANCE)
        assert same == free(find_test(TEST_OF_ROW.get(name, name))), name


def assert_declared(original, changed, estimator, trait, units=(1, 1)):
    if getattr(traits(estimator), trait):
        assert_allclose(slopes(changed, units), slopes(original), **TOLERANCE)
        assert_tests(original, changed, lambda test: getattr(test, trait))
    else:
        after, before = slopes(changed, units)["estimate"], slopes(original)["estimate"]
        assert not np.allclose(after, before, equal_nan=True)


def test_row_order_unit_names_and_the_origin_of_time(estimator, original):
    names = FRAME["id"].map("firm {:02}".format)
    frame = FRAME.assign(id=names, year=FRAME["year"] - 1997).sample(frac=1, random_state=0)
    changed = fit_all(frame, estimator)
    assert_allclose(slopes(changed), slopes(original), rtol=1e-10)
    assert_tests(original, changed, lambda test: True)


def test_names_that_put_the_units_in_another_order(estimator, original):
    changed = fit_all(FRAME.assign(id=FRAME["id"] * 5 % 17), estimator)
    before, after = slopes(original), slopes(changed)
    if not before["estimate"].equals(before["uncorrected"]):  # then only the correction may move
        assert_allclose(after["uncorrected"], before["uncorrected"], **TOLERANCE)
    assert np.allclose(after, before, equal_nan=True, **TOLERANCE) == traits(estimator).order_free
    if traits(estimator).order_free:  # a bootstrap draws other units, so its p-value may move
        assert_tests(original, changed, lambda test: test.order_free, ("statistic", "df"))


def test_rescaling(estimator, original):
    changed = fit_all(FRAME.assign(y=FRAME["y"] / 20, x1=FRAME["x1"] * 300), estimator)
    assert_declared(original, changed, estimator, "scale_free", (1 / 6000, 1 / 20))


def test_added_unit_constants(estimator, original):
    frame = FRAME.eval("y = y + 7 * sin(id)").eval("x1 = x1 + id / 4").eval("x2 = x2 - cos(id)")
    assert_declared(original, fit_all(frame, estimator), estimator, "level_free")


def test_labels_do_not_matter_with_gaps_either(estimator):
    frame = FRAME.drop([3, 40, 41, 200])
    options = {"gaps": True, "balance": not traits(estimator).unbalanced}
    renamed = frame.assign(id=frame["id"].map("firm {:02}".format), year=frame["year"] + 31)
    before, after = (fit_all(each, estimator, **options) for each in (frame, renamed[::-1]))
    assert_allclose(slopes(after), slopes(before), rtol=1e-10)
    assert_tests(before, after, lambda test: True)


@pytest.mark.parametrize("test", [name for name in TESTS if find_test(name).min_units > 16])
def test_a_test_that_needs_more_units(test):
    estimator = next(name for name in ESTIMATORS if test in suited_tests(name))
    frame = faint(find_test(test).min_units, 18)
    before = fit_all(frame, estimator, tests=[test])
    for trait, changed in {
        "scale_free": frame.assign(y=frame["y"] / 20, x1=frame["x1"] * 300),
        "level_free": frame.eval("y = y + 7 * sin(id)").eval("x1 = x1 + id / 4"),
        "order_free": frame.assign(id=-frame["id"])[::-1],
    }.items():
        after = fit_all(changed, estimator, tests=[test])
        assert_tests(before, after, attrgetter(trait), ("statistic", "df"))

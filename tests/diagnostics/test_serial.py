"""The test of serial correlation, against each unit's residual maker written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import OUTSIDE_DATA, assert_printed, fit, grid, invented
from scipy import stats

import defactor
from defactor import DefactorError

BALANCED = invented(20, 16)
# A whole year is missing, and so are some units' first years and single observations.
UNBALANCED = BALANCED.query(
    "year != 2007 and (id > 4 or year > 2002) and (id != 9 or year != 2011)"
)


def stored(result):
    rows = result.tests(variants=True).itertuples()
    return {row.variant: (row.statistic, row.p_value) for row in rows}


@pytest.mark.parametrize("frame", [BALANCED, UNBALANCED], ids=["balanced", "unbalanced"])
@pytest.mark.parametrize(
    ("options", "own", "averaged"),
    [
        ({"estimator": "fe"}, [], False),
        ({"estimator": "mg", "effects": "unit"}, ["x1", "x2"], False),
        ({"estimator": "ccep"}, [], True),
        ({"estimator": "ccemg"}, ["x1", "x2"], True),
        ({"estimator": "ccemg", "pooled": "x1"}, ["x2"], True),
        ({"estimator": "bai", "factors": 2}, [], False),
    ],
    ids=str,
)
def test_the_formula_written_out(frame, options, own, averaged):
    result = fit(frame, tests=["serial"], **options)
    years, residuals = np.unique(frame["year"]), result.dataset["residuals"].values
    common = [np.ones(len(years))]
    common += [np.nanmean(grid(frame, name), axis=0) for name in ("y", "x1", "x2") if averaged]
    common += list(result.dataset["factors"].values.T) if "factors" in options else []
    z = np.zeros(residuals.shape)
    for i, seen in enumerate(~np.isnan(residuals)):
        columns = np.column_stack([*common, *(grid(frame, name)[i] for name in own)])[seen]
        maker = np.eye(seen.sum()) - columns @ np.linalg.pinv(columns)
        lag = years[seen][:, None] - years[seen] == 1
        e = residuals[i, seen]
        z[i, seen] = e * (lag @ e) - maker[lag].sum() / np.trace(maker) * e**2
    assert_allclose(stored(result)[""], stats.ttest_1samp(z.sum(axis=0), 0)[:2], rtol=1e-7)
    assert_allclose(stored(result)["units"], stats.ttest_1samp(z.sum(axis=1), 0)[:2], rtol=1e-7)
    assert ("wooldridge" in stored(result)) == (options["estimator"] == "fe")


def test_a_period_that_the_fit_leaves_out_is_a_gap():
    options = {"estimator": "bai", "factors": 2, "tests": ["serial"]}
    alone = fit(BALANCED.query("year != 2007 or id == 1"), **options)
    without = fit(BALANCED.query("year != 2007"), **options)
    assert_allclose(stored(alone)[""], stored(without)[""], rtol=1e-5)


def test_wooldridges_regression_written_out():
    result = fit(UNBALANCED, estimator="fe", effects="unit", tests=["serial"])
    e = result.dataset["residuals"].values
    pairs = ~np.isnan(e[:, 1:] + e[:, :-1]) & (np.diff(np.unique(UNBALANCED["year"])) == 1)
    x, y = np.c_[np.ones(pairs.sum()), e[:, :-1][pairs]], e[:, 1:][pairs]
    b, unit = np.linalg.lstsq(x, y, rcond=None)[0], np.nonzero(pairs)[0]
    scores = np.array(
        [np.linalg.solve(x.T @ x, x.T @ ((y - x @ b) * (unit == i))) for i in set(unit)]
    )
    statistic = (b[1] + 1 / 14) ** 2 / (scores[:, 1] ** 2).sum()
    assert_allclose(stored(result)["wooldridge"], (statistic, stats.f.sf(statistic, 1, len(y) - 2)))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ lag(y) + x1", {"estimator": "fe"}, "static"),
        ("y ~ x1", {"estimator": "iv"}, "static least-squares"),
        ("y ~ x1", {"estimator": "fe", "weights": "w"}, "vary within a unit"),
        ("y ~ x1", {"estimator": "fe", "sample": "year < 2002"}, "at least 3 periods"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(DefactorError, match=message):
        fit(BALANCED.eval("w = year - 1999"), formula, tests=["serial"], **options)


@pytest.mark.skipif(not OUTSIDE_DATA.exists(), reason="the data have no licence")
@pytest.mark.parametrize(
    ("estimator", "variant", "printed"),
    [("ccemg", "", "7.659097"), ("fe", "wooldridge", "1513.3876")],  # a prototype's, and plm's
)
def test_values_from_other_programs(estimator, variant, printed):
    options = {"unit": "country", "time": "year", "estimator": estimator, "effects": "unit"}
    data = OUTSIDE_DATA / "ext_feer.csv"
    result = defactor.fit(data, "logreer ~ logfeer", tests=["serial"], **options)
    assert_printed(stored(result)[variant][0], printed)


def test_wooldridges_form_says_where_it_fails_or_is_not_plms():
    def note(frame, **options):
        result = fit(frame, estimator="fe", tests=["serial"], **options)
        return result.tests(variants=True).set_index("variant").loc["wooldridge", "note"]

    assert "unbalanced" not in note(BALANCED) and "plm" in note(BALANCED)
    assert "unbalanced" in note(UNBALANCED)
    assert "plm" not in note(BALANCED.eval("w = id + 1"), weights="w")

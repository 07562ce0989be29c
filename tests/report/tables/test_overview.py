"""The overview of `table.tex` and plain `compare`, against each model's own `tests` and `tidy`."""

import numpy as np
import pytest
from panels import autoregressive, fit

import defactor
from defactor.artifact import Artifact
from defactor.pipeline.audit.releases import moved

FRAME = autoregressive(20, 24)


@pytest.fixture(scope="module")
def two_lag_orders():
    return fit(FRAME, estimator="ccemg", tests=["cointegration"], test_lags=[2, 0], draws=19)


def test_each_lag_order_of_a_test_has_a_labelled_row(two_lag_orders):
    comparison = defactor.compare({"a": two_lag_orders})
    column, statistics = comparison.to_frame()["a"], two_lag_orders.tests()["statistic"]
    for label, statistic in zip(("2 lags", "0 lags"), statistics, strict=True):
        assert column[f"cointegration, {label}"] == f"{statistic:.2f}"
        assert f"cointegration, {label} & " in comparison.to_latex()


@pytest.mark.parametrize("options", [{}, {"stats": ["cdw_plus"]}])
def test_the_robust_test_of_dependence_has_a_row_for_each_lag_order(options):
    result = fit(
        FRAME, estimator="fe", effects="unit", tests="cdw_plus", cd_form="robust", test_lags=[2, 1]
    )
    column = defactor.compare([result], **options).to_frame().iloc[:, 0]
    shown = column[column.index.str.endswith((", 2 lags", ", 1 lag"))]
    assert shown.tolist() == [f"{each:.2f}" for each in result.tests()["statistic"]]


def test_two_spellings_of_a_lag_share_a_row():
    results = {
        name: fit(FRAME, f"y ~ {term} + x1", estimator="fe", tests=[])
        for name, term in (("a", "lag(y)"), ("b", "lag(y, 1)"))
    }
    table = defactor.compare(results).to_frame()
    assert [label for label in table.index if "lag" in label] == ["lag(y)"]
    assert table.loc["lag(y)", "a"] == table.loc["lag(y)", "b"] != ""
    assert defactor.compare(results).to_latex().count("lag(y") == 1


def test_a_change_between_releases_is_found_in_the_first_lag_order(two_lag_orders):
    old = two_lag_orders._fitted
    tests = old["tests"].copy(deep=True)
    tests["test_statistic"].values[np.argmax(tests["test_variant"].values == "")] += 1
    (line,) = moved(old.artifacts, {**old.artifacts, "tests": Artifact.from_dataset(tests)})
    assert line.startswith("test cointegration, 2 lags: statistic ")

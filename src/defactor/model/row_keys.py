"""Identify each row of a model's table of tests, for the tables and for comparing releases."""

import json
import math
from collections import Counter
from typing import NamedTuple

from defactor.artifact import Artifact, values_of
from defactor.errors import counted


class RowKey(NamedTuple):
    """What tells one row of the tests artifact from all the others."""

    test: str  # the row's own name, if the test has several statistics
    variant: str = ""
    quantile: float | None = None
    lags: int | None = None  # given only if the test ran with several lag orders

    @property
    def lag_suffix(self) -> str:
        """The words that follow the test's name in a table, such as ", 2 lags"."""
        return "" if self.lags is None else f", {counted(self.lags, 'lag')}"


def row_keys(tests: Artifact) -> list[RowKey]:
    """Return the key of each row of a tests artifact, in the stored order."""
    names = values_of(tests, "test").tolist()
    if "test_row_name" in tests:  # releases up to 0.3.0 stored none
        names = [
            own or test
            for own, test in zip(values_of(tests, "test_row_name").tolist(), names, strict=True)
        ]
    columns = (names, *(values_of(tests, n).tolist() for n in ("test_variant", "test_quantile")))
    keys = [
        RowKey(test, variant, None if math.isnan(quantile) else quantile)
        for test, variant, quantile in zip(*columns, strict=True)
    ]
    repeated = {key: count for key, count in Counter(keys).items() if count > 1}
    orders = {key: iter(_lag_orders(tests, count)) for key, count in repeated.items()}
    return [key._replace(lags=next(orders[key], None)) if key in orders else key for key in keys]


def _lag_orders(tests: Artifact, count: int) -> list[int]:
    """Return the lag orders of a test that has `count` rows.

    The unit-root tests store theirs. The robust tests of dependence only follow `test_lags`.
    """
    if tests.sizes.get("lag_order") == count:
        return list(values_of(tests, "lag_order").tolist())
    given = json.loads(tests.attrs.get("options", "{}")).get("test_lags")
    orders = given if isinstance(given, list) else []
    return orders if len(orders) == count else list(dict.fromkeys(orders))

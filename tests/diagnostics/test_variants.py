"""The other forms of a test, and the lag order of each row."""

import numpy as np
import pandas as pd
from panels import fit_real


def test_variants_add_rows_and_two_columns_and_change_nothing_else():
    result = fit_real(
        "cigar", estimator="fe", tests=["cdw"], pretests=["cips"], test_lags=[1, 3], draws=19
    )
    tests, pretests = result.tests(variants=True), result.pretests(variants=True)
    assert tests["variant"].tolist() == ["", "", "plain"]
    np.testing.assert_array_equal(tests["lags"], [1, 3, np.nan])
    assert pretests.loc[pretests["variant"] == "", "lags"].tolist() == [1, 3] * 6
    for full, plain in ((tests, result.tests()), (pretests, result.pretests())):
        main = full[full["variant"] == ""].drop(columns=["variant", "lags"])
        pd.testing.assert_frame_equal(main.reset_index(drop=True), plain)

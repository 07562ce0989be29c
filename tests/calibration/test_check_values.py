"""The check values of the method, on Cigar under a sign matrix that is given by a formula."""

import numpy as np
import pytest
from calibrations import calibrated
from panels import fit_real, numbers

DRAW, UNIT = np.ogrid[:199, :46]
SIGNS = np.where((46 * DRAW + UNIT + 1) ** 3 % 10007 % 2 == 0, 1, -1)
EXPECTED = {
    "bai": {
        "own_bias": "0.005963 0.004457",
        "own_coverage": f"{185 / 199} {176 / 199}",
        "calibrated_low": "-0.767982 0.176631",
        "calibrated_high": "-0.509962 0.738711",
        "many_low": "-0.474216 -0.137336",
        "many_high": "-0.323288 0.264438",
        "recommended_low": "-0.767982 -0.137336",
        "recommended_high": "-0.323288 0.738711",
        "stability_statistic": "3.366387",
        "calibration_bias": "-0.242204 0.388764",
        "calibration_rmse": "0.242437 0.388916",
        "calibration_coverage": "0 0",
    },
    "ccemg": {
        "own_bias": "0.002416 -0.003419",
        "own_coverage": f"{190 / 199} {176 / 199}",
        "calibrated_low": "-0.604000 0.262082",
        "calibrated_high": "-0.397714 0.585467",
        "many_low": "-0.472905 -0.108255",
        "many_high": "-0.324599 0.235357",
        "stability_statistic": "3.553849",
        "calibration_bias": "-0.113987 0.357544",
        "calibration_rmse": "0.115853 0.358398",
        "calibration_coverage": f"{50 / 199} 0",
    },
}
BOTH = {"many_estimate": "-0.398752 0.063551", "stability_p_value": "0.005"}


@pytest.mark.parametrize("estimator", EXPECTED)
def test_cigar(estimator):
    assert SIGNS.sum() == -30
    found = calibrated(fit_real("cigar", estimator=estimator), SIGNS)
    for name, values in (EXPECTED[estimator] | BOTH).items():
        np.testing.assert_allclose(found[name], numbers(values), atol=1e-4, rtol=0, err_msg=name)
    assert found["calibration_world"].values.tolist() == ["many", "many"]
    assert found["calibration_alarm"].all()
    assert (found["draw_count"] == (estimator == "bai")).all()
    assert (found["many_draw_count"] == 8).all()

"""`bias: bootstrap` on Cigar under fixed signs, against an independent implementation."""

import numpy as np
import pytest
from panels import FORMULAS, assert_printed, fit_real, numbers, warned

from defactor.methods import lag_bootstrap

DYNAMIC = "log(sales) ~ lag(log(sales)) + log(price/cpi) + log(ndi/cpi)"
SIGNS = np.where(np.arange(1, 199 * 46 * 30 + 1) ** 3 % 10007 % 2, -1, 1).reshape(199, 46, 30)
VALUES = {
    "fe": ("0.858750 -0.270366 0.093625", "0.033572 0.034027 0.041424", "0.96532 0.238"),
    "mg": ("0.718870 -0.222603 -0.022012", "0.045658 0.025256 0.021925", "0.81827 9.554"),
    "ccep": ("0.574803 -0.346896 0.286636", "0.062911 0.047829 0.091524", "0.75269 -0.162"),
    "ccemg": ("0.566971 -0.370116 0.302041", "0.060948 0.040919 0.060385", "0.66452 0.390"),
    "csardl": ("-0.819768 1.430949 -0.382353", "0.281486 0.475004 0.138679", "0.39194 -0.103"),
}


@pytest.mark.parametrize("estimator", VALUES)
def test_cigar(estimator, monkeypatch):
    def fixed(seed, shape):
        return lambda start, stop: SIGNS[start:stop, :, -shape[1] :]

    assert SIGNS.sum() == 18
    monkeypatch.setattr(lag_bootstrap, "seeded_signs", fixed)
    formula = FORMULAS["cigar"] if estimator == "csardl" else DYNAMIC
    options = {"effects": "unit"} if estimator == "mg" else {}
    result = fit_real("cigar", formula, estimator=estimator, bias="bootstrap", **options)
    estimates, errors, found = VALUES[estimator]
    table = result.tidy()[:3]
    np.testing.assert_allclose(table["estimate"], numbers(estimates), 0, 1e-5)
    np.testing.assert_allclose(table["std_error"], numbers(errors), 0, 1e-5)
    assert_printed([result.dataset["lag_response"], result.dataset["serial_z"]], found)
    assert result.dataset["df"] == 45
    assert warned(result, "serially correlated") == (estimator == "mg")
    assert warned(result, "persistence") == (estimator == "csardl")
    assert not warned(result, "nothing here corrects")

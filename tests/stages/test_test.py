import numpy as np
from panels import fit, invented, row


def test_a_default_test_that_does_not_apply_says_why():
    crc = row(fit(invented().iloc[1:], estimator="fe"), "crc_lm")
    assert np.isnan(crc["statistic"])
    assert "needs a balanced panel" in crc["note"]

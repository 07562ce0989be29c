import numpy as np
from panels import fit, invented, row


def test_a_default_test_that_does_not_apply_says_why():
    crc = row(fit(invented(), estimator="fe", weights="exp(x1)"), "crc_lm")
    assert np.isnan(crc["statistic"])
    assert "does not go with `weights`" in crc["note"]

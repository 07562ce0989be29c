import numpy as np
from estimators.dynamic_models import LONG, fit_dynamic
from numpy.testing import assert_allclose


def test_long_run_effects_by_the_delta_method():
    result = fit_dynamic("cigar", formula=LONG, instrument_lags=3)
    slopes = result.tidy()["estimate"].to_numpy()

    def effects(b):
        return (b[2:4] + b[4:6]) / (1 - b[0] - b[1])

    gradient = np.array([effects(slopes + 1e-20j * step).imag / 1e-20 for step in np.eye(6)]).T
    errors = np.sqrt(np.diag(gradient @ result.dataset["vcov"].values @ gradient.T))
    assert result.dataset["regressor"].values.tolist() == ["log(price/cpi)", "log(ndi/cpi)"]
    assert_allclose(result.dataset["long_run"], effects(slopes))
    assert_allclose(result.dataset["long_run_std_error"], errors)
    assert "Long-run effects" in result.summary()

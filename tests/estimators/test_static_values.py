"""Check values from an independent implementation of the formulas, and other packages' results."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import BALANCED, TEST_DATA, assert_printed, fit_real, row

FE, MG = {"estimator": "fe"}, {"estimator": "mg"}
BAI, PC = {"factors": 2}, {"estimator": "pc", "factors": 2}

# Options, the column of tidy(), then PWT, Cigar and Produc's first slope.
SLOPES = [
    (FE, "estimate", "0.61523113 -0.13143417|-1.03488440 0.52854276|-0.03017606"),
    (FE, "std_error", "0.04862466 0.16262357|0.21412227 0.16066516|0.05691904"),
    (
        FE | {"vcov": "pesaran"},
        "std_error",
        "0.05207763 0.15819407|0.24430130 0.17244174|0.05928645",
    ),
    (MG, "estimate", "0.67933214 -0.13211326|-0.73561893 0.65113415|-0.06290018"),
    (MG, "std_error", "0.05736024 0.28420649|0.08623408 0.13731701|0.10217060"),
    (
        FE | {"effects": "unit", "observed_factors": ["year"]},
        "estimate",
        "0.43568586 -0.50931433|-0.60752928 0.49713125|-0.17332300",
    ),
    (BAI, "uncorrected", "0.53782572 -0.19577313|-0.47878831 0.40201717|-0.09698424"),
    (
        BAI | {"bias": "none"},
        "estimate",
        "0.53782572 -0.19577313|-0.47878831 0.40201717|-0.09698424",
    ),
    (
        BAI | {"bias_lags": 0},
        "estimate",
        "0.52912473 -0.23246738|-0.47705929 0.40072614|-0.09035615",
    ),
    (BAI, "estimate", "0.52996867 -0.23079301|-0.47825179 0.40080434|-0.09051656"),
    (BAI, "std_error", "0.05056152 0.23021752|0.05180829 0.10686440|0.05971950"),
    (BAI | {"vcov": "cr3"}, "std_error", "0.05799966 0.24757013|0.06094342 0.13235630|0.06840410"),
    (PC, "uncorrected", "0.45903789 -0.44494609|-0.47108008 0.37925305|-0.00070378"),
    (PC, "estimate", "0.46663119 -0.48827294|-0.49898159 0.38571836|0.00068450"),
    (PC, "std_error", "0.05423821 0.32129662|0.05534711 0.10741252|0.06535032"),
]


@pytest.mark.parametrize(("options", "column", "expected"), SLOPES)
def test_slopes_and_errors(options, column, expected):
    for panel, printed in zip(BALANCED, expected.split("|"), strict=True):
        assert_printed(fit_real(panel, **options).tidy()[column], printed)


PEERS = pd.read_csv(TEST_DATA / "peers.csv")
CASES = PEERS.groupby(["estimator", "dataset", "formula", "options"])


@pytest.mark.parametrize("case", CASES.groups, ids=" ".join)
def test_other_packages(case):
    estimator, panel, formula, written = case
    expected = dict(list(CASES.get_group(case).groupby("quantity")["value"]))
    given = dict(pair.split("=") for pair in written.split(";"))
    if estimator == "bai":
        result = fit_real(
            panel, formula, factors=int(given["r"]), effects=given["effects"], tests=[]
        )
        tolerance = 1e-5 if panel == "pwt_unbalanced" else 1e-6
        assert_allclose(result.tidy()["uncorrected"], expected["coef"], rtol=0, atol=tolerance)
        assert_allclose(result.dataset["ssr"], expected["ssr"].item(), rtol=1e-8)
        return
    result = fit_real(panel, formula, estimator=estimator, effects=given.get("effects", "unit"))
    tolerance = {"rtol": 0, "atol": 1e-6 if estimator == "ccep" else 1e-7}
    errors = expected["se_arellano_hc0" if estimator == "fe" else "se"]
    if (estimator, panel) == ("ccep", "pwt_unbalanced"):
        errors = errors / (7762 / 144 / 28)  # plm scales them by mean T_i / least T_i
    assert_allclose(result.tidy()["estimate"], expected["coef"], **tolerance)
    assert_allclose(result.tidy()["std_error"], errors, **tolerance)
    assert_allclose(result.dataset["ssr"], expected["ssr"].item(), rtol=1e-7)
    assert_allclose(row(result, "cd")["statistic"], expected["cd"].item(), **tolerance)


def test_cce_with_gaps():
    pooled, mean = (fit_real("pwt_unbalanced", estimator=name) for name in ("ccep", "ccemg"))
    columns = ["estimate", "std_error"]
    assert_printed(
        pooled.tidy()[columns].T.to_numpy().ravel(), "0.627299 0.472584 0.044390 0.174077"
    )
    assert_printed(mean.tidy()[columns].T.to_numpy().ravel(), "0.548479 0.028068 0.043936 0.457854")
    assert_printed(row(mean, "cd")["statistic"], "17.564157")

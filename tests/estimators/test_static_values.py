"""Check values from an independent implementation of the formulas, and other packages' results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import BALANCED, TEST_DATA, assert_printed, fit_real, numbers, row, warned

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


def test_bai_sum_of_squares():
    ssr = [fit_real(panel, **BAI).dataset["ssr"] for panel in BALANCED]
    assert_printed(ssr, "27.37922509 1.25174741 0.17084366")


@pytest.mark.parametrize(
    ("options", "test", "expected"),
    [
        (FE, "crc_lm", "5.81760066 4.96126702 0.15621999"),
        (PC, "crc_lm", "2.12765938 0.45025258 3.35604061"),
        (BAI, "crc_lm", "1.35510714 1.30598251 1.27740628"),
        (BAI | {"tests": ["crc_wald"]}, "crc_wald", "1.67057254 1.42495052 2.30936409"),
        (BAI | {"crc_per_regressor": True}, "crc_lm", "2.85389709 1.59730353 3.84910660"),
    ],
)
def test_crc(options, test, expected):
    assert_printed([row(fit_real(p, **options), test)["statistic"] for p in BALANCED], expected)


@pytest.mark.parametrize(
    ("estimator", "panel", "most", "expected"),
    [
        ("bai", "pwt", 8, [8, 1, 1, 2]),
        ("bai", "cigar", 8, [7, 1, 1, 3]),
        ("bai", "produc", 5, [5, 1, 1, 4]),
        ("pc", "pwt", 8, [8, 1, 1, 4]),
        ("pc", "cigar", 8, [6, 1, 3, 3]),
        ("pc", "produc", 5, [4, 1, 2, 4]),
    ],
)
def test_counts(estimator, panel, most, expected):
    result = fit_real(panel, estimator=estimator)
    choices = result.dataset["criterion_choice"]
    assert choices.sel(criterion=["bic3", "er", "gr", "ed"]).values.tolist() == expected
    assert (choices.sel(criterion=["ic1", "ic2", "ic3", "pc1", "pc2", "pc3"]) == most).all()
    assert result.dataset["n_factors"] == 1
    at_two = fit_real(panel, estimator=estimator, factors=2).tidy()["uncorrected"]
    assert_allclose(result.dataset["slopes_by_count"].sel(count=2), at_two, atol=1e-9)


MINIMA = """\
pwt none 3|27.34086468|0.550211 -0.317809
pwt unit 1|57.00285487|0.534448 0.988987
cigar none 1|7.23446093|-1.039300 0.464567
cigar none 2|2.05023808|-0.634291 0.440173
cigar none 3|1.26767360|-0.513425 0.363366
produc none 1|0.89991204|-0.035481 0.197016 0.768353 -0.003685
produc none 2|0.28079386|-0.031466 0.157961 0.989154 0.000425
produc none 3|0.15272572|0.339594 -0.006158 1.059314 -0.001175
produc none 5|0.05650162|0.039804 -0.063546 0.936466 -0.002567
produc none 6|0.03712459|0.033600 -0.054597 0.912265 -0.003598
produc unit 1|0.33987079|-0.117308 0.104126 0.786897 -0.004886
produc unit 2|0.20184131|0.292483 0.019539 0.923334 -0.003204
produc time 2|0.22654966|-0.013106 0.105463 1.109497 0.001670
produc time 3|0.13323116|0.148403 -0.011166 1.027116 -0.000936
produc time 4|0.08661985|0.174679 -0.095191 1.075391 -0.001930"""


@pytest.mark.parametrize("line", MINIMA.splitlines(), ids=lambda line: line.partition("|")[0])
def test_global_minimum_among_several(line):
    problem, ssr, slopes = line.split("|")
    panel, effects, count = problem.split()
    result = fit_real(panel, effects=effects, factors=int(count))
    assert_printed(result.dataset["ssr"], ssr)
    assert_printed(result.tidy()["uncorrected"], slopes)


def test_the_minimum_at_which_other_packages_stop_is_stored_and_warned_of():
    result = fit_real("produc", effects="time", factors=2)
    assert_printed(result.dataset["minimum_ssr"], "0.22654966 0.2609")
    assert warned(result, "2 local minima")


PEERS = pd.read_csv(TEST_DATA / "peers.csv")
CASES = PEERS.groupby(["estimator", "dataset", "formula", "options"])


@pytest.mark.parametrize("case", CASES.groups, ids=" ".join)
def test_other_packages(case):
    estimator, panel, formula, written = case
    expected = dict(list(CASES.get_group(case).groupby("quantity")["value"]))
    given = dict(pair.split("=") for pair in written.split(";"))
    if estimator == "bai":
        result = fit_real(panel, formula, factors=int(given["r"]), effects=given["effects"])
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


@pytest.mark.parametrize(
    ("effects", "count", "expected"),
    [
        ("twoway", 1, "0.504486 0.016265 0.503238 0.011985 0.045923 0.174393"),
        ("twoway", 2, "0.464166 -0.044238 0.460541 -0.050932 0.037376 0.141865"),
        ("unit", 2, "0.523128 -0.785178 0.516705 -0.779731 0.036065 0.226082"),
        ("time", 1, "0.751300 0.677756 0.751989 0.677898 0.028269 0.127819"),
    ],
)
def test_bai_with_gaps(effects, count, expected):
    tidy = fit_real("pwt_unbalanced", effects=effects, factors=count).tidy()
    actual = np.concatenate([tidy[c] for c in ("uncorrected", "estimate", "std_error")])
    assert_allclose(actual, numbers(expected), rtol=0, atol=1e-5)


def test_cce_with_gaps():
    pooled, mean = (fit_real("pwt_unbalanced", estimator=name) for name in ("ccep", "ccemg"))
    columns = ["estimate", "std_error"]
    assert_printed(
        pooled.tidy()[columns].T.to_numpy().ravel(), "0.627299 0.472584 0.044390 0.174077"
    )
    assert_printed(mean.tidy()[columns].T.to_numpy().ravel(), "0.548479 0.028068 0.043936 0.457854")
    assert_printed(row(mean, "cd")["statistic"], "17.564157")

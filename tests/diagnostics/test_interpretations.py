"""What is said of each test, with the size just above its p-value and just below."""

import numpy as np
import pytest
from panels import autoregressive, faint, fit, fit_real, row, warned

from defactor.model.diagnostic import Row
from defactor.report.text.advice import advice, concerns_of
from defactor.stages.catalogue import TESTS, find_test

SIEVE = {"estimator": "sieve", "sieve_terms": 1, "draws": 19, "sensitivity": False}
QUANTILE = {"estimator": "quantile", "bias": "none"}
CRC = (
    "finds that the unit slopes move with the regressors, so the pooled slope may not be the mean",
    "does not find that the unit slopes move with the regressors. That does not show",
)
NOT_POOLING = "This is not evidence for pooling"
# The model, and how the sentence goes on after a rejection and after none.
READINGS = {
    "wald": (
        {"estimator": "fe", "restrictions": "x1 = 0.4"},
        "rejects “x1 = 0.4”",
        "does not reject “x1 = 0.4”",
    ),
    "crc_lm": ({"estimator": "fe"}, *CRC),
    "crc_wald": ({"estimator": "fe"}, *CRC),
    "cd": (
        {"factors": 0, "effects": "unit", "formula": "noise ~ x1", "cd_form": "robust"},
        "finds errors that are correlated across units",
        "does not find correlation across units",
    ),
    "overid": (
        {"estimator": "iv"},
        "rejects the overidentifying restrictions",
        "does not reject the overidentifying restrictions. That does not prove",
    ),
    "equal_quantiles": (
        QUANTILE | {"quantiles": [0.3, 0.7]},
        "finds that the slopes differ",
        "does not find that the slopes differ",
    ),
    "delta": (
        {"estimator": "fe"},
        "rejects equal slopes",
        f"does not reject equal slopes. {NOT_POOLING}",
    ),
    "poolability": (
        SIEVE,
        "rejects one curve",
        f"does not reject one curve for all units. {NOT_POOLING}",
    ),
    "sieve_delta": (
        SIEVE,
        "rejects equal sieve",
        f"does not reject equal sieve coefficients. {NOT_POOLING}",
    ),
}
FRAME = faint(16, 14).assign(noise=np.random.default_rng(0).normal(size=16 * 14))


def said(result, test):
    (sentence,) = [line for line in advice(result._fitted) if f"he {test} test" in line]
    return sentence


def on_both_sides(test, frame=FRAME, **options):
    p_value = row(fit(frame, tests=[test], **options), test)["p_value"]
    sizes = p_value * (1 + 1e-6), p_value * (1 - 1e-6)
    return [fit(frame, tests=[test], level=1 - size, **options) for size in sizes]


@pytest.mark.parametrize("test", READINGS)
def test_the_verdict_turns_at_the_p_value(test):
    options, *readings = READINGS[test]
    for result, reading in zip(on_both_sides(test, **options), readings, strict=True):
        p_value = row(result, test)["p_value"]
        shown = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
        assert f"the {test} test ({shown}) {reading}" in said(result, test)


def test_the_sentence_names_the_size_and_a_tiny_p_value():
    result = fit(FRAME, estimator="fe", restrictions="x1 = 9", level=0.9)
    assert said(result, "wald") == "At 10%, the wald test (p < 0.001) rejects “x1 = 9”."


@pytest.mark.parametrize("test", ["crc_lm", "crc_wald"])
def test_only_a_crc_rejection_points_to_the_mean_group(test):
    for result, rejects in zip(on_both_sides(test, estimator="fe"), (True, False), strict=True):
        note, first = row(result, test)["note"], result.dataset["mean_group_slopes"][0].item()
        assert warned(result, "A CRC test rejects") == rejects
        assert ("need not estimate the mean slope" in note) == rejects
        assert (f"Mean of the unit slopes: {first:.4g}" in note) == rejects
        assert ("over-rejects in small panels" in note) == (test == "crc_wald")


def test_only_a_rejection_by_j_is_warned_of():
    results = on_both_sides("overid", autoregressive(), estimator="iv")
    assert [warned(result, "The overid test rejects") for result in results] == [True, False]


def test_wald_names_the_quantiles_at_which_it_rejects():
    options = {**QUANTILE, "quantiles": [0.3, 0.7], "restrictions": "x1 = 0.1", "tests": ["wald"]}
    p_values = (
        fit(FRAME, **options).tests().query("test == 'wald'").set_index("quantile")["p_value"]
    )
    for size, reading in (
        (p_values.min() * 0.999, "does not reject “x1 = 0.1” at any quantile."),
        (p_values.mean(), f"rejects “x1 = 0.1” at these quantiles only: {p_values.idxmin()}."),
        (p_values.max() * 1.001, "rejects “x1 = 0.1” at every quantile."),
    ):
        assert said(fit(FRAME, level=1 - size, **options), "wald").endswith(f"test {reading}")


def test_no_p_value_gives_no_verdict():
    result = fit(FRAME, estimator="fe")
    assert not [line for line in advice(result._fitted) if " cd test" in line]
    assert "No p-value" in result.tests().set_index("test").loc["cd", "note"]


@pytest.mark.parametrize(
    ("draws", "level"),
    [(19, 0.95), (9, 0.9)],
)
def test_a_bootstrap_p_value_equal_to_the_size_rejects(draws, level):
    frame = FRAME.eval("y = y + id * x1")
    result = fit(frame, level=level, **SIEVE | {"draws": draws, "factors": 0})
    assert row(result, "sieve_delta")["p_value"] == 1 / (1 + draws)
    assert ") rejects equal" in said(result, "sieve_delta")
    assert not warned(result, "can never reject")
    assert warned(fit(frame, level=level, **SIEVE | {"draws": draws - 1}), "can never reject")


def test_a_concern_survives_a_verdict_that_changes_with_the_lags():
    result = fit_real(
        "cigar", estimator="ccemg", tests=["cointegration"], test_lags=[3, 0], draws=99
    )
    first, second = result.tests().query("test == 'cointegration'")["p_value"]
    assert first > 0.05 >= second
    assert "does not find cointegration" in said(result, "cointegration")
    assert concerns_of(result._fitted) == [
        "At 5%, the cointegration test finds no cointegration, so a regression in levels may be "
        "spurious."
    ]


@pytest.mark.parametrize("name", [name for name in TESTS if find_test(name).concern])
@pytest.mark.parametrize("shown", [0.01, 0.5])
@pytest.mark.parametrize("other", [0.01, 0.5])
@pytest.mark.parametrize("variant", ["", "robust"])
def test_the_sentence_and_the_rejection_agree(name, shown, other, variant):
    test, rows = find_test(name), [Row(1.0, shown), Row(1.0, other, variant=variant)]
    # The first row decides, except that cd goes by its robust form.
    rejects = (other if (name, variant) == ("cd", "robust") else shown) == 0.01
    assert test.rejects(rows, 0.05) == rejects
    words = test.verdict(rows, test.null, 0.05).partition(") ")[2]
    assert words.startswith("does not") == (not rejects)

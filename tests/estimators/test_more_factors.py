"""The warning that bai's chosen count may be too low."""

import pytest
from panels import BALANCED, FORMULAS, fit, fit_real, invented, warned

PHRASE = "more factors"


@pytest.mark.parametrize("name", BALANCED)
def test_the_real_panels_set_it_off(name):
    assert warned(fit_real(name, tests=[]), PHRASE)


def test_it_names_both_counts_and_slopes():
    one, three = (
        fit_real("cigar", factors=count, bias="none", tests=[]).tidy()["estimate"][0]
        for count in (1, 3)
    )
    phrase = f"(3, not 1) the slope of log(price/cpi) moves from {one:.3g} to {three:.3g}"
    assert warned(fit_real("cigar", tests=[]), phrase)


@pytest.mark.parametrize(
    "options", [{"factors": 1, "max_factors": 4}, {"max_factors": 1}, {"level": 0.9999999999}]
)
def test_a_given_count_the_largest_count_and_a_wide_interval_do_not(options):
    assert not warned(fit_real("cigar", tests=[], **options), PHRASE)


def test_it_points_to_a_calibration_only_where_that_adds_factors():
    assert warned(fit_real("cigar", tests=[]), "`calibrate: true` checks this")
    lagged = fit_real("cigar", FORMULAS["cigar"].replace("~", "~ lag(log(sales)) +"), tests=[])
    assert warned(lagged, PHRASE) and not warned(lagged, "calibrate")


def test_two_strong_factors_do_not():
    result = fit(invented(60, 40), tests=[])
    assert result.dataset["n_factors"] == 2 and not warned(result, PHRASE)

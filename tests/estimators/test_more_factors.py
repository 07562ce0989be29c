"""The warning that bai's chosen count may be too low."""

import numpy as np
import pytest
import xarray as xr
from panels import BALANCED, FORMULAS, fit, fit_real, invented, warned

import defactor
from defactor.numerics.ife.unbalanced import search as gapped_search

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


def weak_factors_in_spells(n=140, t=36):
    rng = np.random.default_rng(28)
    normal = rng.standard_normal
    factors, loadings, noise = normal((4, t)), normal((n, 4)) * [1, 0.3, 0.17, 0.12], normal((n, t))
    x1, x2 = ((loadings + normal((n, 4))) @ factors + normal((n, t)) for _ in range(2))
    y, age = x1 - x2 + loadings @ factors + noise, np.arange(t) - rng.integers(-9, 18, (n, 1))
    y[(age < 0) | (age > rng.integers(t // 2, t, (n, 1)))] = np.nan
    cells = {name: (("unit", "time"), v) for name, v in {"y": y, "x1": x1, "x2": x2}.items()}
    return xr.Dataset(cells, {"unit": np.arange(n), "time": np.arange(t)})


@pytest.mark.filterwarnings("ignore::defactor.DefactorWarning")
def test_a_poor_minimum_of_the_quick_route_does_not_set_it_off(monkeypatch):
    """Quasi-Newton steps end at 2553.14 here, beyond the margin. The value is that of 0.2.0."""
    monkeypatch.setattr(gapped_search, "EXPENSIVE_STEP", 0)
    result = defactor.fit(weak_factors_in_spells(), "y ~ x1 + x2", max_factors=4, tests=[])
    assert result.dataset["ssr_by_count"].sel(count=3) == pytest.approx(2550.8818, abs=1e-3)
    assert not warned(result, PHRASE)

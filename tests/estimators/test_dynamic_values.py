# ruff: noqa: E501
import pytest
from estimators.dynamic_models import LONG, facts, fit_dynamic
from panels import FORMULAS, assert_printed, fit, invented, row, warned

from defactor import DefactorError

MG, CCE = {"estimator": "ivmg"}, {"estimator": "ccemg"}
FIXED = {"factors": 2, "regressor_factors": 2}
GROUPS = [
    {"variables": ["log(price/cpi)"]},
    {"variables": "log(ndi/cpi)", "lags": 1, "factors": 2, "std": True},
]
# Panel, options, slopes, standard errors, J and other facts, from an independent implementation.
CASES = {
    "iv1": ("cigar", {"iv_form": "iv1"}, "0.48563607 -0.38865411 0.28605132", "0.05415466 0.04206918 0.08835032", "", {}),
    "iv2s": ("cigar", {"iv_form": "iv2s"}, "0.46274636 -0.37278519 0.23921824", "0.05164686 0.04412717 0.08568230", "9.00047539 11.49915650", {}),
    "iv2": ("cigar", {}, "0.52101800 -0.35369711 0.14074848", "0.04667762 0.04250281 0.07499100", "9.00047539", {"m_x": [2], "n_factors": 1, "n_obs": 1288}),
    "static": ("cigar", {"formula": FORMULAS["cigar"], "instrument_lags": 1, "effects": "unit", **FIXED}, "-0.49787978 0.18660339", "0.04347837 0.10656700", "16.11115191", {"m_x": [2], "n_factors": 2, "n_obs": 1334}),
    "long lags": ("cigar", {"formula": LONG, "instrument_lags": 3, "doubledefact": True, **FIXED}, "0.53730466 0.12827757 -0.42294397 0.12649535 0.11820433 0.04200894", "0.23509658 0.10717871 0.04743180 0.06122175 0.08463388 0.08251463", "2.54539861", {"n_obs": 1242}),
    "groups": ("cigar", {"instruments": GROUPS}, "0.44747922 -0.33139199 0.13208919", "0.06285374 0.04433086 0.09523728", "7.07399622", {"m_x": [2, 2], "n_factors": 1, "n_obs": 1288}),
    "ivmg": ("cigar", MG, "0.39191196 -0.41617324 0.41855461", "0.06824812 0.04966882 0.06546579", "", {}),
    "ccemg": ("cigar", CCE, "0.30019636 -0.39151669 0.38574439", "0.04039952 0.04077478 0.05849618", "", {"py": 3}),
    "jackknife": ("cigar", CCE | {"bias": "jackknife"}, "0.69876216 -0.28751722 0.87024540", "0.09895427 0.08258436 0.18884132", "", {}),
    "qmle": ("cigar", {"estimator": "qmle", "factors": 2}, "0.45709441 -0.30152896 0.28147879", "0.03190671 0.02287230 0.03803751", "", {}),
    "qmle uncorrected": ("cigar", {"estimator": "qmle", "factors": 2, "bias": "none"}, "0.42717828 -0.31066842 0.29132758", "0.03190671", "", {}),
    "pwt": ("pwt", {}, "1.18451739 -0.13977607 -0.03412544", "0.08124635 0.04461695 0.03824088", "26.69733639", {"m_x": [1], "n_factors": 3, "n_obs": 4692}),
    "produc": ("produc", MG, "0.32241939 -0.00023080 -0.00708302 0.63297438 -0.00365764", "0.05353668 0.10941056 0.04596828 0.08884298 0.00155484", "", {"m_x": [2], "m_0": 1}),
    "gaps": ("pwt_unbalanced", {}, "1.13281609 -0.08812187 0.00086403", "0.04342407 0.02297158 0.03175793", "33.73351537", {"m_x": [1], "n_factors": 3, "n_obs": 7474}),
    "gaps em": ("pwt_unbalanced", {"gap_factors": "em"}, "1.15880149 -0.10153651 0.03109496", "0.04628525 0.02457912 0.03252696", "", {}),
    "gaps ivmg": ("pwt_unbalanced", MG, "0.68610690 0.15456482 -0.00262557", "0.04177620 0.04100633 0.17036690", "", {"n_units": 144}),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_check_values(case):
    panel, options, slopes, errors, overid, expected = CASES[case]
    result = fit_dynamic(panel, **options)
    assert_printed(result.tidy()["estimate"], slopes)
    assert_printed(result.tidy()["std_error"], errors)
    if overid:
        assert_printed(result.dataset["test_statistic"][result.dataset["test"] == "overid"], overid)
    assert {name: facts(result)[name] for name in expected} == expected


def test_warnings():
    trending = fit_dynamic("pwt")
    assert "long_run" not in trending.dataset
    assert warned(trending, "unstable")
    assert warned(trending, "try ivmg")
    assert warned(fit_dynamic("cigar"), "fewer than 50")
    assert warned(fit_dynamic("cigar", max_factors=1), "the most that was searched")
    assert warned(fit_dynamic("cigar", estimator="qmle", factors=2), "local minima")
    assert "almost no power" in row(fit_dynamic("cigar", instrument_lags=1), "overid")["note"]
    apart = invented(60, 24).query("(id <= 30 and year < 2016) or (id > 30 and year > 2007)")
    assert warned(fit(apart, estimator="iv"), "No unit is seen at both dates")


@pytest.mark.parametrize(
    ("panel", "options", "message"),
    [
        ("cigar", {"instrument_lags": 0}, "too few instruments: 2 for 3"),
        ("cigar", {"formula": "sales ~ lag(sales)"}, "there are none"),
        ("cigar", {"formula": "sales ~ lag(sales) + cpi"}, "'cpi' is absorbed"),
        ("cigar", {"units": [1, 3, 4, 5, 7]}, "more units than instruments"),
        ("cigar", {"regressor_factors": 27}, "too many for instrument group 1"),
        ("produc", CCE | {"bias": "jackknife"}, "Only 0 of 48 units"),
    ],
)
def test_refusals(panel, options, message):
    with pytest.raises(DefactorError, match=message):
        fit_dynamic(panel, **options)

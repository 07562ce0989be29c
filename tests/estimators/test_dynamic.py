# ruff: noqa: E501
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import FORMULAS, ROOT, assert_printed, fit, fit_real, invented, row, warned

import defactor
from defactor import DefactorError


def dynamic(panel, **options):
    outcome, regressors = FORMULAS[panel].split(" ~ ")
    formula = options.pop("formula", f"{outcome} ~ lag({outcome}) + {regressors}")
    return fit_real(panel, formula, **{"estimator": "iv", **options})


def facts(result):
    data = result.dataset
    found = {name: data[name].item() for name in data if not data[name].ndim}
    if "block" in data.dims:
        counts = data["instrument_factor_count"].to_series()
        found |= {
            "m_x": counts.filter(like="lag 0").tolist(),
            "m_0": counts.get("double defactoring"),
        }
    return found


MG, CCE = {"estimator": "ivmg"}, {"estimator": "ccemg"}
FIXED = {"factors": 2, "regressor_factors": 2}
LONG = (
    "log(sales) ~ lag(log(sales)) + lag(log(sales), 2) + log(price/cpi) + log(ndi/cpi)"
    " + lag(log(price/cpi)) + log(lag(ndi)/lag(cpi))"
)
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
    result = dynamic(panel, **options)
    assert_printed(result.tidy()["estimate"], slopes)
    assert_printed(result.tidy()["std_error"], errors)
    if overid:
        assert_printed(result.dataset["test_statistic"][result.dataset["test"] == "overid"], overid)
    assert {name: facts(result)[name] for name in expected} == expected


def test_jackknife_with_gaps():
    result = dynamic("pwt_unbalanced", bias="jackknife", **CCE)
    assert_printed(result.tidy()["estimate"], "0.94569256 0.01432497 0.94904357")
    assert_printed(result.dataset["std_error_uncorrected"], "0.02229101 0.03222269 0.15956199")
    assert (facts(result)["py"], facts(result)["n_units"]) == (4, 129)
    assert warned(result, "Dropped 15 units")


@pytest.mark.parametrize("last", [92, 91])
def test_the_jackknife_combines_two_separate_half_sample_fits(last):
    options = {**CCE, "py": 2, "px": 1}
    cut = 62 + (last - 62) // 2
    full, first, second = (
        dynamic("cigar", periods=periods, **options).dataset["unit_slopes"].values
        for periods in ([63, last], [63, cut], [cut + 1, last])
    )
    combined = 2 * full - (first + second) / 2
    tidy = dynamic("cigar", periods=[63, last], bias="jackknife", **options).tidy()
    assert_allclose(tidy["estimate"], combined.mean(axis=0))
    assert_allclose(tidy["std_error"], combined.std(axis=0, ddof=1) / np.sqrt(46))


def test_64_periods_give_four_lags_of_the_average():
    assert fit(invented(8, 64), "y ~ lag(y) + x1", **CCE).dataset["py"] == 4


def test_long_run_effects_by_the_delta_method():
    result = dynamic("cigar", formula=LONG, instrument_lags=3)
    slopes = result.tidy()["estimate"].to_numpy()

    def effects(b):
        return (b[2:4] + b[4:6]) / (1 - b[0] - b[1])

    gradient = np.array([effects(slopes + 1e-20j * step).imag / 1e-20 for step in np.eye(6)]).T
    errors = np.sqrt(np.diag(gradient @ result.dataset["vcov"].values @ gradient.T))
    assert result.dataset["regressor"].values.tolist() == ["log(price/cpi)", "log(ndi/cpi)"]
    assert_allclose(result.dataset["long_run"], effects(slopes))
    assert_allclose(result.dataset["long_run_std_error"], errors)
    assert "Long-run effects" in result.summary()


def test_warnings():
    trending = dynamic("pwt")
    assert "long_run" not in trending.dataset
    assert warned(trending, "unstable")
    assert warned(trending, "try ivmg")
    assert warned(dynamic("cigar"), "fewer than 50")
    assert warned(dynamic("cigar", max_factors=1), "the most that was searched")
    assert warned(dynamic("cigar", estimator="qmle", factors=2), "local minima")
    assert "almost no power" in row(dynamic("cigar", instrument_lags=1), "overid")["note"]
    apart = invented(60, 24).query("(id <= 30 and year < 2016) or (id > 30 and year > 2007)")
    assert warned(fit(apart, estimator="iv"), "No unit is seen at both dates")


def test_an_exactly_identified_model_has_no_p_value():
    overid = row(fit(invented(), estimator="iv", instrument_lags=0), "overid")
    assert overid["df"] == 0
    assert np.isnan(overid["p_value"])


@pytest.mark.parametrize(
    ("panel", "options", "message"),
    [
        ("cigar", {"instrument_lags": 0}, "too few instruments: 2 for 3"),
        ("cigar", {"formula": "sales ~ lag(sales)"}, "there are none"),
        ("cigar", {"formula": "sales ~ lag(sales) + cpi"}, "'cpi' is absorbed"),
        ("cigar", {"units": [1, 3, 4, 5, 7]}, "more units than instruments"),
        ("cigar", {"regressor_factors": 27}, "too many for instrument group 1"),
        ("produc", CCE | {"bias": "jackknife"}, "Only 0 of 48 units"),
        ("pwt_unbalanced", {"estimator": "qmle"}, "`balance: true`"),
    ],
)
def test_refusals(panel, options, message):
    with pytest.raises(DefactorError, match=message):
        dynamic(panel, **options)


def test_without_factors_an_external_instrument_gives_two_stage_least_squares():
    frame = invented()
    options = {"factors": 0, "regressor_factors": 0, "effects": "none", "iv_form": "iv2s"}
    groups = [{"variables": ["x2", "I(x2**2)"], "lags": 0}]
    result = fit(frame, "y ~ x1", estimator="iv", instruments=groups, **options)
    z = np.c_[frame["x2"], frame["x2"] ** 2]
    predicted = z @ np.linalg.lstsq(z, frame["x1"])[0]
    assert_allclose(result.tidy()["estimate"], predicted @ frame["y"] / (predicted @ frame["x1"]))
    assert "endogenous: x1" in result.summary()


def test_std_frees_the_estimate_from_the_units_of_a_regressor():
    a, b = (fit(invented().eval(f"x2 = x2 * {c}"), estimator="iv", std=True) for c in (1, 1e6))
    assert_allclose(a.tidy()["statistic"], b.tidy()["statistic"])


def test_zero_factors_lets_the_ratio_choose_none():
    noise = invented(60, 40)
    noise[["y", "x1", "x2"]] = np.random.default_rng(0).normal(size=(2400, 3))
    found = facts(fit(noise, estimator="iv", zero_factors=True))
    assert (found["m_x"], found["n_factors"]) == ([0], 0)
    assert facts(fit(noise, estimator="iv"))["n_factors"] > 0


def test_a_constant_regressor_drops_the_unit_or_counts_as_zero():
    frame = invented()
    frame.loc[frame["id"] == 5, "x2"] = 1.0
    dropped, zeroed = (fit(frame, effects="unit", constant=c, **MG) for c in ("drop", "zero"))
    assert dropped.dataset["dropped_units"].values.tolist() == ["5"]
    assert zeroed.dataset["unit_slopes"].sel(unit="5", term="x2") == 0
    assert_allclose(dropped.dataset["median_slopes"], dropped.dataset["unit_slopes"].median("unit"))


# Stata's xtivdfreg (Kripfganz and Sarafidis) ships these files without a licence to copy them.
BANKS = ROOT.parent / "shared" / "data"
needs_banks = pytest.mark.skipif(
    not (BANKS / "bank_npl.csv").exists(), reason="xtivdfreg's bank data cannot be redistributed"
)
SEVEN = ["INTEREST", "CAR", "SIZE", "BUFFER", "PROFIT", "QUALITY", "LIQUIDITY"]
NPL = "NPL ~ lag(NPL) + INEFF + " + " + ".join(SEVEN[1:])
STATA = {"unit": "ID", "time": "TIME", "effects": "unit", "instrument_lags": 1, "std": True}


def assert_table(result, slopes, errors):
    assert_printed(result.tidy()["estimate"], slopes)
    assert_printed(result.tidy()["std_error"], errors)


@needs_banks
def test_bank_capital():
    formula = "CAR ~ lag(CAR) + size + ROA + liquidity"
    pooled, mean = (
        defactor.fit(BANKS / "bank_car.csv", formula, "id", "t", estimator=name, max_factors=3)
        for name in ("iv", "ivmg")
    )
    assert_table(
        pooled, ".3732316 -2.025311 .1999087 1.998128", ".0315035 .1770844 .0295306 .4538704"
    )
    assert_table(
        mean, ".3751735 -2.178075 .2142237 1.456521", ".0172599 .1683235 .0375084 .2479702"
    )
    found = facts(pooled)
    assert (found["n_obs"], found["m_x"], found["n_factors"]) == (16200, [1], 1)
    overid = row(pooled, "overid")
    actual = [overid["statistic"], overid["df"], found["sigma_f"], found["sigma_e"]]
    assert_printed(actual, "7.3151 5.0 2.0800886 1.115956")


@needs_banks
def test_published_loan_results():
    """Journal of Statistical Software 113(6), 2025, Table 2, column 3."""
    groups = [{"variables": SEVEN}]
    result = defactor.fit(BANKS / "bank_npl.csv", NPL, estimator="iv", instruments=groups, **STATA)
    assert_table(
        result,
        ".323 .638 .030 .346 -.045 -.004 .183 2.534",
        ".055 .116 .006 .096 .016 .002 .036 .311",
    )
    assert_printed(row(result, "overid")[["statistic", "df"]], "8.174 6.0")
    assert [facts(result)[name] for name in ("n_obs", "m_x", "n_factors")] == [12250, [2], 1]


@needs_banks
def test_published_spatial_results():
    """The same article, Tables 1 and 5."""
    banks, links = (pd.read_csv(BANKS / f"bank_npl{end}.csv") for end in ("", "_neighbours"))
    near = links.merge(banks.rename(columns={"ID": "neighbour"})).groupby(["ID", "TIME"]).mean()
    frame = banks.join(near.add_prefix("W_"), on=["ID", "TIME"])
    group = {"variables": SEVEN + [f"W_{name}" for name in SEVEN], "factor_variables": SEVEN}
    options = {"instruments": [group], **STATA}
    pooled = defactor.fit(frame, f"{NPL} + W_NPL", estimator="iv", **options)
    assert_table(
        pooled,
        ".2898521 .4473777 .0305078 .2225966 -.0545049 -.0053351 .1830412 2.452391 .3943206",
        ".0543794 .1045636 .0057852 .0941614 .0118678 .0018411 .0307657 .2696471 .0848856",
    )
    assert_printed(row(pooled, "overid")[["statistic", "df"]], "18.8250 19.0")
    shares = [facts(pooled)[name] for name in ("sigma_f", "sigma_e", "factor_share")]
    assert_printed(shares, ".64162366 .90381799 .33509009")
    assert_table(
        defactor.fit(frame, f"{NPL} + W_NPL", estimator="ivmg", constant="zero", **options),
        ".3005247 .7587664 .218054 2.004026 -.3763774 -.0179663 .2872525 6.330179 .031593",
        ".0148501 .1583511 .0262755 .3385335 .0420252 .005944 .1386973 .5059499 .0511028",
    )

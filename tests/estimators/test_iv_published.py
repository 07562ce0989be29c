import pandas as pd
import pytest
from estimators.dynamic_models import facts
from panels import OUTSIDE_DATA, assert_printed, row

import defactor

# Stata's xtivdfreg (Kripfganz and Sarafidis) ships these files without a licence to copy them.


needs_banks = pytest.mark.skipif(
    not (OUTSIDE_DATA / "bank_npl.csv").exists(),
    reason="xtivdfreg's bank data cannot be redistributed",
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
        defactor.fit(
            OUTSIDE_DATA / "bank_car.csv", formula, "id", "t", estimator=name, max_factors=3
        )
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
    result = defactor.fit(
        OUTSIDE_DATA / "bank_npl.csv", NPL, estimator="iv", instruments=groups, **STATA
    )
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
    banks, links = (pd.read_csv(OUTSIDE_DATA / f"bank_npl{end}.csv") for end in ("", "_neighbours"))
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

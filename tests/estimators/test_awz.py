import numpy as np
import pandas as pd
import pytest
from estimators.literal import robust
from numpy.testing import assert_allclose
from panels import OUTSIDE_DATA, faint, fit, fit_real, grid, noted, numbers, row, slopes, warned
from scipy import stats

import defactor
from defactor import DefactorError
from defactor.numerics.ife import debiased

FRAME = faint(14, 10)


def awz(frame=FRAME, formula="y ~ x1 + x2", **options):
    return fit(frame, formula, **{"estimator": "awz", "factors": 1, "tests": [], **options})


def test_cigar():
    result = fit_real("cigar", estimator="awz")
    expected = {
        "estimate": "-0.395562 0.366264",
        "std_error": "0.049110 0.086054",
        "max_bias": "0.173895 0.257782",
        "conf_low": "-0.668370 -0.064839",
        "conf_high": "-0.122755 0.797367",
    }
    for column, values in expected.items():
        assert_allclose(result.tidy()[column], numbers(values), 0, 1e-5)
    assert result.tidy()["p_value"][1] == pytest.approx(0.213939, abs=1e-5)
    assert result.dataset["n_factors"] == 2 and result.tests()["test"].tolist() == ["cdw_plus"]
    for phrase in ("max_bias", "1 strong and 1 weak factor", "two to seven times as wide"):
        assert noted(result, phrase)


@pytest.mark.parametrize(
    ("factors", "expected"),
    [
        (0, "0.089471 0.757583 0.052148 0.076165 0.084923"),
        (2, "0.130379 0.493425 0.042336 0.042695 0.074058"),
    ],
)
def test_divorce_laws_as_in_the_package_panelife(factors, expected):
    if not (path := OUTSIDE_DATA / "ext_divorce_balanced.csv").exists():
        pytest.skip("The data may not be redistributed.")
    options = {"exclude_units": ["IN", "NM"], "observed_factors": ["year", "I(year^2)"]}
    frame = pd.read_csv(path).rename(columns={"state": "id"})
    rows = [
        awz(frame, "div_rate ~ law", factors=factors, vcov=vcov, **options).tidy().iloc[0]
        for vcov in ("robust", "cluster", "cr3")
    ]
    found = [rows[0]["estimate"], rows[0]["max_bias"], *(each["std_error"] for each in rows)]
    assert_allclose(found, numbers(expected), 0, 1e-5)


@pytest.mark.parametrize("vcov", ["cr3", "cluster", "robust"])
@pytest.mark.parametrize(
    ("shape", "effects", "terms", "weak"),
    [((14, 10), "twoway", 3, 1), ((9, 15), "unit", 2, 2), ((12, 12), "none", 1, 0)],
)
def test_against_the_formulas(shape, effects, terms, weak, vcov):
    frame = faint(*shape).eval("x3 = 100 * x1 * x2")
    names = ["x1", "x2", "x3"][:terms]
    options = {"effects": effects, "weak_factors": weak, "vcov": vcov, "level": 0.9}
    result = awz(frame, f"y ~ {' + '.join(names)}", **options)
    data = np.array([grid(frame, name) for name in ("y", *names)])
    data = data - (effects != "none") * data.mean(axis=2, keepdims=True)
    data = data - (effects == "twoway") * data.mean(axis=1, keepdims=True)
    plain = fit(frame, f"y ~ {' + '.join(names)}", effects=effects, factors=1 + weak, bias="none")
    b, bounds, variances = robust.awz(
        data[0], data[1:], slopes(plain), 1 + weak, weak, effects == "twoway"
    )
    errors = np.sqrt(np.diag(variances[vcov]))
    reference = stats.t(shape[0] - 1) if vcov == "cr3" else stats.norm()
    ratios = np.sign(b) * np.maximum(abs(b) - bounds, 0) / errors
    margins = bounds + reference.ppf(0.95) * errors
    columns = [b, errors, ratios, 2 * reference.sf(abs(ratios)), b - margins, b + margins]
    assert_allclose(result.tidy().iloc[:, 2:].T, [*columns, slopes(plain), bounds], 1e-6, 1e-12)
    assert_allclose(result.dataset["vcov"], variances[vcov], 1e-6)
    assert warned(result, "is the authors' variance") == (vcov != "cr3")


def test_weights_that_have_not_settled_are_valid_and_noted(monkeypatch):
    monkeypatch.setattr(debiased, "MOST_PASSES", 1)
    x = np.array([grid(FRAME, "x1"), grid(FRAME, "x2")])
    weights = debiased.minimax_weights(x, 2).values
    assert_allclose(np.einsum("kit,lit->kl", weights, x), np.eye(2), atol=1e-10)
    assert noted(awz(), "weights of x1, x2 had not settled")


def test_a_derived_quantity_has_the_bound_of_its_gradient():
    quantities = {
        "same": "b[x1]",
        "ratio": "b[x1] / b[x2]",
        "far": "b[x1] - 50",
        "near": "b[x1] - 0.15",
    }
    result = awz(derived=quantities)
    tidy, derived = result.tidy(), result.derived()
    pd.testing.assert_frame_equal(derived, result.derived(quantities))
    assert_allclose(derived.iloc[0, 2:].astype(float), tidy.iloc[0, 2:].astype(float))
    (a, b), bounds = tidy["estimate"], tidy["max_bias"]
    assert derived["max_bias"][1] == pytest.approx(bounds[0] / abs(b) + bounds[1] * abs(a) / b**2)
    assert derived["p_value"][3] == 1 and derived["p_value"][2] < 0.05 < -derived["conf_high"][2]


def test_wald_is_withheld_unless_there_is_no_weak_factor():
    withheld = row(awz(tests=["wald"], restrictions=["x1 = x2"]), "wald")
    assert np.isnan(withheld["p_value"]) and "`derived`" in withheld["note"]
    plain = awz(tests=["wald"], restrictions=["x1 = 0"], weak_factors=0)
    assert row(plain, "wald")["p_value"] == pytest.approx(plain.tidy()["p_value"][0])
    assert "allow for" not in defactor.compare({"a": plain}, digits=3).to_latex()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "id"}, "`weights` is not defined"),
        ({"cluster": "id"}, "`cluster` is not defined"),
        ({"calibrate": True}, "`calibrate` is not defined for the estimator awz"),
        ({"formula": "y ~ x1 + lag(diff(y))"}, "static models"),
        ({"weak_factors": 8}, "`weak_factors: 8` are too many .* to 8 in all"),
        ({"weak_factors": -1}, "weak_factors"),
        ({"estimator": "bai", "weak_factors": 1}, "`weak_factors` has no effect"),
        ({"estimator": "PanelIFE"}, "`estimator: awz`, whose worst-case interval"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(DefactorError, match=message):
        awz(**options)

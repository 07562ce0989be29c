import pytest
from estimators.literal import linear
from estimators.literal.tables import assert_residuals, assert_tidy
from numpy.testing import assert_allclose
from panels import arrays, faint, fit, fit_real

from defactor import DefactorWarning


@pytest.mark.parametrize(("effects", "count"), [("twoway", 2), ("unit", 3), ("none", 1)])
@pytest.mark.parametrize("bias", ["analytic", "none"])
@pytest.mark.parametrize("vcov", ["cluster", "cr3"])
def test_every_number(effects, count, bias, vcov):
    y, x = (linear.transform(values, effects) for values in arrays(faint()))
    own = linear.pc(y, x, count)
    final, u = own.final if bias == "analytic" else own.b, y - x @ own.b
    result = fit(faint(), estimator="pc", effects=effects, factors=count, bias=bias, vcov=vcov)
    if vcov == "cr3":
        assert_tidy(result, final, linear.cr3(own.r, u, effects), own.b, df=13)
    else:
        assert_tidy(result, final, linear.sandwich(own.r, u), own.b)
    assert_residuals(result, own.e)
    data = result.dataset
    assert_allclose(data["bias_across_units"], own.b - final)
    assert_allclose(data["loadings"].values @ data["factors"].values.T, own.loadings @ own.f.T)


def test_pc_warns_that_it_depends_on_units():
    with pytest.warns(DefactorWarning, match="depend on the units"):
        result = fit_real(
            "produc",
            "log(gsp) ~ I(100*log(pcap)) + log(pc) + log(emp) + unemp",
            estimator="pc",
            factors=2,
            vcov="cr3",
            tests=[],
        )
    assert round(100 * result.tidy()["estimate"][0], 3) == 0.142

import numpy as np
import pytest
from estimators.literal import linear
from estimators.literal.tables import assert_test, wald
from numpy.testing import assert_allclose
from panels import arrays, faint, fit

FRAME = faint(24, 10)


def literal(estimator, crc_order=2, crc_moments="defactored", crc_per_regressor=False):
    """The LM and Wald forms, and the mean of the unit slopes."""
    raw = arrays(FRAME)[1]
    y, x = (linear.transform(values, "twoway") for values in arrays(FRAME))
    own = {"fe": linear.fe, "pc": linear.pc, "bai": linear.bai}[estimator](
        y, x, *{"fe": (), "pc": (2,), "bai": (2, 1)}[estimator]
    )
    moved = own.m @ raw if crc_moments == "defactored" else raw
    xi = np.stack([(moved**p).mean(axis=1) for p in range(1, crc_order + 1)], axis=2)
    xi -= xi.mean(axis=0)
    if crc_per_regressor:
        xi = np.array([np.hstack([np.diag(column) for column in each.T]) for each in xi])
    r, u, u_final, units = own.r, y - x @ own.b, y - x @ own.final, range(len(y))
    big = r @ xi
    partial = np.linalg.inv(sum(r[i].T @ r[i] for i in units)) @ sum(r[i].T @ big[i] for i in units)
    s = sum(big[i].T @ u_final[i] for i in units)
    q = [(big[i] - r[i] @ partial).T @ u[i] for i in units]
    both = np.concatenate([r, big], axis=2)
    augmented = linear.fe(u @ own.m, both)
    return (
        wald(s, sum(np.outer(each, each) for each in q)),
        wald(augmented.b[2:], linear.sandwich(both, augmented.e)[2:, 2:]),
        own.final + linear.unit_slopes(u_final, r).mean(axis=0),
    )


@pytest.mark.parametrize("estimator", ["fe", "bai", "pc"])
@pytest.mark.parametrize(
    "options",
    [{}, {"crc_order": 1}, {"crc_order": 3, "crc_moments": "raw"}, {"crc_per_regressor": True}],
    ids=str,
)
def test_both_forms(estimator, options):
    count = {} if estimator == "fe" else {"factors": 2}
    result = fit(FRAME, estimator=estimator, tests=["crc_lm", "crc_wald"], **count, **options)
    lm, augmented, mean = literal(estimator, **options)
    assert_test(result, "crc_lm", lm)
    assert_test(result, "crc_wald", augmented)
    assert_allclose(result.dataset["mean_group_slopes"], mean)

import numpy as np
import pytest
from estimators.literal import linear
from estimators.literal.tables import assert_test, wald
from numpy.testing import assert_allclose
from panels import (
    BALANCED,
    arrays,
    assert_printed,
    faint,
    fit,
    fit_real,
    grid,
    invented,
    row,
    warned,
)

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


def test_crc_with_raw_moments_follows_the_formula():
    frame = invented()
    result = fit(frame, factors=1, crc_moments="raw", crc_order=3, bias="none", effects="none")
    f, loadings = result.dataset["factors"].values, result.dataset["loadings"].values
    x = np.stack([grid(frame, "x1"), grid(frame, "x2")], axis=2)
    u = grid(frame, "y") - x @ result.tidy()["estimate"].to_numpy()
    across = np.eye(30) - loadings @ np.linalg.pinv(loadings)
    r = np.einsum("ij,ts,jsk->itk", across, np.eye(20) - f @ f.T / 20, x)
    xi = np.stack([(x**p).mean(axis=1) for p in (1, 2, 3)], axis=2)
    big = (r @ (xi - xi.mean(axis=0))).reshape(600, 3)
    k = big - r.reshape(600, 2) @ np.linalg.lstsq(r.reshape(600, 2), big)[0]
    s, q = big.T @ u.ravel(), np.einsum("itg,it->ig", k.reshape(30, 20, 3), u)
    assert_allclose(row(result, "crc_lm")["statistic"], s @ np.linalg.solve(q.T @ q, s))


def test_crc_on_demeaned_input_loses_a_degree_of_freedom():
    frame = invented()
    frame[["x1", "x2"]] -= frame.groupby("id")[["x1", "x2"]].transform("mean")
    for estimator in ("fe", "bai", "pc"):
        result = fit(frame, estimator=estimator)
        assert row(result, "crc_lm")["df"] == 1
        assert warned(result, "already demeaned")


def test_a_rejected_crc_test_points_to_the_mean_group():
    frame = invented(120, 20)
    frame["y"] += frame["x1"] * frame.groupby("id")["x1"].transform("mean")
    result = fit(frame, estimator="fe")
    assert row(result, "crc_lm")["p_value"] < 0.01
    assert "need not estimate the mean slope" in row(result, "crc_lm")["note"]
    assert_allclose(
        result.dataset["mean_group_slopes"], fit(frame, estimator="mg").tidy()["estimate"]
    )


FE, MG = {"estimator": "fe"}, {"estimator": "mg"}


BAI, PC = {"factors": 2}, {"estimator": "pc", "factors": 2}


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

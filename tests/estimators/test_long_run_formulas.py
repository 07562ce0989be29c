"""General CCE and the long-run estimators against regressions that are written out in full."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import autoregressive, fit, noted, row, slopes, warned
from scipy.optimize import minimize

FRAME = autoregressive(9, 30, gaps=0.04).assign(
    size=lambda f: f["id"] ** 0.5, g=lambda f: f["id"] % 3
)
PLAIN = {"averages": "none", "tests": []}


def columns(frame=FRAME):
    """Lags by the calendar, and the averages over the cells with y, x1 and x2."""
    full = pd.MultiIndex.from_product(
        [frame["id"].unique(), range(2000, 2030)], names=["id", "year"]
    )
    table = frame.set_index(["id", "year"]).reindex(full)
    for name in ("y", "x1", "x2"):
        table[f"m_{name}"] = table.groupby("year")[name].transform("mean")
        table[f"l_{name}"] = table.groupby("id")[name].shift()
        table[f"d_{name}"] = table[name] - table[f"l_{name}"]
    return table.reset_index()


def dense(table, outcome, pooled, free, periods=False):
    """One regression with a column for each unit and `free` term. The pooled slopes, the mean of
    the others, and the pooled slopes' errors clustered by unit."""
    table = table.dropna(subset=[outcome, *pooled, *free]).assign(one=1.0)
    units = pd.get_dummies(table["id"]).to_numpy(float)
    others = [units * table[[name]].to_numpy() for name in [*free, "one"]]
    others = np.hstack(others + [pd.get_dummies(table["year"]).to_numpy(float)] * periods)
    x, y = table[pooled].to_numpy(), table[outcome].to_numpy()
    every = np.linalg.lstsq(np.hstack([x, others]), y, rcond=1e-11)[0]
    left = x - others @ np.linalg.lstsq(others, x, rcond=1e-11)[0]
    residuals = y - np.hstack([x, others]) @ every
    psi = units.T @ (left * residuals[:, None]) @ np.linalg.inv(left.T @ left)
    means = every[len(pooled) :][: len(free) * units.shape[1]].reshape(len(free), -1).mean(axis=1)
    return every[: len(pooled)], means, psi


def errors(result):
    return result.tidy()["std_error"].to_numpy()


AVERAGES = ["m_y", "m_x1", "m_x2"]


def test_mixed_slopes():
    pooled, free, psi = dense(columns(), "y", ["x2"], ["x1", *AVERAGES])
    result = fit(FRAME, estimator="ccemg", pooled="x2", vcov="cluster")
    assert_allclose(slopes(result), [free[0], pooled[0]])
    assert_allclose(errors(result)[1], np.linalg.norm(psi))


@pytest.mark.parametrize("vcov", ["pesaran", "cluster"])
def test_pooling_every_slope_is_ccep(vcov):
    mixed = fit(FRAME, estimator="ccemg", pooled=["x1", "x2"], vcov=vcov)
    pooled = fit(FRAME, estimator="ccep", vcov=vcov)
    assert_allclose([slopes(mixed), errors(mixed)], [slopes(pooled), errors(pooled)])


def test_pooling_no_slope_and_keeping_every_component_change_nothing():
    plain = fit(FRAME, estimator="ccemg")
    for options in ({"pooled": []}, {"factors": 3}, {"averages": ["x2", "y", "x1"]}):
        other = fit(FRAME, estimator="ccemg", **options)
        assert_allclose([slopes(other), errors(other)], [slopes(plain), errors(plain)])


def test_clustered_ccep_keeps_short_units():
    frame = FRAME[(FRAME["id"] != 2) | (FRAME["year"] < 2005)]
    assert (frame["id"] == 2).sum() == 5
    expected, _, psi = dense(columns(frame), "y", ["x1", "x2"], AVERAGES)
    kept = fit(frame, estimator="ccep", vcov="cluster")
    assert_allclose([slopes(kept), errors(kept)], [expected, np.linalg.norm(psi, axis=0)])
    dropped = fit(frame, estimator="ccep")
    assert (kept.dataset["n_units"], dropped.dataset["n_units"]) == (9, 8)
    assert warned(dropped, "`vcov: cluster` needs only more than 4 periods")


def test_two_way_ccep():
    expected, _, psi = dense(columns(), "y", ["x1", "x2"], AVERAGES, periods=True)
    result = fit(FRAME, estimator="ccep", effects="twoway")
    assert_allclose([slopes(result), errors(result)], [expected, np.linalg.norm(psi, axis=0)], 1e-6)


def test_a_pooled_long_run_is_a_ratio_with_delta_method_errors():
    (*beta, phi), free, psi = dense(columns(), "d_y", ["x1", "x2", "l_y"], ["d_x1", "d_x2"])
    theta = -np.array(beta) / phi
    result = fit(FRAME, estimator="csardl", pooled="long_run", vcov="cluster", **PLAIN)
    assert_allclose(slopes(result), [*theta, phi, *free])
    assert_allclose(
        errors(result)[:2], np.linalg.norm(psi[:, :2] + psi[:, 2:] * theta, axis=0) / -phi
    )


def own_long_runs():
    table = columns().dropna(subset=["d_y", "d_x1", "d_x2"]).assign(one=1.0)
    names = ["x1", "x2", "l_y", "d_x1", "d_x2", "one"]
    own = np.array([np.linalg.lstsq(u[names], u["d_y"])[0] for _, u in table.groupby("id")])
    return -own[:, :2] / own[:, 2:3]


def test_weights_and_clusters_act_on_the_units_long_runs():
    theta, shares = own_long_runs(), np.sqrt(np.arange(1, 10)) / np.sqrt(np.arange(1, 10)).sum()
    psi = shares[:, None] * (theta - shares @ theta)
    result = fit(FRAME, estimator="csardl", weights="size", **PLAIN)
    assert_allclose(slopes(result)[:2], shares @ theta)
    assert_allclose(errors(result)[:2], np.sqrt((psi**2 / (1 - shares[:, None])).sum(axis=0)))
    members = np.arange(1, 10) % 3 == np.arange(3)[:, None]
    variance = ((members @ psi) ** 2 / (1 - members @ shares)[:, None]).sum(axis=0)
    grouped = fit(FRAME, estimator="csardl", weights="size", cluster="g", **PLAIN)
    assert_allclose(errors(grouped)[:2], np.sqrt(variance))
    table = result.unit_table()
    assert_allclose(table[table["term"] == "x1"]["estimate"], theta[:, 0])


def test_the_pooled_mean_group_maximises_the_likelihood():
    units = [u for _, u in columns().dropna(subset=["d_y", "d_x1", "d_x2"]).groupby("id")]

    def fits(theta):
        for u in units:
            gap = u["l_y"].to_numpy() - u[["x1", "x2"]].to_numpy() @ theta
            x = np.column_stack([gap, u["d_x1"], u["d_x2"], np.ones(len(u))])
            yield *np.linalg.lstsq(x, u["d_y"].to_numpy())[:2], len(u)

    def loss(theta):
        return sum(t / 2 * (1 + np.log(2 * np.pi * ssr[0] / t)) for _, ssr, t in fits(theta))

    result = fit(FRAME, estimator="pmg")
    theta = slopes(result)[:2]
    assert_allclose(result.dataset["log_likelihood"], -loss(theta))
    assert_allclose(minimize(loss, own_long_runs().mean(axis=0)).x, theta, atol=1e-4)
    own = np.array([b[:3] for b, _, _ in fits(theta)])
    assert_allclose(slopes(result)[2:], own.mean(axis=0))
    assert_allclose(errors(result)[2:], own.std(axis=0, ddof=1) / 3)
    assert result.dataset["df"] == 8


def test_hausman_falls_back_on_the_mean_groups_variance():
    # Nine copies of one unit, up to a little noise, agree far better than each is known.
    one, rng = FRAME[FRAME["id"] == 1], np.random.default_rng(0)
    copies = pd.concat(
        one.assign(id=i, y=one["y"] + 0.01 * rng.normal(size=len(one))) for i in range(9)
    )
    result = fit(copies, estimator="pmg")
    own = result.dataset["unit_slopes"].values[:, :2]
    gap = own.mean(axis=0) - slopes(result)[:2]
    assert_allclose(
        row(result, "hausman")["statistic"], gap @ np.linalg.solve(np.cov(own.T) / 9, gap)
    )
    assert noted(result, "not positive definite")


def test_the_jackknife_of_csdl_loses_its_lags_in_each_half():
    frame = autoregressive(8, 30)
    options = {"estimator": "csdl", "lags": 2, "px": 1, "pooled": "long_run", "tests": []}
    whole, first, second = (
        slopes(fit(frame, periods=periods, **options))
        for periods in ([2000, 2029], [2000, 2014], [2015, 2029])
    )
    assert_allclose(
        slopes(fit(frame, bias="jackknife", **options)), 2 * whole - (first + second) / 2
    )

"""cips, panic and cointegration: outside values, literal regressions, and the simulated nulls."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import FORMULAS, OUTSIDE_DATA, fit, fit_real, grid, invented, real, row, warned
from scipy import stats

import defactor
from defactor import DefactorError
from defactor.diagnostics import cips, cointegration, panic
from defactor.methods.diagnostics import cadf, factor_fits
from defactor.methods.diagnostics.nulls import Nulls
from defactor.model.series import Series
from defactor.numerics.diagnostics import unit_roots

HOUSES = OUTSIDE_DATA / "ext_houseprices.csv"
KINDS = ("none", "intercept", "trend")


def series_of(values):
    return Series(values, np.arange(len(values)), values.shape[1])


def outcome(name):
    frame = real(name).rename(columns={"state": "id", "isocode": "id"})
    y = FORMULAS[name].partition(" ~")[0]
    return series_of(grid(frame.assign(y=frame.eval(y)), "y"))


def only(module, series, draws=1, **options):
    (entry,) = module.pretest(series, Nulls(draws, 0), **options)
    return entry


def number(entry, name):
    return entry.fields[name][1]


def walks(n=12, t=30, gaps=0.0, seed=0):
    rng = np.random.default_rng(seed)
    values = (rng.normal(size=(n, t)) + rng.normal(size=t)).cumsum(axis=1)
    return np.where(rng.random((n, t)) < gaps, np.nan, values + 10 * rng.normal(size=(n, 1)))


@pytest.mark.parametrize(
    ("name", "lags", "truncated", "expected"),
    [
        ("cigar", 1, False, [-1.552220, -1.658638, -2.333293]),
        ("pwt", 1, False, [-1.067963, -1.622711, -2.484909]),
        ("cigar", 2, True, [-1.503427, -1.516288, -2.150598]),
        ("pwt", 2, True, [-0.957942, -1.498762, -2.317793]),
        ("produc", 2, False, [-0.615994]),
        ("produc", 2, True, [-0.619411]),
    ],
)
def test_cips_agrees_with_plm(name, lags, truncated, expected):
    series, options = outcome(name), {"test_lags": [lags], "truncated": truncated}
    found = [only(cips, series, deterministic=d, **options) for d in KINDS[-len(expected) :]]
    assert_allclose([entry.row.statistic for entry in found], expected, 0, 1e-5)


@pytest.mark.parametrize(
    ("name", "statistic", "point", "p_value"),
    [
        ("cigar", -2.150598, -2.50, 0.44),
        ("pwt", -2.317793, -2.50, 0.28),
        ("pwt_unbalanced", -2.025645, -2.43, 0.95),
    ],
)
def test_cips_with_its_defaults(name, statistic, point, p_value):
    entry = only(cips, outcome(name), 1999)
    assert_allclose(entry.row.statistic, statistic, 0, 1e-5)
    assert_allclose(
        [number(entry, "cips_critical_5"), entry.row.p_value], [point, p_value], 0, 0.03
    )


@pytest.mark.parametrize(
    ("shape", "terms", "points"),
    [
        ((10, 10), 1, [-2.97, -2.52, -2.31]),
        ((20, 30), 0, [-1.80, -1.61, -1.50]),
        ((50, 50), 1, [-2.23, -2.11, -2.05]),
        ((30, 20), 2, [-2.83, -2.67, -2.58]),
    ],
)
def test_the_null_gives_pesarans_tables(shape, terms, points):
    null = Nulls(20_000, 0).of(cips.simulate, np.ones(shape, bool), 0, terms, False)
    assert_allclose(np.quantile(null, [0.01, 0.05, 0.1]), points, 0, 0.03)


def chained(values):
    changes = pd.DataFrame(values).diff(axis=1).mean().fillna(0)
    return np.nanmean(values[:, 0]) + changes.cumsum().to_numpy()


def ols(y, columns):
    """The coefficients and their t ratios, on the complete rows."""
    table = np.column_stack([y, *columns])
    y, x = np.hsplit(table[~np.isnan(table).any(axis=1)], [1])
    slopes, ssr = np.linalg.lstsq(x, y)[:2]
    return slopes[:, 0], slopes[:, 0] / np.sqrt(
        ssr / (len(x) - x.shape[1]) * np.diag(np.linalg.inv(x.T @ x))
    )


def known(n_periods, terms):
    return [np.ones(n_periods), np.arange(n_periods)][:terms]


def literal_t(y, averages, lags, terms):
    y = pd.Series(y)
    columns = [y.shift(), *(y.diff().shift(j + 1) for j in range(lags)), *known(len(y), terms)]
    for m in map(pd.Series, averages):
        columns += [m.shift(), *(m.diff().shift(j) for j in range(lags + 1))]
    return ols(y.diff(), columns)[1][0]


@pytest.mark.parametrize("terms", [0, 1, 2])
@pytest.mark.parametrize("lags", [0, 2])
def test_cips_with_gaps_follows_the_calendar(terms, lags):
    values = walks(12, 40, 0.03)
    values[:, 20], values[:4, :8] = np.nan, np.nan
    entry = only(cips, series_of(values), test_lags=[lags], deterministic=KINDS[terms])
    ratios = [literal_t(y, [chained(values)], lags, terms) for y in values]
    assert_allclose(number(entry, "cips_unit_t"), ratios, 1e-8)


@pytest.mark.parametrize(
    ("kind", "low", "high"),
    [("none", -6.12, 4.16), ("intercept", -6.19, 2.61), ("trend", -6.42, 1.70)],
)
def test_truncation(kind, low, high):
    values = walks(40, 80)
    values[0], values[1] = (
        np.diff(values[0], prepend=values[0, 0]),
        values[1] + 1.06 ** np.arange(80),
    )
    entry = only(cips, series_of(values), test_lags=[0], deterministic=kind)
    ratios = number(entry, "cips_unit_t")
    assert ratios.min() < low and ratios.max() > high
    assert_allclose(entry.row.statistic, ratios.clip(low, high).mean())


def test_the_null_of_cips_is_the_statistic_of_walks_in_the_users_cells(monkeypatch):
    seen = ~np.isnan(walks(10, 24, 0.03))
    shocks = np.random.default_rng(3).standard_normal((3, 11, 24))
    draws = np.where(seen, (shocks[:, :1] + shocks[:, 1:]).cumsum(axis=2), np.nan)
    expected = [np.mean([literal_t(y, [chained(d)], 1, 1) for y in d]) for d in draws]
    for cells in (500, 10**5):
        monkeypatch.setattr(unit_roots, "BATCH_VALUES", cells)
        assert_allclose(cips.simulate(np.random.default_rng(3), 3, seen, 1, 1, False), expected)


def test_a_large_panel_is_simulated_by_units_evenly_spaced_in_length():
    lengths = np.random.default_rng(0).permutation(399) + 1
    cells = cadf.simulation_mask(np.arange(400) < lengths[:, None])
    assert cells.sum(axis=1).tolist() == list(range(1, 400, 2))


def test_cips_leaves_out_and_names_the_units_that_it_cannot_fit():
    values = walks(14, 30)
    kept = only(cips, series_of(values[3:]), 19)
    values[0], values[1], values[2, :15] = 5.0, np.arange(30) / 7, np.nan
    entry = only(cips, series_of(values), 19)
    assert "Left out 3 units without 13 usable periods and full rank" in entry.row.note
    assert_allclose(number(entry, "cips_unit_t"), [np.nan] * 3 + [*number(kept, "cips_unit_t")])
    assert entry.row.p_value == kept.row.p_value
    with pytest.raises(DefactorError, match="averages are constant or collinear"):
        only(cips, series_of(walks() - walks().mean(axis=0)))


def test_cips_warns_of_several_factors():
    rng = np.random.default_rng(0)
    second = np.outer(1.5 * rng.normal(size=40), rng.normal(size=50).cumsum())
    assert not only(cips, series_of(walks(40, 50, seed=1)), 19).warnings
    (warning,) = only(cips, series_of(walks(40, 50, seed=1) + second), 19).warnings
    assert warning.kind == "cips_several_factors"
    assert "over-rejects" in warning.text


@pytest.mark.parametrize(("kind", "expected"), [("intercept", -0.138071), ("trend", -1.435666)])
def test_panic_agrees_with_panicr_on_unscaled_units(kind, expected, monkeypatch):
    monkeypatch.setattr(factor_fits, "standardised", lambda values, centre: values)
    entry = only(panic, outcome("cigar"), test_lags=[1], test_factors=2, deterministic=kind)
    assert_allclose(number(entry, "panic_mean_t"), expected, 0, 1e-5)


@pytest.mark.parametrize(
    ("name", "mean", "pe", "adf", "mq"),
    [
        ("cigar", -1.470157, -0.1, -1.255494, -7.337991),
        ("pwt", -1.344595, -2.3, -0.361346, -9.898896),
        ("pwt_unbalanced", -1.381160, -1.6, -2.601549, None),
    ],
)
def test_panic_on_the_outcomes(name, mean, pe, adf, mq):
    entry = only(panic, outcome(name), 1999, test_factors=1)
    found = [number(entry, "panic_mean_t"), *number(entry, "panic_factor_statistic")]
    assert_allclose(found, [mean, adf], 0, 1e-5)
    assert_allclose(entry.row.statistic, pe, 0, 0.15)
    assert_allclose(entry.row.p_value, stats.norm.sf(entry.row.statistic))
    assert any("fewer than 40 periods" in each.text for each in entry.warnings) == (name == "cigar")
    if mq:
        two = only(panic, outcome(name), test_factors=2)
        assert_allclose(number(two, "panic_factor_statistic")[0], mq, 0, 1e-5)


@pytest.mark.parametrize(
    ("terms", "points"), [(1, [-13.73, -23.54, -32.30]), (2, [-21.31, -31.36, -40.18])]
)
def test_the_null_gives_bai_and_ngs_table(terms, points):
    nulls, changed = Nulls(10_000, 0), np.ones(499, bool)
    found = [
        np.quantile(nulls.of(panic.simulate_mq, changed, m, 0, terms), 0.05) for m in (1, 2, 3)
    ]
    assert_allclose(found, points, 0, 1)


@pytest.mark.parametrize("roots", [0, 1, 3])
def test_panic_counts_the_factors_with_a_unit_root(roots):
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(3, 150))
    factors[:roots] = factors[:roots].cumsum(axis=1)
    values = rng.normal(size=(30, 3)) @ factors + 0.3 * rng.normal(size=(30, 150))
    entry = only(panic, series_of(values), 39, test_lags=[1], deterministic="none")
    assert (number(entry, "panic_factors"), number(entry, "panic_unit_roots")) == (3, roots)
    assert f"{roots} of the 3 common factors" in entry.row.finding and entry.row.p_value < 0.01
    assert "It has an intercept, and" in entry.row.note


def test_panic_without_factors_is_each_units_adf():
    values = walks(12, 30, 0.03)
    entry = only(panic, series_of(values), test_factors=0, test_lags=[1])
    changes = pd.DataFrame(values).diff(axis=1).T
    changes -= changes.mean()
    levels = changes.fillna(0).cumsum()
    ratios = [ols(changes[i], [levels[i].shift(), changes[i].shift()])[1][0] for i in changes]
    assert_allclose(number(entry, "panic_unit_t"), ratios)


def test_panic_after_a_fit_leaves_out_only_what_the_fit_removed():
    frame = invented(14, 24).eval("g = sin(year)")
    options = {"tests": ["panic"], "factors": 2, "draws": 9}
    result = fit(frame, effects="unit", **options)
    slopes = result.tidy()["uncorrected"].to_numpy()
    errors = series_of(grid(frame.assign(u=frame["y"] - frame[["x1", "x2"]] @ slopes), "u"))
    expected = only(panic, errors, 9, test_factors=2)
    assert_allclose(result.dataset["panic_unit_t"][0], number(expected, "panic_unit_t"))
    before, after = (
        fit(data, observed_factors=["g", "year"], **options).dataset["panic_unit_t"]
        for data in (frame, frame.eval("y = y + id * g + cos(id) * year + cos(year / 3)"))
    )
    assert_allclose(after, before, 1e-5)


@pytest.mark.parametrize(
    ("name", "expected"), [("cigar", [-1.723580, -2.042031]), ("pwt", [-1.470753, -2.497082])]
)
def test_cointegration_agrees_with_plm(name, expected):
    options = {"tests": ["cointegration"], "test_averages": 1, "truncated": False, "draws": 1}
    results = (fit_real(name, estimator="ccep", deterministic=d, **options) for d in KINDS[1:])
    assert_allclose([each.tests()["statistic"][0] for each in results], expected, 0, 1e-5)


@pytest.mark.parametrize(
    ("name", "estimator", "statistic", "point"),
    [
        ("cigar", "ccep", -2.124228, -2.50),
        ("cigar", "ccemg", -2.487272, -2.80),
        ("pwt", "ccep", -2.908213, -2.70),
        ("pwt", "ccemg", -3.452534, -3.06),
        ("pwt_unbalanced", "ccep", -2.743944, -2.60),
        ("pwt_unbalanced", "ccemg", -3.308490, -2.98),
    ],
)
def test_cointegration_with_its_defaults(name, estimator, statistic, point):
    # The points hold to 0.03 at 1,999 draws. The larger panels get a tenth of those, for speed.
    draws, tolerance = (1999, 0.03) if name == "cigar" else (199, 0.06)
    result = fit_real(name, estimator=estimator, tests=["cointegration"], draws=draws)
    assert_allclose(row(result, "cointegration")["statistic"], statistic, 0, 1e-5)
    assert_allclose(result.dataset["cointegration_critical_5"], point, 0, tolerance)


@pytest.mark.skipif(not HOUSES.exists(), reason="the house prices are not in this checkout")
def test_the_kernel_gives_banerjee_and_carrion_i_silvestres_figure_in_their_form():
    frame = pd.read_csv(HOUSES).rename(columns={"state": "id"})
    slope = fit(frame, "log(price) ~ log(income)", estimator="ccep").tidy()["estimate"][0]
    errors = np.log(grid(frame, "price")) - slope * np.log(grid(frame, "income"))
    errors -= errors.mean(axis=1, keepdims=True)
    regression = cadf.regression_on(np.ones(errors.shape, bool), 1, 0)
    ratios = regression.t_ratios(errors[None], errors.mean(axis=0)[None, None])
    assert_allclose(ratios.mean() * np.sqrt((29 - 5) / (27 - 5)), -2.56, 0, 0.005)


def literal_cointegration(y, x, kind, n_averages, slopes=None):
    common = [*known(y.shape[1], 2), *map(chained, (y, *x))]
    if kind == "by unit":
        slopes = np.array([ols(y[i], [*x[:, i], *common])[0][: len(x)] for i in range(len(y))])
    elif slopes is None:
        blocks = [np.kron(unit, column) for unit in np.eye(len(y)) for column in common]
        slopes = ols(y.ravel(), [*x.reshape(len(x), -1), *blocks])[0][: len(x)]
    errors = y - np.einsum("ik,kit->it", np.broadcast_to(slopes, (len(y), len(x))), x)
    averages = list(map(chained, (errors, *x)))[:n_averages]
    return [literal_t(u, averages, 1, 2) for u in errors], np.atleast_2d(slopes).mean(axis=0)


@pytest.mark.parametrize(("estimator", "kind"), [("ccep", ""), ("ccemg", "by unit"), ("bai", "")])
def test_cointegration_with_gaps_and_its_null(estimator, kind):
    y, *x = (walks(10, 30, seed=seed) for seed in range(3))
    seen = ~np.isnan(walks(10, 30, 0.02))
    frame = invented(10, 30).assign(y=y.ravel(), x1=x[0].ravel(), x2=100 * x[1].ravel())
    options = {"test_lags": 1, "test_averages": 2, "draws": 1}
    frame = frame[seen.ravel()]
    result = fit(frame, estimator=estimator, tests=["cointegration"], **options)
    given = result.tidy()["uncorrected"].to_numpy() if estimator == "bai" else None
    y, *x = (grid(frame, name) for name in ("y", "x1", "x2"))
    ratios, slopes = literal_cointegration(y, np.array(x), kind, 2, given)
    assert_allclose(result.dataset["cointegration_unit_t"][0], ratios, 1e-6)
    assert_allclose(result.dataset["cointegration_slopes"][0], slopes, 1e-6)

    draw = np.random.default_rng(1).standard_normal((10, 3, 30)).cumsum(axis=2).swapaxes(0, 1)
    draw = np.where(seen, draw, np.nan)
    null = cointegration.simulate(np.random.default_rng(1), 1, seen, 2, 1, 2, 2, kind, False)
    assert_allclose(null, np.mean(literal_cointegration(draw[0], draw[1:], kind, 2)[0]), 1e-6)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"observed_factors": "g"}, "no `observed_factors` other than a trend"),
        ({"observed_factors": "year", "deterministic": "none"}, "needs `deterministic: trend`"),
        ({"test_averages": 4}, "Use at most 3"),
        ({"test_lags": 5}, "Only 0 of 12 units .* Lower `test_lags` or `test_averages`"),
        ({"test_lags": 50}, "Only 0 of 12 units"),
        ({"formula": "y ~ 1"}, "no regressor"),
        ({"formula": "y ~ x1 + C(kind)"}, "is a dummy"),
    ],
)
def test_cointegration_says_why_it_cannot_apply(options, reason):
    frame = invented(12, 30).eval("g = sin(year)\nkind = (x2 > 0) * 1")
    with pytest.raises(DefactorError, match=reason):
        fit(frame, estimator="ccep", tests=["cointegration"], **options)


def test_a_list_of_lags_gives_a_row_each_even_if_one_cannot_apply():
    options = {"estimator": "ccep", "tests": ["cointegration"], "observed_factors": "year"}
    result = fit(invented(12, 30), test_lags=[9, 0, 1], draws=9, **options)
    first, _, last = result.tests().to_dict("records")
    assert first["note"].startswith("With 9 lags. Does not apply.")
    assert last == fit(invented(12, 30), test_lags=1, draws=9, **options).tests().iloc[
        0
    ].to_dict() | {"quantile": last["quantile"], "df": last["df"]}
    assert warned(result, "With 9 `draws`, a simulated p-value cannot fall to 0.05")


def test_ips_never_follows_a_fit():
    with pytest.raises(DefactorError, match="List it under `pretests`"):
        defactor.fit("nowhere.csv", "y ~ x", tests=["ips"])


@pytest.mark.parametrize("options", [{"estimator": "fe"}, {"estimator": "mg", "effects": "unit"}])
def test_persistent_residuals_draw_a_warning_just_above_the_threshold(options):
    base, trend = invented(12, 60, noise=0), np.sin(np.arange(720) / 9)
    noise, said = np.random.default_rng(0).normal(size=720), set()
    base = base.assign(x1=np.roll(noise, 100))[base["year"] != 2030]
    for size in np.arange(0.16, 0.28, 0.02):
        frame = base.assign(y=(trend + size * noise)[base.index])
        result = fit(frame, "y ~ x1", tests=[], **options)
        e = np.insert(result.dataset["residuals"].values, 30, np.nan, axis=1)
        now, before = (part[~np.isnan(e[:, 1:] + e[:, :-1])] for part in (e[:, 1:], e[:, :-1]))
        persistence = now @ before / np.sqrt((now @ now) * (before @ before))
        said.add(warned(result, f"autocorrelation of {persistence:.2f}, so a regression in levels"))
        assert warned(result, "Add `cointegration`") == (persistence > 0.9)
    assert said == {True, False}


def test_only_a_static_regression_is_called_spurious():
    assert warned(fit_real("pwt", estimator="fe", tests=[]), "may be spurious")
    for formula in ("log(rgdpna) ~ 1", "log(rgdpna) ~ lag(log(rgdpna), 20) + hc"):
        assert not warned(fit_real("pwt", formula, estimator="fe", tests=[]), "may be spurious")


def test_panic_after_two_way_ccep_leaves_out_the_time_effects():
    frame = invented(14, 24)
    options = {"estimator": "ccep", "effects": "twoway", "test_factors": 0, "draws": 1}
    result = fit(frame, tests=["panic"], **options)
    slopes = result.tidy()["uncorrected"].to_numpy()
    errors = grid(frame.assign(u=frame["y"] - frame[["x1", "x2"]] @ slopes), "u")
    expected = only(panic, series_of(errors - errors.mean(axis=0)), test_factors=0)
    assert_allclose(result.dataset["panic_unit_t"][0], number(expected, "panic_unit_t"))

"""Printed values are from plm 2.6-2, pyfixest 0.60, R's lm with sandwich 3.0-2, or, where those
have no such method, from an independent implementation."""

import numpy as np
import pandas as pd
import pytest
from conformance.declared import traits
from numpy.testing import assert_allclose
from panels import ESTIMATORS, cigar, faint, fit, noted, numbers, row, slopes, warned
from scipy import stats

from defactor import DefactorError

WHOLE = cigar().eval("group = id // 5")
GAPS = WHOLE.assign(y=WHOLE["y"].mask((WHOLE["id"] + WHOLE["year"]) % 23 == 0))
POP = {"weights": "mean(pop)"}
TWO_WAY, BAI = {"cluster": ["id", "year"]}, {"factors": 2, **POP}


def demand(frame, estimator, **options):
    return fit(frame, "y ~ x + z", **{"estimator": estimator, "tests": [], **options})


def errors(result):
    return result.tidy()["std_error"].to_numpy()


@pytest.mark.parametrize(
    ("frame", "estimator", "options", "estimates", "expected"),
    [
        (WHOLE, "fe", {"vcov": "dk"}, None, ".0855053 .1069608"),
        (WHOLE, "fe", TWO_WAY, None, ".2141289 .1695429"),
        (WHOLE, "ccep", {"vcov": "dk"}, None, ".0421906 .1077827"),
        (WHOLE, "ccep", {"vcov": "cluster"}, None, ".0674808 .0951563"),
        (GAPS, "fe", POP, "-.8232409 .7514312", ".0720761 .1577248"),
        (GAPS, "fe", POP | {"effects": "unit"}, "-.6800966 -.0781057", ".0477614 .0704080"),
        (GAPS, "ccemg", POP, "-.4702768 .3849345", ".0484644 .0751157"),
        (GAPS, "ccemg", POP | {"cluster": "group"}, None, ".0421046 .0797241"),
        (
            GAPS,
            "ccemg",
            POP | {"average_weights": "mean(pop)"},
            "-.4516793 .2258536",
            ".0435124 .1437788",
        ),
        (GAPS, "ccep", POP | {"vcov": "cluster"}, "-.4344446 .4318328", ".0693592 .0574488"),
        (GAPS, "ccep", POP, None, ".0807207 .0592227"),
        (GAPS, "bai", BAI, "-.4492765 .4956766", ".0447492 .0854297"),
        (GAPS, "bai", BAI | {"bias": "none"}, "-.4496019 .4881418", None),
        (GAPS, "bai", BAI | TWO_WAY, None, ".0513688 .0896043"),
        (GAPS, "bai", BAI | {"vcov": "dk"}, None, ".0442289 .0687363"),
        (WHOLE, "bai", BAI, "-.4510226 .4939518", ".0464732 .0866567"),
        (WHOLE, "bai", BAI | {"bias": "none"}, "-.4512988 .4866811", None),
        (WHOLE, "bai", BAI | {"vcov": "cr3"}, None, ".0853286 .1094712"),
    ],
)
def test_check_values(frame, estimator, options, estimates, expected):
    result = demand(frame, estimator, **options)
    for found, printed in ((slopes(result), estimates), (errors(result), expected)):
        if printed:
            assert_allclose(found, numbers(printed), rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "plain", "scaled", "df"),
    [
        ({}, ".0720761 .1577248", ".0737463 .1613798", 45),
        ({"cluster": "group"}, ".0682496 .1421255", ".0724391 .1508498", 10),
        ({"cluster": "year"}, ".0849686 .0721585", ".0880070 .0747388", 29),
        (TWO_WAY, ".1001629 .1634974", ".1019527 .1664189", 29),
        ({"cluster": ["group", "year"]}, ".0968919 .1484586", ".1016984 .1558232", 10),
        ({"vcov": "dk"}, ".1167839 .1009188", ".1223663 .1057428", 29),
        ({"effects": "unit"}, ".0477614 .0704080", ".0483259 .0712402", 45),
    ],
)
def test_the_small_sample_factor(options, plain, scaled, df):
    assert_allclose(errors(demand(GAPS, "fe", **POP, **options)), numbers(plain), 0, 1e-6)
    result = demand(GAPS, "fe", small_sample=True, tests=["wald"], **POP, **options)
    tidy, wald = result.tidy(), row(result, "wald")
    assert_allclose(tidy["std_error"], numbers(scaled), 0, 1e-6)
    assert_allclose(tidy["p_value"], 2 * stats.t.sf(tidy["statistic"].abs(), df))
    assert_allclose(wald["p_value"], stats.f.sf(wald["statistic"] / 2, 2, df))
    assert_allclose(result.dataset["effective_units"], 21.93, atol=0.005)


def dummies(frame, column):
    return (frame[[column]].to_numpy() == frame[column].unique()) * 1.0


@pytest.mark.parametrize("shape", [(12, 8), (5, 16)])
@pytest.mark.parametrize("trends", [False, True])
@pytest.mark.parametrize("effects", ["twoway", "unit", "time", "mean", "none"])
def test_weights_by_cell_are_weighted_least_squares_on_the_whole_design(effects, trends, shape):
    frame = faint(*shape, gaps=0.1).assign(
        w=lambda f: np.exp(f["x2"] / 3), t=lambda f: f["year"] - 1999
    )
    units, n = dummies(frame, "id"), len(frame)
    parts = {
        "twoway": [units, dummies(frame, "year")],
        "unit": [units],
        "time": [dummies(frame, "year")],
        "mean": [np.ones(n)],
        "none": [],
    }
    x = np.column_stack(
        [frame[["x1", "x2"]], *parts[effects], *[units * frame[["t"]].to_numpy()] * trends]
    )
    root = np.sqrt(frame["w"].to_numpy() / frame["w"].mean())
    solver, rank = np.linalg.pinv(x * root[:, None]), np.linalg.matrix_rank(x)
    b = solver @ (frame["y"] * root)
    u = (frame["y"].to_numpy() - x @ b) * root
    options = {"effects": effects, "weights": "w", "observed_factors": ["t"] * trends}
    expected = {
        "iid": (solver[:2] ** 2).sum(axis=1) * (u @ u) / n,
        "robust": solver[:2] ** 2 @ u**2,
    }
    for vcov, variance in expected.items():
        for small_sample in (False, True):
            result = fit(
                frame, estimator="fe", vcov=vcov, small_sample=small_sample, tests=[], **options
            )
            assert_allclose(slopes(result), b[:2])
            assert_allclose(errors(result) ** 2, variance * (n / (n - rank) if small_sample else 1))
    assert result.dataset["df"] == n - rank
    r2 = 1 - u @ u / np.sum((root * (frame["y"] - np.average(frame["y"], weights=root**2))) ** 2)
    found = result.glance()[["r2", "adj_r2", "rmse"]].iloc[0]
    assert_allclose(found, [r2, 1 - (1 - r2) * (n - 1) / (n - rank), np.sqrt(u @ u / (n - rank))])
    assert_allclose(result.augment(frame)["residual"], u / root, atol=1e-9)


WEIGHTED = [name for name in ESTIMATORS if traits(name).weights != "none"]


@pytest.mark.parametrize("gaps", [0, 0.05])
@pytest.mark.parametrize("estimator", [name for name in WEIGHTED if name != "amg"])
def test_whole_weights_repeat_the_units(estimator, gaps):
    frame = faint(14, 20, gaps=gaps).eval("w = 1 + id % 3")
    copies = [frame.query("w > @j").eval("id = id + 100 * @j") for j in range(3)]
    options = {"estimator": estimator, "tests": []}
    options |= {"factors": 1} if traits(estimator).removes == "factors" else {}
    also = {"average_weights": "w"} if traits(estimator).removes == "averages" else {}
    weighted, repeated = (
        fit(frame, weights="w", **options, **also),
        fit(pd.concat(copies), **options),
    )
    assert_allclose(weighted.tidy()["uncorrected"], repeated.tidy()["uncorrected"], 1e-5)
    residuals = repeated.dataset["residuals"].sel(unit=weighted.dataset["unit"])
    assert_allclose(weighted.dataset["residuals"], residuals, atol=1e-4)


def test_the_common_process_takes_no_weights():
    frame = faint(14, 20).eval("w = 1 + id % 3")
    plain, weighted = (fit(frame, estimator="amg", **options) for options in ({}, {"weights": "w"}))
    own = plain.dataset["unit_slopes"].values
    assert_allclose(slopes(weighted), np.average(own, axis=0, weights=1 + np.arange(1, 15) % 3))


def test_adjusted_averages_take_weights_too():
    frame = faint(14, 20, gaps=0.1).eval("w = 1 + id % 3")
    copies = pd.concat(frame.query(f"w > {j}").eval(f"id = id + 100 * {j}") for j in range(3))
    options = {"estimator": "ccep", "gap_averages": "adjusted"}
    weighted = fit(frame, average_weights="w", **options).dataset["averages"]
    assert_allclose(weighted, fit(copies, **options).dataset["averages"])


def test_pesarans_variance_under_weights():
    frame = faint().eval("w = 1 + id % 3")
    result = fit(frame, estimator="fe", effects="unit", vcov="pesaran", weights="w")
    units = [
        (u["w"].iloc[0], u[["x1", "x2"]] - u[["x1", "x2"]].mean(), u["y"])
        for _, u in frame.groupby("id")
    ]
    own = np.array([np.linalg.lstsq(x, y)[0] for _, x, y in units])
    grams = np.array([w * x.T.to_numpy() @ x.to_numpy() for w, x, _ in units])
    gaps = own - np.average(own, 0, [w for w, _, _ in units])
    psi = np.einsum("ikl,il->ik", grams, gaps) @ np.linalg.inv(grams.sum(axis=0))
    assert_allclose(result.dataset["vcov"], psi.T @ psi)


def test_factors_are_counted_without_the_weights():
    frame = faint(30, 20).assign(w=lambda f: np.where(f["id"] == 1, 500, 1))
    plain, weighted = fit(frame), fit(frame, weights="w")
    assert_allclose(weighted.dataset["eigenvalues"], plain.dataset["eigenvalues"], atol=1e-7)
    assert warned(weighted, "1 has a leverage above 0.5")
    assert not warned(fit(frame.assign(w=1), weights="w"), "leverage")


@pytest.mark.parametrize(("n_units", "expected"), [(29, True), (31, False)])
def test_few_effective_units(n_units, expected):
    result = fit(faint(n_units).assign(w=7), estimator="fe", weights="w")
    assert warned(result, "effective units, fewer than 30") == expected
    assert warned(result, "`vcov: cr3`")


def test_units_without_weight_are_dropped_and_named():
    frame = faint().assign(
        w=lambda f: f["id"].map({2: 0, 5: np.nan}).fillna(f["id"].where(f["id"] != 5))
    )
    result = fit(frame, estimator="mg", weights="w")
    assert warned(result, "Dropped 2 units whose weight is 0 or missing: 2, 5.")
    assert_allclose(
        slopes(result), slopes(fit(frame, estimator="mg", weights="w", exclude_units=[2, 5]))
    )


def test_the_mean_is_taken_after_periods_but_over_cells_that_lags_lose():
    frame = faint().eval("pop = exp(x2 / 3)")
    means = frame.query("year >= 2003").groupby("id")["pop"].mean()
    options = {"estimator": "fe", "periods": [2003, None]}
    by_hand = fit(frame.assign(w=frame["id"].map(means)), "y ~ lag(x1)", weights="w", **options)
    assert_allclose(
        slopes(fit(frame, "y ~ lag(x1)", weights="mean(pop)", **options)), slopes(by_hand)
    )


def test_text_groups_and_the_unit_itself():
    named = WHOLE.assign(region="r" + WHOLE["group"].astype(str))
    result = demand(named, "fe", cluster="region", tests=["wald"])
    assert_allclose(errors(result), errors(demand(WHOLE, "fe", cluster="group")))
    assert warned(result, "With 11 clusters, fewer than 30")
    assert warned(result, "`small_sample: true`")
    assert noted(result, "The standard errors are clustered by region.")
    assert_allclose(errors(demand(WHOLE, "bai", cluster="id")), errors(demand(WHOLE, "bai")))


def test_time_clusters_give_ccep_the_clustered_variance_and_a_note():
    result = demand(WHOLE, "ccep", cluster="year")
    assert result.options["vcov"] == "cluster"
    assert_allclose(errors(result), errors(demand(WHOLE, "ccep", vcov="dk", bias_lags=0)))
    assert noted(result, "assume equal slopes")


def test_only_pesarans_variance_drops_short_units():
    frame = faint(14, 12).query("id != 3 or year < 2006")
    assert warned(
        fit(frame, estimator="ccep"), "`vcov: cluster` needs only more than 4 periods: 3."
    )
    result = fit(frame, estimator="ccep", vcov="cluster")
    means = frame.groupby("year")[["y", "x1", "x2"]].transform("mean").assign(one=1.0)
    own = [dummies(frame, "id") * means[[name]].to_numpy() for name in means]
    expected = np.linalg.lstsq(np.column_stack([frame[["x1", "x2"]], *own]), frame["y"])[0]
    assert_allclose(slopes(result), expected[:2])
    assert result.plot("unit_slopes") is not None


def test_driscoll_kraay_counts_lags_by_the_calendar():
    frame = faint().query("year not in [2004, 2005]")
    x, u = (frame[c] - frame.groupby("id")[c].transform("mean") for c in ("x1", "y"))
    u = u - x * (x @ u) / (x @ x)
    h = (x * u).groupby(frame["year"]).sum()
    kernel = np.maximum(0, 1 - np.abs(h.index.to_numpy()[:, None] - h.index.to_numpy()) / 4)
    result = fit(frame, "y ~ x1", estimator="fe", effects="unit", vcov="dk", bias_lags=3)
    assert_allclose(errors(result), np.sqrt(h @ kernel @ h) / (x @ x))


def test_an_indefinite_two_way_variance_is_mended_and_its_wald_test_withheld():
    frame = faint(12, 4).eval("group = id % 2")
    # The groups and the periods span four directions at most, and the cells' part comes off all.
    formula = "y ~ x1*x2 + I(x1^2) + I(x2^2)"
    result = fit(frame, formula, estimator="fe", cluster=["group", "year"])
    assert warned(result, "not positive definite")
    assert_allclose(np.linalg.eigvalsh(result.dataset["vcov"])[0], 0, atol=1e-12)
    assert np.isnan(row(result, "wald")["p_value"])


@pytest.mark.parametrize(("groups", "withheld"), [(2, True), (3, False)])
def test_a_wald_test_needs_more_clusters_than_restrictions(groups, withheld):
    result = fit(faint().eval(f"group = id % {groups}"), estimator="fe", cluster="group")
    assert row(result, "wald")["note"].startswith("Withheld") == withheld


@pytest.mark.parametrize("options", [{"vcov": "dk"}, {"cluster": "year"}])
def test_the_remedies_for_a_common_regressor_silence_its_warning(options):
    frame, model = faint().eval("oil = sin(year)"), {"estimator": "fe", "effects": "unit"}
    assert warned(fit(frame, "y ~ x1 + oil", **model), "`vcov: dk` or `cluster: year`")
    assert not warned(fit(frame, "y ~ x1 + oil", **model, **options), "common to all")


@pytest.mark.parametrize(
    ("estimator", "options", "count"),
    [("bai", {"factors": 2}, 2 + 14 + 10 - 1 + 2 * (14 + 10 - 2 - 2)), ("ccep", {}, 2 + 14 * 4)],
)
def test_the_rank_with_factors_or_averages(estimator, options, count):
    result = fit(faint(), estimator=estimator, vcov="iid", small_sample=True, **options)
    assert result.dataset["df"] == 140 - count


@pytest.mark.parametrize(
    ("options", "count", "clusters"),
    [
        ({}, 3 + 9 + 10, 14),
        ({"cluster": "year"}, 3 + 13 + 14, 10),
        ({"vcov": "dk"}, 3 + 27 + 19, 10),
    ],
)
def test_the_factor_counts_the_parameters_outside_the_clusters(options, count, clusters):
    plain, scaled = (fit(faint(), factors=1, small_sample=s, **options) for s in (False, True))
    factor = clusters / (clusters - 1) * 139 / (140 - count)
    assert_allclose(errors(scaled) ** 2, errors(plain) ** 2 * factor)


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        ("fe", {"cluster": "group", "weights": "id_weight"}),
        ("bai", {}),
        ("ccemg", {}),
        ("ivmg", {}),
    ],
)
def test_the_bootstrap_refits_whole_units_with_the_counts_held(estimator, options):
    frame = faint(12, 20).eval("group = (id - 1) // 2\nid_weight = id")
    options = {"estimator": estimator, "tests": [], **options}
    result = fit(frame, vcov="bootstrap", draws=4, seed=7, **options)
    key, rng, draws = options.pop("cluster", "id"), np.random.default_rng(7), []
    if estimator == "bai":
        options["factors"] = result.dataset["n_factors"].item()
    if estimator == "ivmg":
        *own, joint = result.dataset["instrument_factor_count"].values.tolist()
        options |= {"instruments": {"factors": own[0]}, "regressor_factors": joint}
    members = [rows for _, rows in frame.groupby(key)]
    for _ in range(4):
        drawn = enumerate(rng.integers(len(members), size=len(members)))
        panel = pd.concat(members[g].eval(f"id = id + 100 * {j}") for j, g in drawn)
        draws.append(slopes(fit(panel, **options)))
    assert_allclose(result.dataset["vcov"], np.cov(draws, rowvar=False), 1e-5)


def test_failed_draws_are_counted():
    def with_law(treated):
        frame = faint(30, 6).eval(f"law = (id <= {treated}) & (year > 2002)")
        return fit(frame, "y ~ law", estimator="fe", vcov="bootstrap", draws=60, tests=[])

    rng = np.random.default_rng(0)
    treated = [(rng.integers(30, size=30) < 4).sum() for _ in range(60)]
    failed = treated.count(0)
    assert failed > 0
    assert warned(with_law(4), f"{failed} of 60 bootstrap draws failed")
    with pytest.raises(DefactorError, match="of 60 bootstrap draws failed"):
        with_law(1)


@pytest.mark.parametrize(
    ("estimator", "options", "message"),
    [
        ("bai", {"weights": "pop"}, r"varies within unit 1, .*`mean\(pop\)`"),
        ("ccemg", {"average_weights": "pop"}, r"`mean\(pop\)`"),
        ("fe", {"weights": "pop", "vcov": "cr3"}, "`vcov: cr3` needs one weight for each unit"),
        ("fe", {"weights": "pop", "vcov": "pesaran"}, "one weight for each unit"),
        ("fe", {"weights": "x"}, "negative"),
        ("fe", {"weights": "I(1 / (id_number - 3))"}, "negative, infinite"),
        ("fe", {"weights": "I(0 * pop)"}, "0 or missing in every cell"),
        ("fe", {"weights": "log(mean(pop))"}, "only as the whole of `weights`"),
        ("fe", {"weights": "popp"}, "Did you mean 'pop'"),
        ("fe", {"average_weights": "mean(pop)"}, "for the averages of the CCE estimators"),
        ("iv", POP, "`weights` is not defined for the estimator iv, whose theory"),
        ("pc", {"cluster": "group"}, "`cluster` is not defined for the estimator pc"),
        ("fe", {"cluster": "pop"}, "varies within unit"),
        ("fe", {"cluster": "patchy"}, "is missing for unit 3"),
        ("fe", {"cluster": ["group", "id"]}, "takes one column that groups the units"),
        ("fe", {"cluster": "one"}, "only one cluster"),
        ("fe", {"cluster": "group", "vcov": "cr3"}, "cannot be clustered"),
        ("fe", {"cluster": "group", "vcov": "dk"}, "cannot be clustered"),
        ("fe", {"cluster": "year", "vcov": "bootstrap"}, "cannot be clustered by period"),
        ("ccep", {"cluster": "year", "vcov": "pesaran"}, "cannot be clustered by period"),
        ("mg", {"cluster": "year"}, "cannot be clustered by period"),
        ("mg", {"vcov": "dk"}, "not defined for the estimator mg"),
        ("mg", {"small_sample": True}, "`small_sample` does not go with `vcov: pesaran`"),
        ("fe", {"small_sample": True, "vcov": "cr3"}, "`small_sample` does not go with"),
        ("ccep", {"small_sample": True, "cluster": "group"}, "`small_sample` does not go with"),
        ("quantile", {"small_sample": True}, "its own factor"),
        ("bai", {"small_sample": True, "vcov": "dk", "factors": 20}, "there are only 1,380 cells"),
        ("fe", {"tests": ["delta"], **POP}, "does not go with `weights` or `cluster`"),
        ("fe", {"tests": ["crc_lm"], "cluster": "group"}, "does not go with `weights` or"),
    ],
)
def test_refusals(estimator, options, message):
    frame = WHOLE.assign(one=1, patchy=WHOLE["group"].mask(WHOLE["id"] == 3), id_number=WHOLE["id"])
    with pytest.raises(DefactorError, match=message):
        demand(frame, estimator, **options)


@pytest.mark.parametrize(("lags", "expected"), [(3, False), (4, True)])
def test_a_window_of_over_a_third_of_the_periods_is_warned_of(lags, expected):
    result = fit(faint(14, 10), estimator="fe", vcov="dk", bias_lags=lags, tests=[])
    assert warned(result, "shrinks these standard errors") == expected

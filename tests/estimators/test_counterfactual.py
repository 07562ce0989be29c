"""Printed values are an independent prototype's. Those marked so equal fect's or did2s's too."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from panels import OUTSIDE_DATA, real, row, warned
from scipy import stats
from studies import Folder

import defactor
from defactor import DefactorError, netcdf
from defactor.simulation.policy import policy_panel

needs_data = pytest.mark.skipif(not OUTSIDE_DATA.exists(), reason="the data have no licence")


def fit(data, formula="y ~ 1", unit="id", **options):
    given = {} if "adoption" in options else {"treatment": "d"}
    return defactor.fit(
        data, formula, unit=unit, time="year", estimator="counterfactual", **given | options
    )


def numbers(table):
    return table[["estimate", "std_error"]].to_numpy().ravel()


def assert_near(actual, *expected):
    assert_allclose(np.ravel(actual), expected, rtol=1e-6, atol=1e-5)


def turnout(formula="turnout ~ 1", **options):
    return fit(OUTSIDE_DATA / "ext_turnout.csv", formula, "abb", treatment="policy_edr", **options)


@needs_data
def test_turnout_by_default():
    result = turnout()
    found = result.dataset
    assert_near(
        [found["n_factors"], found["persistence"], found["cv_error"].min(), found["df"]],
        1,
        0.99,
        20.98875,
        37,
    )
    assert_near(numbers(result.tidy()), 4.871669, 1.899335)
    assert_near([row(result, "pretrend")[c] for c in ("statistic", "p_value")], 0.671938, 0.575018)
    assert (result.options["vcov"], result.options["controls"]) == ("placebo", "never")


@needs_data
def test_turnout_as_in_gsynth_and_fect():
    result = turnout(persistence=0)
    assert_near(result.dataset["cv_error"][:4], 183.70606, 31.85658, 29.98598, 38.18802)
    assert_near(numbers(result.tidy()), 5.130493, 2.198993)  # gsynth's estimate
    assert_near(result.dataset["slopes_by_count"][2], 5.130493)
    events = result.treatment_effects().query("event_time in (-1, 0)")
    assert_near(numbers(events), 1.213979, 2.242878, 2.794864, 1.164266)
    assert_near(
        numbers(result.treatment_effects("cohort").query("cohort == 2012")), -0.719267, 3.687876
    )
    result = turnout(factors=2, vcov="jackknife")
    assert_near([result.tidy()["std_error"][0], result.dataset["df"]], 2.185722, 5.51042)
    result = turnout("turnout ~ policy_mail_in + policy_motor", factors=2, controls="untreated")
    # These estimates are fect's.
    assert_near(numbers(result.tidy()), 5.013771, 2.122846, 0.298270, 0.789424, -0.946129, 0.725813)


@needs_data
@pytest.mark.parametrize("timing", [{"treatment": "law"}, {"adoption": "effyear"}])
def test_castle_as_in_did2s(timing):
    options = {"factors": 0, "controls": "untreated", **timing}
    result = fit(OUTSIDE_DATA / "ext_castle.csv", "l_homicide ~ 1", "sid", **options)
    assert_near([*numbers(result.tidy()), result.dataset["df"]], 0.079802, 0.064016, 19.19016)
    last = result.treatment_effects().query("event_time == 5")
    assert_near(numbers(last), 0.095841, 0.202311)
    assert (result.options["vcov"], last["vcov"].item()) == ("jackknife", "placebo")
    assert_near(result.tests()["statistic"], 0.548549, 0.505319)


@needs_data
def test_one_treated_state():
    result = fit(OUTSIDE_DATA / "ext_prop99.csv", "cigsale ~ 1", "state", treatment="prop99")
    assert_near([result.dataset["n_factors"], result.dataset["persistence"]], 1, 0.5)
    assert_near(numbers(result.tidy()), -14.789687, 8.403931)


def test_an_unbalanced_panel_with_reversals():
    frame = real("cigar").copy()
    frame["sales"] = frame["sales"].mask((frame["state"] + frame["year"]) % 23 == 0)
    frame["d"] = frame.eval("state <= 20 and year >= 80 + state % 4 and (state > 8 or year <= 88)")
    model = {"formula": "log(sales) ~ log(price/cpi)", "unit": "state", "factors": 1}
    result = fit(frame, persistence=0.8, **model)
    assert_near(numbers(result.tidy()), 0.026007, 0.030712, -0.711688, 0.093435)
    assert_near([result.dataset["df"], row(result, "carryover")["statistic"]], 15.09994, -1.175395)
    assert result.glance()["n_treated_cells"][0] == 165
    result = fit(frame, weights="mean(pop)", controls="untreated", **model)
    assert_near(
        [*numbers(result.tidy()), result.dataset["df"]],
        -0.032247,
        0.031791,
        -0.617315,
        0.065517,
        26,
    )


def drawn(n_treated=6, n_periods=20, *features):
    frame = (
        policy_panel(n_treated, n_periods, ["covariates", *features], 0)
        .to_dataframe()
        .reset_index()
    )
    frame = frame.assign(id=frame["unit"].astype(int), year=frame["time"] + 2000)
    start = frame["year"].where(frame["d"] == 1).groupby(frame["id"]).transform("min")
    return frame.drop(columns=["unit", "time"]).assign(start=start, w=1.0 + frame["id"] % 3)


FRAME, HOLES = drawn(), drawn(6, 20, "holes", "reversals")


def imputed_by_dummies(frame, pool, rho=0.0):
    """Each treated row's effect, with weighted two-way effects and the AR(1) predictor in full."""
    frame = frame.dropna(subset="y")
    years = pd.get_dummies(frame["year"]).to_numpy(dtype=float)
    columns = np.c_[frame["x1"], years, pd.get_dummies(frame["id"])].astype(float)
    rows, root = frame.eval(pool).to_numpy(), np.sqrt(frame["w"].to_numpy())
    found = np.linalg.lstsq((columns * root[:, None])[rows], (frame["y"] * root)[rows], rcond=None)[
        0
    ]
    shared = 1 + years.shape[1]
    frame, effects = frame.assign(u=frame["y"] - columns[:, :shared] @ found[:shared]), []
    for _, own in frame.groupby("id"):
        off, u, year = (own["d"] == 0).to_numpy(), own["u"].to_numpy(), own["year"].to_numpy()
        covariance = rho ** np.abs(year[:, None] - year)
        precision = np.linalg.inv(covariance[np.ix_(off, off)])
        e = u - precision.sum(axis=0) @ u[off] / precision.sum()
        effects.append(own.assign(effect=e - covariance[:, off] @ precision @ e[off])[~off])
    return pd.concat(effects), found[0]


def average(effects):
    return np.average(effects["effect"], weights=effects["w"])


@pytest.mark.parametrize(("controls", "pool"), [("never", "id > 6"), ("untreated", "d == 0")])
def test_every_table_averages_the_same_effects(controls, pool):
    effects, slope = imputed_by_dummies(HOLES, pool, 0.7)
    result = fit(HOLES, "y ~ x1", factors=0, persistence=0.7, controls=controls, weights="w")
    assert_allclose(result.tidy()["estimate"], [average(effects), slope])
    effects = effects.assign(since=effects["year"] - effects["start"])
    for by, key, columns in (
        ("event", ["event_time"], ["since"]),
        ("cohort", ["cohort"], ["start"]),
        ("time", ["time"], ["year"]),
        ("unit", ["unit"], ["id"]),
        ("cell", ["unit", "time"], ["id", "year"]),
    ):
        table, groups = (
            result.treatment_effects(by).query(f"{key[0]} >= 0"),
            list(effects.groupby(columns)),
        )
        assert table[key].to_numpy().tolist() == [list(keys) for keys, _ in groups]
        assert_allclose(table["estimate"], [average(own) for _, own in groups])
        assert table["n_cells"].tolist() == [len(own) for _, own in groups]
        assert table["n_units"].tolist() == [own["id"].nunique() for _, own in groups]
        assert_allclose(table["observed"], [np.average(g["y"], weights=g["w"]) for _, g in groups])
    assert_allclose(result.augment(HOLES)["residual"][effects.index], effects["effect"])


def test_the_jackknife_of_clusters_refits_without_each():
    frame = HOLES.assign(region=HOLES["id"] // 2 % 12)
    rows = [(frame, "d == 0"), *((frame[frame["region"] != g], "d == 0") for g in range(12))]
    whole, *others = (
        np.array([average(e), b]) for e, b in (imputed_by_dummies(*each) for each in rows)
    )
    changes = np.array(others) - whole
    result = fit(frame, "y ~ x1", factors=0, controls="untreated", weights="w", cluster="region")
    assert_allclose(result.dataset["vcov"], changes.T @ changes)


@pytest.mark.parametrize("frame", [FRAME, HOLES])
def test_the_jackknife_with_factors_is_that_of_fits_from_scratch(frame):
    frame = frame.assign(region=frame["id"] % 8)
    options = {"formula": "y ~ x1 + x2", "factors": 1, "weights": "w", "placebo_periods": 0}
    result = fit(frame, cluster="region", **options)
    others = [fit(frame[frame["region"] != g], **options).tidy()["estimate"] for g in range(8)]
    changes = np.array(others) - result.tidy()["estimate"].to_numpy()
    assert_allclose(result.tidy()["std_error"], np.sqrt((changes**2).sum(axis=0)), rtol=1e-4)


def test_a_true_effect_is_found_and_an_anticipated_one_is_flagged():
    frame = drawn(15, 30)
    result = fit(frame.eval("y = y + 3 * d"), "y ~ x1 + x2", derived={"half": "b[att] / 2"})
    tidy = result.tidy()
    assert (abs(tidy["estimate"] - [3, 1, 1]) < 3 * tidy["std_error"]).all()
    assert_allclose(result.derived()["std_error"], tidy["std_error"][0] / 2)
    early = fit(
        frame.assign(y=frame["y"] + 3 * (frame["year"] >= frame["start"] - 3)),
        "y ~ x1 + x2",
        factors=2,
    )
    assert (early.tests()["p_value"] < 0.01).all()
    assert (abs(early.treatment_effects()["estimate"][:3] - 3) < 1).all()


@pytest.mark.parametrize("effects", ["twoway", "unit", "time", "none"])
def test_what_cannot_matter_does_not(effects):
    options = {"formula": "y ~ x1", "effects": effects, "max_factors": 2}
    first = fit(FRAME, **options)
    moved = FRAME.assign(id=-FRAME["id"], year=FRAME["year"] - 1990, y=FRAME["y"] * 1000)
    second = fit(moved.sample(frac=1, random_state=0), **options)
    assert_allclose(numbers(second.tidy()), 1000 * numbers(first.tidy()), rtol=1e-5)
    assert_allclose(second.tests()["p_value"], first.tests()["p_value"], rtol=1e-4)


@pytest.mark.parametrize(
    "spell", [lambda year: year, lambda year: year * 10 + 1, "{:.0f}Q1".format]
)
def test_adoption_is_read_as_the_time_is(spell):
    start = FRAME["start"].map(spell, na_action="ignore").where(FRAME["year"] == 2003)
    frame = FRAME.assign(year=FRAME["year"].map(spell), start=start)
    named = fit(frame, adoption="start", factors=1)
    assert_allclose(numbers(named.tidy()), numbers(fit(FRAME, factors=1).tidy()))


def in_months(year):
    return pd.Timestamp(2001, 1, 1) + pd.DateOffset(months=int(year) - 2001)


@pytest.mark.parametrize("spell", [in_months, lambda year: int(f"{in_months(year):%Y%m}")])
def test_a_period_without_rows_does_not_end_an_adoption(spell):
    frame = FRAME[FRAME["year"] != 2019]
    dated = frame.assign(**{c: frame[c].map(spell, na_action="ignore") for c in ("year", "start")})
    result, treated = fit(dated, adoption="start", factors=0), frame[frame["d"] == 1]
    sizes = result.treatment_effects().query("event_time >= 0").set_index("event_time")["n_cells"]
    assert sizes.to_dict() == (treated["year"] - treated["start"]).value_counts().to_dict()
    assert not warned(result, "`adoption`")


def test_adoption_may_be_numbers_in_text_or_a_defined_name():
    frame = FRAME.assign(written=FRAME["start"].fillna(0).map("{:.0f}".format))
    effect = average(imputed_by_dummies(FRAME, "id > 6")[0])
    for options in (
        {"adoption": "written"},
        {"adoption": "law", "define": {"law": "passed + 1"}},
    ):
        data = frame.assign(passed=frame["start"] - 1)
        result = fit(data, "y ~ x1", factors=0, weights="w", **options)
        assert_allclose(result.tidy()["estimate"][0], effect)


def test_an_unclear_adoption_is_warned_of():
    dates = {c: FRAME[c].map(in_months, na_action="ignore") for c in ("year", "start")}
    late = FRAME.assign(**dates).assign(start=dates["start"] + pd.Timedelta(days=14))
    following = in_months(FRAME["start"][0] + 1)
    assert warned(fit(late, adoption="start", factors=0), f"later one: {following:%Y-%m} for 1.")
    centred = FRAME.assign(year=FRAME["year"] - 2015, start=FRAME["start"] - 2015)
    assert warned(fit(centred, adoption="start", factors=0), "0 is a period too")


def test_a_word_among_dates_does_not_put_them_in_alphabetical_order():
    def in_stata(year):
        return "never" if np.isnan(year) else "{0.year}m{0.month}".format(in_months(year - 4))

    frame = FRAME.assign(**{c: FRAME[c].map(in_stata) for c in ("year", "start")})
    result = fit(frame, treatment="year >= start", factors=0)
    assert result.glance()["n_treated_cells"][0] == FRAME["d"].sum()
    with pytest.raises(DefactorError, match="`adoption` has never among its dates"):
        fit(frame, adoption="start")


def test_the_summary_says_what_was_compared():
    summary = " ".join(fit(FRAME, factors=0, persistence=0.5).summary().split())
    assert f"in {FRAME['d'].sum():.0f} treated observations of 6 units" in summary
    assert "fitted to 40 never-treated units, and predicts with a `persistence` of 0.5" in summary


def test_a_second_spell_starts_its_own_clock_and_one_without_a_start_has_none():
    first, second, year = FRAME["id"] == 1, FRAME["id"] == 2, FRAME["year"]
    frame = FRAME.assign(d=(first & year.isin([2012, 2013, 2017])) | (second & (year < 2003)))
    result = fit(frame, factors=0, placebo_periods=0)
    assert result.glance()["n_treated_cells"][0] == 5
    events, cohorts = result.treatment_effects(), result.treatment_effects("cohort")
    assert events[["event_time", "n_cells"]].to_numpy().tolist() == [[0, 2], [1, 1]]
    assert cohorts[["cohort", "n_cells"]].to_numpy().tolist() == [[2012, 2], [2017, 1]]


def test_each_row_has_the_interval_of_its_error_at_the_level():
    result = fit(FRAME, factors=0, level=0.8, vcov="jackknife")
    table = result.treatment_effects("cohort").dropna()
    law = stats.t(table["df"], table["estimate"], table["std_error"])
    assert len(table)
    assert_allclose(table[["conf_low", "conf_high"]].T, law.interval(0.8))
    assert_allclose(table["p_value"], 2 * np.minimum(law.cdf(0), law.sf(0)))


def test_more_than_100_controls_are_dealt_into_100_groups():
    y = np.random.default_rng(0).normal(size=(132, 4))
    unit, year = np.indices(y.shape).reshape(2, -1)
    frame = pd.DataFrame({"id": unit, "year": year, "y": y.ravel(), "d": (unit < 2) & (year == 3)})
    result = fit(frame, factors=0, vcov="jackknife", placebo_periods=0)
    change = y[:, 3] - y[:, :3].mean(axis=1)
    treated, controls = change[:2], change[2:][y[2:].var(axis=1).argsort()]
    left = np.array([np.delete(controls, slice(k, None, 100)).mean() for k in range(100)])
    variance = ((left - controls.mean()) ** 2).sum() + ((treated - treated.mean()) ** 2).sum()
    assert_allclose(numbers(result.tidy()), [treated.mean() - controls.mean(), variance**0.5])
    assert warned(result, "With 2 effective treated groups")


@pytest.mark.parametrize(
    ("n_treated", "n_never", "controls", "vcov"),
    [
        (21, 20, "never", "jackknife"),
        (19, 19, "untreated", "jackknife"),
        (9, 10, "never", "placebo"),
        (8, 9, "never", "jackknife"),
    ],
)
def test_the_default_controls_and_variance(n_treated, n_never, controls, vcov):
    frame, treatment = (
        FRAME[FRAME["id"] <= n_treated + n_never],
        f"id <= {n_treated} and year > 2015",
    )
    options = fit(frame, treatment=treatment, factors=0, placebo_periods=0).options
    assert (options["controls"], options["vcov"]) == (controls, vcov)


def test_a_short_unit_limits_the_count_until_it_is_left_out():
    frame = FRAME.query("year <= 2011").assign(
        d=lambda f: (f["id"] < 7) & (f["year"] > np.where(f["id"] == 1, 2002, 2009))
    )
    limited = fit(frame)
    assert limited.dataset["count"].values.tolist() == [0]
    assert warned(limited, "one more would drop 1 unit (too few untreated periods): 1.")
    freed = fit(frame, min_untreated=3)
    assert freed.glance()["n_treated_units"][0] == 5
    assert freed.dataset["count"].values.tolist() == [0, 1, 2, 3]  # a third of 11 periods


def test_the_paths_are_weighted_means_and_r2_is_the_pools():
    frame = FRAME.assign(d=(FRAME["id"] < 7) & (FRAME["year"] > 2015))
    result, effects = (
        fit(frame, "y ~ x1", factors=0, weights="w"),
        imputed_by_dummies(frame, "id > 6")[0],
    )
    lines = {line.get_label(): line.get_ydata() for line in result.plot("paths").axes[0].lines}
    gaps = (lines["observed"] - lines["fitted without treatment"])[-5:]
    assert_allclose(gaps, [average(own) for _, own in effects.groupby("year")])
    pool = defactor.fit(
        frame.query("id > 6"), "y ~ x1", unit="id", time="year", estimator="fe", weights="w"
    )
    assert_allclose(result.glance()[["r2", "r2_within"]], pool.glance()[["r2", "r2_within"]])


def test_losses_are_named_with_their_cause():
    frame = FRAME.assign(
        d=FRAME["d"].mask(FRAME["id"] == 1, 1).mask((FRAME["id"] == 2) & (FRAME["year"] > 2002), 1)
    )
    frame = frame[(frame["year"] < 2020) | (frame["id"] < 10)]
    result = fit(frame, factors=1)
    for phrase in (
        "(always treated): 1",
        "(too few untreated periods): 2",
        "(too few controls): 2020",
    ):
        assert warned(result, phrase)
    kept = frame.query("id > 2 and year < 2020")
    assert warned(result, f"loses {frame['d'].sum() - kept['d'].sum():.0f} of the")
    assert_allclose(numbers(result.tidy()), numbers(fit(kept, factors=1).tidy()))


def test_extrapolation_is_warned_of():
    trend = (FRAME["year"] - 2000) * FRAME["start"].notna()
    assert warned(fit(FRAME.assign(y=FRAME["y"] + 3 * trend), "y ~ x1 + x2", factors=2), "loadings")
    late = np.exp(FRAME["year"] - 2017.0) * np.sin(FRAME["id"])
    assert warned(fit(FRAME.assign(y=FRAME["y"] + 99 * late), factors=1), "hardly move")
    assert not fit(FRAME, "y ~ x1 + x2", factors=2).warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"treatment": None}, "needs either `treatment`"),
        ({"treatment": "w"}, "must be 0 or 1"),
        ({"treatment": "year > 2050"}, "No observation in the sample is treated"),
        ({"treatment": "year > 2010"}, "No treated observation is left"),
        ({"treatment": "year >= start"}, "missing throughout .* `adoption`"),
        ({"adoption": "x1"}, "several dates"),
        ({"adoption": "name"}, "`adoption` has never, .* leave it empty or 0"),
        ({"factors": "cv+1"}, "No number can be added"),
        ({"formula": "y ~ d + x1"}, "d is absorbed .* Remove the term\\."),
        ({"formula": "y ~ I(x1 * (id < 7))"}, "`controls: untreated`"),
        ({"formula": "y ~ lag(y)"}, "holds the outcome's past"),
        ({"formula": "y ~ att", "define": {"att": "x1"}}, "Rename the term"),
        ({"effects": "mean"}, "`effects: mean` is not defined"),
        ({"calibrate": True}, "`calibrate` is not defined"),
        ({"vcov": "cluster"}, "Choose from: jackknife, placebo"),
        ({"vcov": "placebo", "cluster": "w"}, "does not go with `cluster`"),
        ({"cluster": "year"}, "no clusters of periods"),
        ({"cluster": "I(id * (id > 6))"}, "Average the data to clusters"),
        ({"treatment": "d and id == 1", "vcov": "jackknife"}, "Use `vcov: placebo`"),
        (
            {"units": list(range(1, 11)), "controls": "never", "vcov": "placebo", "factors": 0},
            "Use `vcov: jackknife`",
        ),
        ({"observed_factors": ["I(year > 2018)"]}, "collinear in the untreated periods"),
        ({"tests": ["cd"]}, "The test cd does not apply"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(DefactorError, match=message):
        fit(FRAME.assign(name="never"), **{"factors": 1} | options)


def test_a_test_that_cannot_be_formed_says_why():
    result = fit(FRAME, factors=1, placebo_periods=15)
    assert result.tests()["statistic"].isna().all()
    assert result.tests()["note"].str.contains("Too few untreated periods").all()
    assert fit(FRAME, factors=1, placebo_periods=0).tests().empty


@pytest.mark.parametrize("shape", [(2, 2), (3, 3), (30, 2), (4, 6), (7, 4), (30, 5)])
@pytest.mark.parametrize("options", [{}, {"factors": 1, "controls": "untreated"}])
def test_a_tiny_panel_is_refused_or_fitted_soundly(shape, options):
    frame = FRAME[(FRAME["id"] <= shape[0]) & (FRAME["year"] <= 2000 + shape[1])].drop(index=20)
    treatment = f"id <= {1 + shape[0] // 4} and year == {2000 + shape[1]}"
    try:
        result = fit(frame, "y ~ x1", treatment=treatment, **options)
    except DefactorError as refusal:
        assert "singular or too large" not in str(refusal)
        assert shape != (30, 5)
    else:
        assert (result.tidy()["std_error"] > 1e-6).all()
        assert warned(result, "few controls") == (shape[0] < 20)


def test_an_artifact_kept_in_memory_is_what_its_file_gives(tmp_path):
    frame = HOLES.assign(id=HOLES["id"].map("région {}".format))
    for artifact in fit(frame, "y ~ x1", max_factors=1)._fitted.artifacts.values():
        netcdf.write(artifact, tmp_path / "a.nc")
        kept, read = netcdf.as_read(artifact), netcdf.read(tmp_path / "a.nc", lambda *_: True)
        kept, read = kept.to_dataset(), read.to_dataset()
        xr.testing.assert_identical(kept, read)
        assert [kept[name].dtype for name in kept.variables] == [
            read[name].dtype for name in kept.variables
        ]


def test_the_simulated_design_may_have_one_treated_unit():
    assert policy_panel(1, 30, [], 0)["d"].max("time").values.tolist() == [1] + [0] * 40


def test_a_run_reports_what_fit_finds(tmp_path):
    model = {"formula": "y ~ x1", "estimator": "counterfactual", "treatment": "d", "max_factors": 2}
    config = {
        "panels": {"p": {"path": "p.csv", "unit": "id", "time": "year"}},
        "models": {
            "policy": model | {"cluster": "id"},
            "dummy": {"formula": "y ~ d + x1", "estimator": "fe"},
            "grid": model | {"vary": {"controls": ["never", "untreated"]}},
        },
        "tables": {
            "t": {
                "models": ["policy", "dummy"],
                "terms": ["att", "d"],
                "stats": ["n_treated_units"],
            }
        },
    }
    study = Folder(tmp_path, config).create(HOLES)
    study.run("--cores", 1)
    assert not list(study.results.rglob("faults.txt"))
    assert study.command("audit", "--recompute").status == 0
    stored = defactor.load(study.results / "models/policy")
    direct = fit(tmp_path / "p.csv", "y ~ x1", max_factors=2, cluster="id")
    pd.testing.assert_frame_equal(
        stored.treatment_effects("cell"), direct.treatment_effects("cell")
    )
    assert stored.summary() == direct.summary()
    again = defactor.fit(tmp_path / "p.csv", unit="id", time="year", **stored.options)
    pd.testing.assert_frame_equal(again.tidy(), direct.tidy())
    table = pd.read_csv(study.results / "treatment_effects.csv").query(
        "model == 'policy' and by == 'event'"
    )
    assert_allclose(table["estimate"], direct.treatment_effects()["estimate"])
    keys = pd.read_csv(study.results / "treatment_effects.csv", dtype=str).iloc[:, 2:6]
    assert keys.stack().dropna().str.fullmatch(r"-?\d+").all()
    assert "|Treatedunits|6||" in (study.results / "tables/t.md").read_text().replace(" ", "")
    assert {"event", "paths", "status"} <= {
        p.stem for p in study.results.glob("figures/policy/*.svg")
    }
    hollow = next(
        line for line in stored.plot("event").axes[0].lines if line.get_label() == "held out"
    )
    assert hollow.get_xdata().tolist() == [-3, -2, -1]

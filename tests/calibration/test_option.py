"""`calibrate: true` as a user meets it: the table, the test, the readings and the refusals."""

import itertools

import numpy as np
import pandas as pd
import pytest
from calibrations import calibrated, run_of, some_signs
from panels import fit, fit_real, grid, invented, row

from defactor import DefactorError, progress
from defactor.calibration.draws import Draws
from defactor.calibration.interpretation import interpretations
from defactor.stages import calibrate
from defactor.stages.procedure import Procedure

FRAME = invented(24, 14)
QUICK = {"calibrate": True, "draws": 39}


@pytest.fixture(scope="module")
def result():
    return fit(FRAME, factors=2, **QUICK)


def test_it_changes_no_earlier_number(result):
    plain = fit(FRAME, factors=2)
    pd.testing.assert_frame_equal(result.tidy(), plain.tidy())
    pd.testing.assert_frame_equal(result.tests().iloc[:-1], plain.tests())
    assert result.dataset[list(plain.dataset.data_vars)].equals(plain.dataset)
    with pytest.raises(DefactorError, match="`calibrate: true`"):
        plain.calibration()


def test_the_table_follows_from_the_stored_draws(result):
    table, tidy, stored = result.calibration(), result.tidy(), result.dataset
    assert " ".join(table) == (
        "term bias rmse coverage world conf_low conf_high calibrated_low calibrated_high "
        "many_estimate many_low many_high alarm"
    )
    misses = stored["draw_slopes"].values - tidy["uncorrected"].values
    ratios = np.sort(np.abs(misses) / stored["draw_std_errors"].values, axis=0)
    half = np.maximum(ratios[37], 1.959964) * tidy["std_error"]  # the 38th of 39
    np.testing.assert_allclose(table["calibrated_high"], tidy["estimate"] + half, rtol=1e-7)
    np.testing.assert_allclose(table["coverage"], (ratios <= 1.959964).mean(axis=0))
    np.testing.assert_allclose(table["rmse"], np.sqrt((misses**2).mean(axis=0)))
    assert table["conf_low"].equals(table[["calibrated_low", "many_low"]].min(axis=1))
    assert table["conf_high"].equals(table[["calibrated_high", "many_high"]].max(axis=1))
    assert table["world"].tolist() == ["own", "own"]
    test = row(result, "factor_stability")
    assert test["p_value"] > 0.05
    assert np.isnan(test["df"])


def test_the_seed_alone_decides(result, monkeypatch):
    monkeypatch.setattr(calibrate, "BATCH_VALUES", 5000)
    again, other = (fit(FRAME, factors=2, seed=seed, **QUICK).calibration() for seed in (0, 1))
    pd.testing.assert_frame_equal(again, result.calibration(), rtol=1e-9)
    assert not np.allclose(other["bias"], again["bias"])


def test_the_reading_without_an_alarm(result):
    first, summary = result.calibration().iloc[0], " ".join(result.summary().split())
    assert not first["alarm"]
    assert (
        f"In 39 panels simulated from yours, the 95% interval for x1 held the true value "
        f"{first['coverage']:.0%} of the time. Allowing for that and for further factors, report "
        f"[{first['conf_low']:.3f}, {first['conf_high']:.3f}]."
    ) in summary
    assert "validated" not in summary


def test_a_rejection_is_a_warning():
    result = fit_real("cigar", calibrate=True, draws=19, tests=[])
    assert row(result, "factor_stability")["p_value"] == 1 / 20
    assert (
        "The slopes move when factors are added (p = 0.050): log(ndi/cpi) goes from 0.458 to 0.064 "
        "with 8. If those factors are real, the reported interval covers 0% of the time. Report ["
    ) in result.warnings[-1]
    assert len(result.plot("calibration").axes) == 2


def test_low_coverage_is_a_warning():
    frame = invented(60, 6)
    frame["y"] = np.random.default_rng(0).normal(size=len(frame))  # Nickell's bias is -1 / T
    result = fit(frame, "y ~ lag(y)", estimator="fe", calibrate=True, draws=19)
    (found,) = result.calibration().to_dict("records")
    assert found["bias"] == pytest.approx(-0.17, abs=0.05)
    assert found["alarm"]
    assert np.isnan([found["many_estimate"], found["many_low"], found["many_high"]]).all()
    assert found["conf_high"] == found["calibrated_high"]
    assert "so the reported interval is too narrow or off centre. Report [" in result.warnings[-1]
    test = row(result, "factor_stability")
    assert np.isnan(test["p_value"])
    assert "Missed factors were not checked" in test["note"]


def test_qmle_allows_for_further_factors_but_does_not_test_them():
    options = {"formula": "y ~ lag(y) + x1 + x2", "estimator": "qmle"}
    result = fit(FRAME, factors=1, max_factors=3, calibrate=True, draws=19, **options)
    many = fit(FRAME, factors=3, **options).tidy()
    np.testing.assert_allclose(result.calibration()["many_estimate"], many["estimate"])
    assert np.isnan(row(result, "factor_stability")["p_value"])
    assert "dynamic bias" in row(result, "factor_stability")["note"]


@pytest.mark.parametrize("estimator", ["bai", "qmle"])
def test_no_verdict_when_no_factor_can_be_added(estimator):
    result = fit(FRAME, estimator=estimator, factors=2, max_factors=2, calibrate=True, draws=19)
    assert np.isnan(row(result, "factor_stability")["p_value"])
    assert "Raise `max_factors`" in row(result, "factor_stability")["note"]
    assert "Allowing for that, report" in " ".join(result.summary().split())


def test_a_many_factor_fit_that_fails_leaves_the_calibrated_interval():
    frame = FRAME.assign(w=np.random.default_rng(0).uniform(1, 2, len(FRAME)))
    result = fit(frame, estimator="fe", weights="w", calibrate=True, draws=19)
    table = result.calibration()
    assert table["many_estimate"].isna().all()
    assert table["conf_low"].equals(table["calibrated_low"])
    assert "the many-factor fit failed" in row(result, "factor_stability")["note"]


@pytest.mark.parametrize(
    ("missed", "draws", "says"),
    [(8, 40, "80% of"), (9, 41, "only 78% of"), (1, 250, "99% of"), (249, 250, "only 1% of")],
)
def test_the_alarm_is_for_over_15_points_and_no_share_rounds_to_an_end(
    monkeypatch, missed, draws, says
):
    result = fit(FRAME, estimator="fe", tests=[])
    slopes = result.tidy()["estimate"].to_numpy() + 2.0 * (np.arange(draws) < missed)[:, None]
    given = Draws.of(slopes, np.ones_like(slopes), 1.96, 0)
    monkeypatch.setattr(Procedure, "on", lambda *_: given)
    found = calibrated(result, some_signs(draws, 24), max_factors=0)
    assert (found["calibration_alarm"] == says.startswith("only")).all()
    assert f"the true value {says}" in interpretations(found, result.dataset)["x1"]


def failing(monkeypatch, name, count):
    """The first draws of that estimator's procedure fail."""
    real = Procedure.on

    def on(self, *given):
        found = real(self, *given)
        slopes = found.slopes.copy()
        slopes[: count * (self.request.name == name)] = np.nan
        return Draws.of(slopes, found.errors, found.critical, found.counts, "No luck.")

    monkeypatch.setattr(Procedure, "on", on)


@pytest.mark.parametrize("name", ["ccep", "bai"])
def test_a_failed_draw_is_dropped_and_counted(monkeypatch, name):
    result, signs = fit(FRAME, estimator="ccep"), some_signs(40, 24)
    expected = calibrated(result, signs[4:])
    failing(monkeypatch, name, 4)
    found = calibrated(result, signs)
    assert found["draws_used"] == 36
    assert "4 of 40 draws failed, most often thus: No luck." in found.attrs["notes"]
    for variable in ("recommended_low", "stability_p_value", "calibration_coverage"):
        np.testing.assert_allclose(found[variable], expected[variable])


@pytest.mark.parametrize(("draws", "failed"), [(40, 5), (19, 1)])
def test_too_many_failures_give_no_number(monkeypatch, draws, failed):
    failing(monkeypatch, "ccep", failed)
    result = fit(FRAME, estimator="ccep", calibrate=True, draws=draws)
    assert result.calibration().drop(columns=["term", "world", "alarm"]).isna().all(axis=None)
    assert f"{failed} of {draws} draws failed, most often thus: No luck." in result.warnings[-1]
    assert "There is no calibration" in result.summary()


def test_failures_of_the_many_factor_fit_alone_leave_the_fits_own_world(monkeypatch):
    failing(monkeypatch, "bai", 5)
    table = fit(FRAME, estimator="ccep", calibrate=True, draws=40).calibration()
    assert table["many_low"].isna().all()
    assert table["conf_low"].notna().all()


def test_a_long_run_shows_progress(monkeypatch, capsys):
    clock = itertools.count()
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    fit(FRAME, "y ~ lag(y)", estimator="fe", calibrate=True, draws=19)
    assert "Calibrating: 5 of 19 draws\n" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("formula", "options", "says"),
    [
        ("y ~ x1", {"estimator": "quantile"}, "bootstrap of its own"),
        ("y ~ x1", {"estimator": "sieve"}, "bootstrap of its own"),
        ("y ~ 1", {}, "no regressor"),
        ("y ~ x1 + I(lag(y)^2)", {}, "no plain lag"),
        ("y ~ lag(y) + x1:lag(Y)", {}, "no plain lag"),
        ("diff(y) ~ lag(y) + x1", {"estimator": "ccemg"}, "no plain lag"),
        ("y ~ lead(y) + x1", {}, "no plain lag"),
        ("I(y/n) ~ I(x/n)", {"estimator": "ccep", "averages": ["n", "lag(y)"]}, r"for lag\(y\), "),
        ("y ~ x1", {"estimator": "ccep", "averages": ["I(y^2)"]}, "no plain lag"),
        ("y ~ x1 + x2", {"estimator": "iv", "instruments": [{"variables": ["x2"]}]}, "x1 is endog"),
        ("y ~ x1", {"draws": 18}, "Use at least 19"),
        ("y ~ x1", {"level": 0.999}, "Use at least 999"),
    ],
)
def test_refused_before_anything_runs(formula, options, says):
    with pytest.raises(DefactorError, match=says):
        fit("no such file.csv", formula, calibrate=True, **options)


SHIFTED = FRAME.assign(
    rounded=FRAME.groupby("id")["y"].shift().round(2), ahead=FRAME.groupby("id")["y"].shift(-1)
)


def exploding(frame, lag=1):
    y = grid(frame, "y").copy()
    for t in range(lag, y.shape[1]):
        y[:, t] += 1.3 * y[:, t - lag]
    return frame.assign(y=y.ravel())


@pytest.mark.parametrize(
    ("frame", "formula", "options", "says"),
    [
        (invented(9, 14), "y ~ x1", {}, "a fit of 9 units"),
        (FRAME.assign(g=FRAME["id"] % 6), "y ~ x1", {"cluster": "g"}, "a fit of 6 clusters"),
        (FRAME, "y ~ x1", {"cluster": "year"}, "clustered by period"),
        (FRAME, "y ~ x1 + x2", {"predetermined": ["x2"]}, "x2, which holds the outcome"),
        (SHIFTED, "y ~ x1 + rounded", {}, "rounded, which holds the outcome"),
        (SHIFTED, "y ~ x1 + ahead", {}, "ahead, which holds the outcome"),
        (SHIFTED, "y ~ x1", {"estimator": "ccep", "averages": ["ahead"]}, "ahead, which holds"),
        (exploding(FRAME), "y ~ lag(y)", {}, r"a root of 1\.[23]"),
        (exploding(FRAME, 2), "y ~ lag(y, 2) + x1 + x2", {}, r"a root of 1\.[01]"),
        (
            FRAME,
            "y ~ x1 + lag(x1, 2)",
            {"estimator": "iv", "instruments": [{"variables": ["x1", "x2"], "lags": 1}]},
            r"lag\(x1, ?2\) is endogenous",
        ),
    ],
)
def test_refused_by_the_data(frame, formula, options, says):
    with pytest.raises(DefactorError, match=says):
        fit(frame, formula, calibrate=True, **{"estimator": "fe", **options})


def test_few_units_and_mean_groups_get_their_notes():
    summary = fit(invented(12, 14), estimator="mg", **QUICK).summary()
    assert "may reject too often" in summary
    assert "tied to the regressors" in summary


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"sample": "y > -6", "weights": "mean(y^2)"}, ["`sample` reads the outcome"]),
        ({"sample": "x1 > -4", "weights": "y^2"}, ["`weights` reads the outcome"]),
        ({"estimator": "qmle", "factors": 1}, ["The calibration takes the errors to be serially"]),
        ({"vcov": "dk"}, ["The calibration takes the units' errors to be independent"]),
    ],
)
def test_what_the_draws_leave_out_is_noted(options, says):
    options = {"estimator": "fe", **options}
    notes = run_of(fit(FRAME, tests=[], **options), **options).notes
    assert [note[: len(start)] for note, start in zip(notes, says, strict=True)] == says


def test_the_test_may_be_listed_and_the_option_turned_off():
    listed = fit(FRAME, estimator="fe", tests=["factor_stability"], **QUICK)
    assert listed.tests()["test"].tolist() == ["factor_stability"]
    assert listed.options["calibrate"] is True
    with pytest.raises(DefactorError, match="Add `calibrate: true`"):
        fit(FRAME, tests=["factor_stability"])
    assert "calibration_bias" not in fit(FRAME, estimator="fe", calibrate=False).dataset

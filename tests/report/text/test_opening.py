"""The sentences that open the report, against `tidy()` and messages that the tests plant."""

import numpy as np
import pytest
from panels import fit, invented

from defactor.artifact import Artifact
from defactor.messages import Rank, WarningMessage, encode_warnings
from defactor.pipeline.config.grids import grid_of
from defactor.report.fitted import Fitted
from defactor.report.grids import GridResults
from defactor.report.labels import Labels
from defactor.report.text.concerns import Concerns
from defactor.report.text.findings import findings
from defactor.report.text.terminal import study_summary

FRAME = invented(24, 16).assign(noise=np.random.default_rng(3).normal(size=384))


def within(formula, **options):
    return fit(FRAME, formula, **{"estimator": "fe", "tests": [], **options})


def found(results, first=()):
    models = {name: result._fitted for name, result in results.items()}
    return findings(models, Labels({"x1": "Price"}, models.values()), first)


def as_grid(models):
    grid = grid_of("g", {"seed": list(range(len(models)))})
    return GridResults(grid, "grids/g", dict(zip(grid.choices, models, strict=True)), {})


@pytest.fixture(scope="module")
def warned():
    """Makes a model whose only warnings are these."""
    artifacts = within("y ~ x1")._fitted

    def warning_of(role, given):
        typed = [
            WarningMessage("planted", Rank.OTHER, w) if isinstance(w, str) else w for w in given
        ]
        return Artifact.from_dataset(artifacts[role].assign_attrs(encode_warnings(typed)))

    quiet = {role: warning_of(role, []) for role in artifacts.artifacts}
    return lambda *texts: Fitted(quiet | {"corrected": warning_of("corrected", texts)})


def test_findings_give_the_range_and_the_side_of_each_slope_in_the_users_order():
    results = {
        "a": within("y ~ x1 + x2 + noise", effects="mean"),
        "b": within("y ~ X1 + x2 + noise"),
        "c": within("y ~ x1 + lag(x1)", level=0.9),
    }
    slopes = {name: results[name].tidy()["estimate"] for name in "ab"}
    assert [results[name].tidy()["conf_low"][2] > 0 for name in "ab"] == [True, False]
    sides = {2: "lies above 0 in 1 and holds 0 in 1", 1: "lies below 0 in all"}
    sides[0] = "lies above 0 in all"
    expected = []
    for (j, side), term in zip(sides.items(), ("noise", "x2", "Price"), strict=True):
        (low, least), (high, most) = sorted((slopes[name][j], name) for name in "ab")
        expected.append(
            f"The slope of {term} on y runs from {low:.3f} ({least}) to {high:.3f} ({most}) "
            f"in 2 estimates. Its 95% interval {side}."
        )
    assert found(results, ["noise", "x2"]) == expected
    row = results["c"].tidy().iloc[0]
    assert found({"c": results["c"]})[0] == (
        f"The short-run slope of Price on y is {row['estimate']:.3f} (c); its 90% interval is "
        f"[{row['conf_low']:.3f}, {row['conf_high']:.3f}]."
    )


def test_a_finding_gives_the_interval_that_a_calibration_recommends():
    result = within("y ~ x1", calibrate=True, draws=19)
    low, high = result.calibration().loc[0, ["conf_low", "conf_high"]]
    assert found({"a": result})[0].endswith(f"recommends the 95% interval [{low:.3f}, {high:.3f}].")


def test_a_long_run_model_has_findings_on_the_long_run_alone():
    result = within("y ~ x1", estimator="csardl", averages="none")
    (sentence,) = found({"a": result})
    slope = result.tidy().set_index("term")["estimate"]["x1"]
    assert sentence.startswith(f"The long-run effect of Price on y is {slope:.3f} ")


def test_it_is_the_failure_to_find_cointegration_that_is_a_concern():
    data = invented(24, 30)
    walk = np.random.default_rng(0).normal(size=(24, 30)).cumsum(axis=1)
    walks = data.assign(y=walk.ravel())
    options = {"estimator": "ccep", "tests": ["cointegration"], "draws": 39, "test_lags": 0}
    for frame, rejects in ((data, True), (walks, False)):
        result = fit(frame, **options)
        assert (result.tests()["p_value"][0] <= 0.05) == rejects
        listed = " ".join(map(str, Concerns({"a": result._fitted}, []).all([])))
        assert ("finds no cointegration" in listed) != rejects


def test_the_terminal_prints_derived_rows():
    result = within("y ~ x1", derived={"twice": "2 * b[x1]"})
    lines = study_summary({"a": result._fitted}, [], [], []).splitlines()
    (words,) = (line.split() for line in lines if "twice" in line)
    assert float(words[1]) == pytest.approx(2 * result.tidy()["estimate"][0], abs=1e-4)


def test_a_grid_counts_the_intervals_that_lie_wholly_on_a_side():
    results = [within("y ~ x1 + x2 + noise", effects=each) for each in ("mean", "twoway")]
    assert [each.tidy()["conf_low"][2] > 0 for each in results] == [True, False]
    rows = as_grid([each._fitted for each in results]).ranges().rows
    assert {row[0]: row[-2:] for row in rows} == {
        "x1": ["0", "2"],
        "x2": ["2", "0"],
        "noise": ["0", "1"],
    }


def test_a_warning_that_a_model_shares_with_a_grid_is_listed_once(warned):
    grid = as_grid([warned(f"It is 0.9{j}.") for j in range(4)])
    assert list(map(str, Concerns({"a": warned("It is 0.99.")}, [grid]).warnings())) == [
        "a, g (4 members): It is 0.99. (The figures are those of a.)"
    ]


def test_the_gravest_warning_of_a_grid_leads_however_rare_it_is(warned):
    common = [
        WarningMessage("advice", Rank.ADVICE, "Try cr3."),
        *(f"Note {c}." for c in "abcdefgh"),
    ]
    grid = as_grid([warned(*common), warned(*common, WarningMessage("a", Rank.BIAS, "It is off."))])
    listed = list(map(str, Concerns({}, [grid]).warnings()))
    assert listed[0] == "g,seed=1: It is off."
    assert listed[7].endswith("Note g.")
    assert listed[8].startswith("Members of grids have 2 more.")


def test_the_name_of_a_column_does_not_lift_a_warning():
    rng = np.random.default_rng(0)
    orders = []
    for name in ("z_real_price", "z_weak_price"):
        # The outcome has ties, and the warning about them names it.
        frame = FRAME.assign(**{name: rng.integers(0, 12, 384)})
        options = {"estimator": "quantile", "factor_method": "uncentred", "factors": 1, "tests": []}
        model = fit(frame, f"{name} ~ x1 + x2", bias="none", **options)._fitted
        texts = [message.text for message in Concerns({"a": model}, []).warnings()]
        orders.append([text.replace(name, "z")[:13] for text in texts])
    assert orders[0] == orders[1] == ["Uncentred fac", "z is discrete", "With 24 units"]


def test_lost_observations_are_kept_apart_from_the_other_warnings(warned):
    model = warned(WarningMessage("lost", Rank.LOSS, "Some are lost."), "Take care.")
    assert (model.sample_losses(), model.cautions()) == (["Some are lost."], ["Take care."])
    assert list(map(str, Concerns({"a": model}, []).warnings())) == ["a: Take care."]


def test_a_test_is_a_concern_only_if_it_speaks_against_the_model_or_member():
    rng = np.random.default_rng(0)
    clean = FRAME.assign(y=rng.normal(size=384), x1=rng.normal(size=384))
    shocked = clean.assign(y=clean["y"] + clean["year"] % 3)
    options = {"estimator": "fe", "effects": "unit", "tests": ["cd"]}
    models = [fit(data, "y ~ x1", **options) for data in (clean, shocked)]
    assert [each.tests().set_index("test")["p_value"]["cd"] < 0.05 for each in models] == [
        False,
        True,
    ]
    grid = as_grid([each._fitted for each in models])
    listed = [str(each) for each in Concerns({}, [grid]).all([]) if "cd test" in each.text]
    assert listed == [
        "g,seed=1: At 5%, the cd test finds correlation across units left in the errors."
    ]
    assert grid.verdicts == ["cd rejects “the errors are uncorrelated across units” in 1 of 2."]


def test_a_grid_has_one_curve_for_a_term_however_it_is_spelt():
    grid = as_grid([within(f"y ~ {term}")._fitted for term in ("x1:x2", "x2:x1")])
    assert {term: len(rows) for term, rows in grid.rows.items()} == {"x1:x2": 2}

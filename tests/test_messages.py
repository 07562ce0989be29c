"""Every warning carries its kind, rank and terms, also one that a release stored as plain text."""

import ast
import re

import pandas as pd
import pytest
from panels import ROOT, TEST_DATA, fit

import defactor
from defactor import netcdf
from defactor.artifact import make_artifact, warnings_of
from defactor.messages import Rank, WarningMessage

STORED = TEST_DATA / "release_0_3" / "stored"
FORMULA = "y ~ lag(y) + x1 + z_weak_price"


def described(result):
    found = (each for part in result._fitted.artifacts.values() for each in warnings_of(part))
    return [(each.kind, each.rank, each.terms) for each in found]


def test_a_fit_stores_what_each_warning_is_about():
    result = fit(pd.read_csv(STORED / "panel.csv"), FORMULA, estimator="fe", tests=[])
    assert described(result) == [
        ("lost_observations", Rank.LOSS, ("x1",)),
        ("dynamic_bias", Rank.BIAS, ("lag(y)",)),
        ("errors_too_small", Rank.ADVICE, ()),
        ("few_identifying_units", Rank.OTHER, ("lag(y)", "x1", "z_weak_price")),
    ]


def test_warnings_that_were_stored_as_text_are_ranked_by_the_fixed_part_of_it():
    result = defactor.load(STORED / "results" / "models" / "dynamic")
    assert [rank for _, rank, _ in described(result)] == [Rank.LOSS, Rank.BIAS, Rank.OTHER]
    assert result.warnings[0].startswith("1 of 120 cells were lost to missing values")
    summary = " ".join(result.summary().split())
    assert all(warning in summary for warning in result.warnings)


def test_a_stored_calibration_still_says_why_it_has_no_verdict():
    result = defactor.load(STORED / "results" / "models" / "dynamic")
    reason = "Missed factors were not checked: a dynamic model has no many-factor fit."
    assert result.tests()["note"].tolist() == [reason]


def test_a_warning_survives_its_file(tmp_path):
    warnings = [
        WarningMessage("one", Rank.ADVICE, 'Łódź, "quoted"', "a single term"),
        WarningMessage("two", Rank.BIAS, "Another."),
    ]
    netcdf.write(make_artifact(warnings=warnings, y=("", 1.0, "a number")), tmp_path / "a.nc")
    found = warnings_of(netcdf.read(tmp_path / "a.nc", lambda *_: True))
    assert found == warnings
    assert found[0].terms == ("a single term",)


def test_plain_text_is_refused_with_the_remedy():
    with pytest.raises(TypeError, match=r"WarningMessage\(kind, rank, text"):
        make_artifact(warnings=["Only a sentence."])


def test_kinds_are_names_in_snake_case():
    kinds = [
        node.args[0].value
        for path in (ROOT / "src").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", "") == "WarningMessage"
        and isinstance(node.args[0], ast.Constant)
    ]
    assert "weak_instruments" in kinds
    assert [kind for kind in kinds if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", kind)] == []


def test_an_aggregate_outside_the_selected_periods_is_not_named():
    frame = pd.read_csv(STORED / "panel.csv").astype({"id": str})
    frame = pd.concat([frame, frame.query("id == '1' and year < 2003").assign(id="World")])

    def kinds(**options):
        return [kind for kind, *_ in described(fit(frame, "y ~ x1", estimator="fe", **options))]

    assert "aggregate_units" in kinds()
    assert "aggregate_units" not in kinds(periods=[2003, None])

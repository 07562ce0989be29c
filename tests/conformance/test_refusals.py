"""What a declaration rules out is a DefactorError with its reason, and what it allows runs."""

import re
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from conformance.declared import assert_sound, fit_all, stages_of, suited_tests, traits
from panels import ESTIMATORS, faint, fit

from defactor import DefactorError
from defactor.model.diagnostic import Row
from defactor.options import FitOptions
from defactor.stages.call import choices, parameters
from defactor.stages.catalogue import (
    TESTS,
    VARIANCES,
    find_estimator,
    find_test,
    variances_of,
)
from defactor.stages.chain import UNIVERSAL

FRAME = faint(12, 14)
GAPPED = FRAME.drop([20])


def quick(frame, estimator, **options):
    """Without a search for the number of factors, which is the dearest step."""
    searches = traits(estimator).removes == "factors"
    return fit_all(frame, estimator, **({"factors": 1} if searches else {}), **options)


def test_an_estimator_may_declare_that_it_needs_a_balanced_panel(monkeypatch):
    strict = replace(find_estimator("fe"), traits=replace(traits("fe"), unbalanced=False))
    monkeypatch.setattr("defactor.stages.chain.find_estimator", lambda name: strict)
    with pytest.raises(DefactorError, match=r"fe estimator needs a .*`balance: true`"):
        fit(GAPPED, estimator="fe")


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_variances(estimator):
    offered = variances_of(find_estimator(estimator))
    for vcov in set(VARIANCES) - set(offered):
        with pytest.raises(DefactorError, match=f"`vcov: {vcov}` is not .*from: {offered[0]}"):
            fit(FRAME, estimator=estimator, vcov=vcov)
    options = {"tests": []}
    if any("pooled" in stage.options for stage in stages_of(estimator)):  # which `cluster` needs
        options["pooled"] = "long_run" if traits(estimator).long_run else "x1"
    first, *others = (quick(FRAME, estimator, vcov=vcov, **options) for vcov in offered)
    for result in others:
        assert_sound(result)
        assert result.tidy()["estimate"].equals(first.tidy()["estimate"])
        assert not np.allclose(result.tidy()["std_error"], first.tidy()["std_error"])


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_words_of_an_option_that_belong_to_other_estimators(estimator):
    stages, declared = stages_of(estimator), find_estimator(estimator)
    functions = [call.function for stage in stages for call in stage.parts.values()]
    accepted = {p.name: choices(p.annotation) for f in functions for p in parameters(f)}
    read = {name for stage in stages for name in stage.options}
    accepted |= {name: [value] for name, value in declared.defaults.items() if name not in read}
    for name, field in FitOptions.model_fields.items():
        words = {word for part in get_args(field.annotation) for word in choices(part)}
        if accepted.get(name) or name not in read | UNIVERSAL:
            for word in words - set(accepted.get(name, [])):
                with pytest.raises(DefactorError, match=f"`{name}.* the estimator {estimator}"):
                    fit(FRAME, estimator=estimator, **{name: word})


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_option_can_be_set(estimator):
    read = {name for stage in stages_of(estimator) for call in stage.calls for name in call.options}
    known = {*FitOptions.model_fields, *find_estimator(estimator).defaults}
    known.update(*(find_estimator(name).implies({"formula": "y ~ x1"}) for name in ESTIMATORS))
    assert read <= known, f"Declare {sorted(read - known)} in FitOptions, in options.py."


@pytest.mark.parametrize("test", [name for name in TESTS if find_test(name).run])
def test_each_need_of_a_test(test):
    suited = [name for name in ESTIMATORS if test in suited_tests(name)]
    assert suited or find_test(test).after_imputation
    for need in find_test(test).needs:
        objection = find_test(test).objection
        refused = [name for name in ESTIMATORS if objection(traits(name)) == need.reason]
        assert refused, "the need rules out no estimator"
        for name in refused[:: max(len(refused) - 1, 1)]:  # the first and the last
            with pytest.raises(
                DefactorError, match=f"{test} does not apply. {re.escape(need.reason)}"
            ):
                quick(FRAME, name, tests=[test])
    if find_test(test).balanced:
        with pytest.raises(DefactorError, match=f"{test} does not apply.*`balance: true`"):
            quick(GAPPED, next(name for name in suited if traits(name).unbalanced), tests=[test])
    declared, fitted = find_test(test), "bai" if "bai" in suited else next(iter(suited), "")
    if not declared.dynamics:
        with pytest.raises(DefactorError, match=f"{test} does not apply. It is for static models"):
            quick(FRAME, fitted, formula="y ~ lag(y) + x1", tests=[test])
    if not declared.time_effects:
        with pytest.raises(DefactorError, match=f"{test} does not apply. Time effects"):
            quick(FRAME, "bai", tests=[test])
    if least := declared.min_units:
        assert_sound(quick(faint(least, 14), fitted, tests=[test]))
        with pytest.raises(DefactorError, match=f"{test} does not apply. It needs {least} units"):
            quick(faint(least - 1, 14), fitted, tests=[test])


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_estimators_default_tests_suit_it(estimator):
    assert set(find_estimator(estimator).tests) <= set(suited_tests(estimator))


@pytest.mark.parametrize("test", [name for name in TESTS if find_test(name).interpretation])
def test_a_reading_denies_only_above_the_size(test):
    declared = find_test(test)
    for p_value, denies in ((0.049, False), (0.05, False), (0.051, True)):
        sentence = declared.verdict([Row(1.0, p_value)], declared.null, 0.05)
        assert sentence.startswith(f"(p = {p_value:.3f}) ")
        assert sentence.partition(") ")[2].startswith("does not") == denies

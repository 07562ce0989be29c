"""The test stage, which runs each test that applies and stores all the results in one table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from defactor.artifact import Artifact, Artifacts, joined, make_artifact, text, values_of
from defactor.errors import DefactorError, NotApplicableError
from defactor.model.checks import require_balanced
from defactor.model.diagnostic import Diagnostic, Outcome, inapplicable
from defactor.model.estimator import Estimator, Traits
from defactor.model.removed import removes_time_effects
from defactor.model.sample import Sample
from defactor.model.terms import Terms
from defactor.stages.call import Parts, Request, SignatureError, label_of, parameters
from defactor.stages.catalogue import find_test
from defactor.stages.pretests import plan_variables, reconciled, variables_from
from defactor.stages.stage import Stage


def plan(request: Request) -> Stage:
    """Choose the tests that a model runs, and bind their options.

    A test is required if the user listed it, or if it is `wald` and there are `restrictions`. To
    list just the defaults, as `Result.options` does, requires none that may not apply.
    """
    given = request.given
    listed = given.get("tests", default_tests(request.estimator))
    if "factor_stability" in listed and not given.get("calibrate"):
        raise DefactorError("The test factor_stability needs simulation. Add `calibrate: true`.")
    listed = [name for name in listed if name != "factor_stability"]
    required = list(listed) if "tests" in given else []
    if listed == default_tests(request.estimator):
        required = [name for name in required if find_test(name).as_default]
    if given.get("restrictions"):
        required.append("wald")
    names = list(dict.fromkeys([*listed, *required]))
    parts, reads = {}, list[str]()
    for name in names:
        test = find_test(name)
        if test.run is None:
            raise _refusal(name, test.objection(request.estimator.traits))
        parts[name] = request.bind(test.run)
        if "variables" in parts[name].inputs:
            parts |= plan_variables(request)
        shared = test.shared if "shared" in parts[name].inputs else None
        for function in filter(None, (shared, None if name in required else test.as_default)):
            parts[label_of(function)] = request.bind(function)
        if test.balanced:
            reads.append(test.balanced)
        if not (test.dynamics and test.time_effects):
            reads.append("demeaned")
        if test.min_units:
            reads.append("estimate")
    parts = reconciled(parts)
    settings = {"tests": names, "required_tests": sorted(set(required))}
    try:
        return Stage("test", request, request.bind(run_tests), parts, settings, tuple(reads))
    except SignatureError:
        # Tests that never follow the same estimator may differ in a default, such as `draws`.
        for name in required:
            if objection := find_test(name).objection(request.estimator.traits):
                raise _refusal(name, objection) from None
        raise


def default_tests(estimator: Estimator) -> list[str]:
    """Return the estimator's default tests, followed by those that they bring along."""
    brought = (other for name in estimator.tests for other in find_test(name).brings)
    return list(dict.fromkeys([*estimator.tests, *brought]))


def run_tests(
    artifacts: Artifacts, traits: Traits, settings: Mapping[str, Any], parts: Parts
) -> Artifact:
    """Run the planned tests, and return the table of their results.

    A default test that does not apply gets a row with the reason. A required one raises an error.
    """
    done: dict[str, Any] = {}

    def run(name: str, test: Diagnostic) -> Outcome:
        if objection := test.objection(traits):
            raise NotApplicableError(objection)
        _require_suited(name, test, artifacts)
        label = label_of(test.shared) if test.shared else ""
        if label in parts and label not in done:
            done[label] = parts[label]()
        variables = variables_from(parts) if "variables" in _inputs(test) else None
        outcome: Outcome = parts[name](variables=variables, shared=done.get(label))
        return replace(outcome, null=outcome.null or test.null)

    outcomes = {}
    for name in settings["tests"]:
        test, required = find_test(name), name in settings["required_tests"]
        try:
            if required or not test.as_default or parts[label_of(test.as_default)]():
                outcomes[name] = run(name, test)
        except NotApplicableError as reason:
            if required:
                raise _refusal(name, reason) from None
            outcomes[name] = Outcome([inapplicable(reason)])
    return _tabulate(outcomes, next(iter(artifacts.values()), None))


def _inputs(test: Diagnostic) -> list[str]:
    return [parameter.name for parameter in parameters(test.run)] if test.run else []


def _refusal(name: str, reason: object) -> DefactorError:
    return DefactorError(f"The test {name} does not apply. {reason}")


def _require_suited(name: str, test: Diagnostic, artifacts: Artifacts) -> None:
    """Raise `NotApplicableError` unless the data meet the conditions that the test declares."""
    if test.balanced:
        require_balanced(Sample.of(artifacts[test.balanced]), f"The {name} test", test.why_balanced)
    # A test of the formula's own variables checks those, since an estimator may add lags to them.
    if (
        not test.dynamics
        and "variables" not in _inputs(test)
        and Terms.of(artifacts["demeaned"]).dynamic
    ):
        raise NotApplicableError("It is for static models. Remove the outcome's past to run it.")
    if not test.time_effects and removes_time_effects(artifacts["demeaned"]):
        raise NotApplicableError(
            "Time effects remove what it measures. Use cdw_plus, or a fit with `effects: unit`."
        )
    if test.min_units:
        count = values_of(artifacts["estimate"], "n_units")
        if count < test.min_units:
            raise NotApplicableError(f"It needs {test.min_units} units, and the fit has {count}.")


def _tabulate(outcomes: Mapping[str, Outcome], like: Artifact | None) -> Artifact:
    """Return one artifact with the rows of all the tests and their further variables."""
    entries = [(name, o.null, row) for name, o in outcomes.items() for row in o.rows]
    rows = [row for _, _, row in entries]
    dim, notes = "test_row", (f"{row.finding} {row.note}".strip() for row in rows)
    table = make_artifact(
        like,
        test=(dim, text(name for name, _, _ in entries), "the test's name"),
        test_variant=(dim, text(r.variant for r in rows), "empty, or a reference variant's name"),
        test_quantile=(dim, [float(r.quantile) for r in rows], "the quantile, if any"),
        test_statistic=(dim, [float(r.statistic) for r in rows], "NaN if the test does not apply"),
        test_df=(dim, [float(r.df) for r in rows], "degrees of freedom, if any"),
        test_p_value=(dim, [float(r.p_value) for r in rows], "NaN where there is no valid one"),
        test_row_lags=(dim, [float(r.lags) for r in rows], "the lag order, or the units' mean"),
        test_row_name=(dim, text(r.name for r in rows), "its name, if it is not the test's"),
        test_null=(dim, text(null for _, null, _ in entries), "the null hypothesis"),
        test_distribution=(dim, text(r.distribution for r in rows), "source of the p-value"),
        test_note=(dim, text(notes), "how to read it, or why it does not apply"),
        test_finding=(dim, text(r.finding for r in rows), "the part of the note about these data"),
    )
    for outcome in outcomes.values():
        table = table if outcome.details is None else joined(table, outcome.details)
    return table

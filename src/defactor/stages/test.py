"""The test stage: runs each test whose needs are met, and stores them all in one table."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from defactor.errors import DefactorError, NotApplicableError
from defactor.labelled import joined, labelled, text
from defactor.model.checks import require_balanced
from defactor.model.diagnostic import Diagnostic, Outcome, Row
from defactor.model.estimator import Traits
from defactor.model.sample import Sample
from defactor.stages.call import Parts, Request
from defactor.stages.catalogue import find_test
from defactor.stages.stage import Stage


def plan(request: Request) -> Stage:
    given = request.given
    required = [*given.get("tests", []), *["wald"] * bool(given.get("restrictions"))]
    names = list(dict.fromkeys([*given.get("tests", request.estimator.tests), *required]))
    tests = [find_test(name) for name in names]
    parts = {name: request.bind(test.run) for name, test in zip(names, tests, strict=True)}
    parts |= {_label(test.shared): request.bind(test.shared) for test in tests if test.shared}
    settings = {"tests": names, "required_tests": sorted(set(required))}
    samples = tuple(test.balanced for test in tests if test.balanced)
    return Stage("test", request, request.bind(run_tests), parts, settings, samples)


def run_tests(
    artifacts: Mapping[str, xr.Dataset], traits: Traits, settings: Mapping[str, Any], parts: Parts
) -> xr.Dataset:
    """A default test that does not apply gives its reason; one that was asked for is refused."""
    done: dict[str, Any] = {}

    def run(name: str, test: Diagnostic) -> Outcome:
        if objection := test.objection(traits):
            raise NotApplicableError(objection)
        if test.balanced:
            require_balanced(Sample.of(artifacts[test.balanced]), f"The {name} test")
        if test.shared and (label := _label(test.shared)) not in done:
            done[label] = parts[label]()
        outcome: Outcome = parts[name](shared=test.shared and done[label])
        return replace(outcome, null=outcome.null or test.null)

    outcomes = {}
    for name in settings["tests"]:
        try:
            outcomes[name] = run(name, find_test(name))
        except NotApplicableError as reason:
            if name in settings["required_tests"]:
                raise DefactorError(f"The test {name} does not apply. {reason}") from None
            outcomes[name] = Outcome([Row(note=f"Does not apply. {reason}")])
    return _tabulate(outcomes)


def _label(shared: Callable[..., Any]) -> str:
    return f"{shared.__module__}.{shared.__name__}"


def _tabulate(outcomes: Mapping[str, Outcome]) -> xr.Dataset:
    entries = [(name, o.null, row) for name, o in outcomes.items() for row in o.rows]
    rows = [row for _, _, row in entries]
    dim = "test_row"
    table = labelled(
        test=(dim, text(name for name, _, _ in entries), "the test's name"),
        test_variant=(dim, text(r.variant for r in rows), "empty, or a reference variant's name"),
        test_quantile=(dim, [float(r.quantile) for r in rows], "the quantile, if any"),
        test_statistic=(dim, [float(r.statistic) for r in rows], "NaN if the test does not apply"),
        test_df=(dim, [float(r.df) for r in rows], "degrees of freedom, if any"),
        test_p_value=(dim, [float(r.p_value) for r in rows], "NaN where there is no valid one"),
        test_null=(dim, text(null for _, null, _ in entries), "the null hypothesis"),
        test_distribution=(dim, text(r.distribution for r in rows), "source of the p-value"),
        test_note=(dim, text(r.note for r in rows), "how to read it, or why it does not apply"),
    )
    for outcome in outcomes.values():
        table = table if outcome.details is None else joined(table, outcome.details)
    return table

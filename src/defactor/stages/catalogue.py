"""Finds the estimators, tests and variances. Each is a module, named as the user names it."""

import pkgutil
from collections.abc import Collection, Mapping
from importlib import import_module
from typing import Any

from defactor.errors import DefactorError, listing
from defactor.inference.scores import Variance
from defactor.model.diagnostic import Diagnostic
from defactor.model.estimator import Estimator
from defactor.stages.call import Request
from defactor.suggestions import ESTIMATOR_HINTS, STAT_HINTS, TEST_HINTS, VARIANCE_HINTS, hint
from defactor.typedefs import TABLE_STATS


def _modules(package: str) -> tuple[str, ...]:
    return tuple(
        sorted(found.name for found in pkgutil.iter_modules(import_module(package).__path__))
    )


ESTIMATORS = _modules("defactor.estimators")
TESTS = _modules("defactor.diagnostics")
VARIANCES = _modules("defactor.inference.variances")


def find_estimator(name: str) -> Estimator:
    """Return an estimator's declaration, or refuse an unknown name with a suggestion."""
    estimator: Estimator = _load(
        "estimators", name, ESTIMATORS, "estimator", ESTIMATOR_HINTS
    ).ESTIMATOR
    return estimator


def find_test(name: str) -> Diagnostic:
    """Return a test's declaration, or refuse an unknown name with a suggestion."""
    test: Diagnostic = _load("diagnostics", name, TESTS, "test", TEST_HINTS).TEST
    return test


def find_variance(name: str) -> Variance:
    """Return a variance's declaration, or refuse an unknown name with a suggestion."""
    variance: Variance = _load(
        "inference.variances", name, VARIANCES, "variance", VARIANCE_HINTS
    ).VARIANCE
    return variance


def variances_of(estimator: Estimator) -> list[str]:
    """Return the estimator's default variance, then every other whose ingredients it provides."""
    if estimator.own_variances:
        return list(estimator.own_variances)
    offered = set(estimator.traits.provides)
    valid = VARIANCES if estimator.variances is None else estimator.variances
    others = (name for name in valid if offered >= set(find_variance(name).needs))
    return list(dict.fromkeys([estimator.vcov, *others]))


def require_weighable(request: Request, option: str) -> None:
    """Refuse `weights` or `cluster` for an estimator that takes neither."""
    if request.estimator.traits.weights == "none":
        others = [name for name in ESTIMATORS if find_estimator(name).traits.weights != "none"]
        raise DefactorError(
            f"`{option}` is not defined for the estimator {request.name}, whose theory treats the "
            f"units as independent and of equal weight. Remove it, or use {listing(others, 20)}.",
            option=option,
        )


def require_statistic(name: str, ran: Collection[str] | None) -> None:
    """Refuse an entry of a table's `stats` that is unknown or that no model would fill.

    `ran` holds the tests of the table's models, or is None if those are not known yet.
    """
    tests_of_rows = {row: test for test in TESTS for row in find_test(test).row_names}
    known = [*TABLE_STATS, *TESTS, *tests_of_rows, "factor_stability"]
    name = tests_of_rows.get(name, name)
    if name in TESTS and not find_test(name).run:
        raise DefactorError(
            f"`stats` names {name}, a pre-test. Those are in pretests.csv; remove it."
        )
    if name not in known:
        raise DefactorError(
            f"`stats` names '{name}', which is unknown. {hint(name, STAT_HINTS, known)}"
        )
    if not (ran is None or name in ran or name in TABLE_STATS):
        option = "`calibrate: true`" if name == "factor_stability" else "it to `tests`"
        pretest = (
            " As a pre-test it is in pretests.csv."
            if name in TESTS and find_test(name).pretest
            else ""
        )
        raise DefactorError(
            f"`stats` names the test {name}, which none of the table's models runs. Add {option} "
            f"in one of them.{pretest}"
        )


def _load(
    package: str, name: str, known: tuple[str, ...], noun: str, hints: Mapping[str, str]
) -> Any:
    if name not in known:
        option = {"estimator": "estimator", "variance": "vcov"}.get(noun)
        raise DefactorError(
            f"There is no {noun} '{name}'. {hint(name, hints, known)}", option=option
        )
    return import_module(f"defactor.{package}.{name}")

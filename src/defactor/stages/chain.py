"""Plans a model's stages in order. `fit` runs them in memory; the rules store each result."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from defactor.artifact import Artifact
from defactor.errors import DefactorError
from defactor.formula.definitions import with_used_names
from defactor.methods.projections import at_horizon
from defactor.stages import calibrate, correct, demean, design, estimate, factors, pretests, test
from defactor.stages.call import Request
from defactor.stages.catalogue import find_estimator
from defactor.stages.defaults import with_cautious_defaults
from defactor.stages.stage import Stage, run_in_turn

# Options that every model has, whether or not one of its stages reads them.
UNIVERSAL = {
    "estimator",
    "panel",
    "level",
    "seed",
    "tests",
    "pretests",
    "derived",
    "calibrate",
    "defaults",
    "label",
}
# Without one of these, nothing can be said of a model's other options.
ESSENTIAL = {"estimator", "formula", "tests", "pretests", "level", "seed", "define"}


def plan_stages(given: Mapping[str, Any]) -> list[Stage]:
    """Return a model's stages, from the validated options that the user set."""
    request, stages = _plan(given)
    for error in _unread_options(request, stages):
        raise error
    return stages


def plan_projection(given: Mapping[str, Any], horizon: int) -> list[Stage]:
    """Return the stages of a model's local projection at one horizon."""
    return plan_stages(at_horizon(given, find_estimator(given["estimator"]).traits, horizon))


def option_errors(given: Mapping[str, Any]) -> list[DefactorError]:
    """Return every reason for which `plan_stages` would refuse these options.

    After an option is refused, the model is planned again without it to find the next error.
    """
    remaining, errors = dict(given), list[DefactorError]()
    while True:
        try:
            request, stages = _plan(remaining)
        except DefactorError as error:
            errors.append(error)
            if error.option is None or error.option not in remaining.keys() - ESSENTIAL:
                return errors
            del remaining[error.option]
        else:
            unread = _unread_options(request, stages)
            # Without a refused option, those that only serve it would seem to have no effect.
            fixed = request.estimator.defaults
            return [*errors, *(each for each in unread if not errors or each.option in fixed)]


def run_stages(panel: Artifact, stages: Iterable[Stage]) -> dict[str, Artifact]:
    """Run the stages in memory, and record on each artifact its stage and options."""
    artifacts = {"panel": panel}
    for stage in stages:
        result = run_in_turn([stage], artifacts)[stage.role]
        result.attrs |= {"stage": stage.name, "options": json.dumps(stage.options)}
    return artifacts


def _plan(given: Mapping[str, Any]) -> tuple[Request, list[Stage]]:
    given = with_used_names(given)
    typed = {option: value for option, value in given.items() if option != "defaults"}
    request = Request(given["estimator"], find_estimator(given["estimator"]), typed)
    if given.get("defaults") == "cautious":
        request = with_cautious_defaults(request, lambda trial: _read_by(_stages(trial)))
    return request, _stages(request)


def _read_by(stages: list[Stage]) -> set[str]:
    return UNIVERSAL.union(*(stage.options for stage in stages))


def _stages(request: Request) -> list[Stage]:
    given = request.given
    stages = [stage.plan(request) for stage in (design, demean, factors, estimate, correct, test)]
    if given.get("calibrate"):
        stages.append(calibrate.plan(request))
    if given.get("pretests"):
        stages.append(pretests.plan(request))
    return stages


def _unread_options(request: Request, stages: list[Stage]) -> Iterator[DefactorError]:
    """Yield an error for each option that the user set and that no stage reads."""
    name, fixed = request.name, request.estimator.defaults
    for option in sorted(request.given.keys() - _read_by(stages)):
        value = request.given[option]
        if option not in fixed:
            yield DefactorError(
                f"The option `{option}` has no effect on the estimator {name} or on the tests that "
                "this model runs. Remove it, or change `estimator` or `tests`.",
                option=option,
            )
        elif value != fixed[option]:
            yield DefactorError(
                f"`{option}: {value}` is not defined for the estimator {name}, which always has "
                f"`{option}: {fixed[option]}`. Remove the option, or change the estimator.",
                option=option,
            )

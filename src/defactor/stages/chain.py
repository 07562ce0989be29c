"""A model's stages in order. `fit` chains them in memory; the rules store each result."""

import json
from collections.abc import Mapping
from typing import Any

from defactor.artifact import Artifact
from defactor.errors import DefactorError
from defactor.model.estimator import Estimator
from defactor.stages import calibrate, correct, demean, design, estimate, factors, pretests, test
from defactor.stages.call import Request
from defactor.stages.catalogue import find_estimator
from defactor.stages.stage import STAGES, Stage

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
    "label",
}


def plan_stages(given: Mapping[str, Any]) -> list[Stage]:
    """The stages of a model, from the validated options that the user set."""
    request = Request(given["estimator"], find_estimator(given["estimator"]), given)
    stages = [stage.plan(request) for stage in (design, demean, factors, estimate, correct, test)]
    stages += [calibrate.plan(request)] if given.get("calibrate") else []
    stages += [pretests.plan(request)] if given.get("pretests") else []
    read = UNIVERSAL.union(*(stage.options for stage in stages))
    for option in sorted(given.keys() - read):
        _refuse_unread(option, given[option], request.estimator, request.name)
    return stages


def run_stages(panel: Artifact, stages: list[Stage]) -> dict[str, Artifact]:
    artifacts = {"panel": panel}
    for stage in stages:
        result = stage.run(artifacts)
        result.attrs |= {"stage": stage.name, "options": json.dumps(stage.options)}
        artifacts[STAGES[stage.name][0]] = result
    return artifacts


def _refuse_unread(option: str, value: Any, estimator: Estimator, name: str) -> None:
    if option in estimator.defaults:
        if value == estimator.defaults[option]:
            return
        raise DefactorError(
            f"`{option}: {value}` is not defined for the estimator {name}, which always has "
            f"`{option}: {estimator.defaults[option]}`. Remove the option, or change the estimator."
        )
    raise DefactorError(
        f"The option `{option}` has no effect on the estimator {name} or on the tests that this "
        "model runs. Remove it, or change `estimator` or `tests`."
    )

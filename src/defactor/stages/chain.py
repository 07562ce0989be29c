"""A model's stages as plain functions. `fit` chains them in memory; the rules store each result."""

import inspect
import json
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib import import_module
from typing import Any, Literal, get_args, get_origin

import numpy as np
import xarray as xr

from defactor.errors import DefactorError, listing, suggestion
from defactor.inference.intervals import with_inference
from defactor.model.estimator import Estimator
from defactor.stages.test import run_tests

# Each stage, the name under which later stages take its result, and its file.
STAGES = {
    "design": ("design", "design.nc"),
    "demean": ("demeaned", "demeaned.nc"),
    "factors": ("counts", "factors.nc"),
    "estimate": ("estimate", "estimate.nc"),
    "correct": ("corrected", "corrected.nc"),
    "test": ("tests", "tests.nc"),
}
# Options that every model has, whether or not one of its stages reads them.
UNIVERSAL = {"estimator", "panel", "level", "seed", "tests"}

Artifacts = Mapping[str, xr.Dataset]


@dataclass(frozen=True)
class Call:
    """A stage function with its options settled."""

    function: Callable[..., Any]
    inputs: tuple[str, ...]
    options: dict[str, Any]

    def __call__(self, artifacts: Artifacts) -> Any:
        return self.function(*(artifacts[name] for name in self.inputs), **self.options)


@dataclass(frozen=True)
class Stage:
    name: str
    calls: dict[str, Call]  # one, or one for each test
    options: dict[str, Any]
    # Makes the Dataset from the calls and the options, where one call alone does not.
    finish: Callable[..., xr.Dataset] | None = None

    @property
    def reads(self) -> set[str]:
        return {name for call in self.calls.values() for name in call.inputs}

    @property
    def inputs(self) -> list[str]:
        """What it reads, and the stage before it: no artifact stands outside the chain."""
        chain = ["panel", *(role for role, _ in STAGES.values())]
        return sorted({*self.reads, chain[list(STAGES).index(self.name)]})

    @property
    def modules(self) -> list[str]:
        """The code of its calls, of what finishes it, and of the estimator that it names."""
        functions = [*(call.function for call in self.calls.values()), self.finish]
        named = (
            [f"defactor.estimators.{self.options['estimator']}"] if self.name == "estimate" else []
        )
        return [*(function.__module__ for function in functions if function), *named]

    def reseeded(self, seed: int) -> "Stage":
        calls = {
            name: replace(call, options=call.options | {"seed": seed})
            if "seed" in call.options
            else call
            for name, call in self.calls.items()
        }
        return replace(self, calls=calls)

    def run(self, artifacts: Artifacts) -> xr.Dataset:
        calls = {name: partial(call, artifacts) for name, call in self.calls.items()}
        try:
            return self.finish(calls, self.options) if self.finish else calls[self.name]()
        except (np.linalg.LinAlgError, FloatingPointError) as error:
            raise DefactorError(
                f"The {self.name} stage met a matrix that is singular or too large to compute "
                f"with ({error}). Rescale extreme values, or use fewer terms or factors."
            ) from error


@cache
def members(package: str) -> list[str]:
    """The estimators or the tests: every module of the package."""
    found = pkgutil.iter_modules(import_module(f"defactor.{package}").__path__)
    return sorted(module.name for module in found)


def find_estimator(name: str) -> Estimator:
    estimator: Estimator = _member("estimators", name, "estimator").ESTIMATOR
    return estimator


def plan_stages(given: Mapping[str, Any]) -> list[Stage]:
    """The stages of a model, from the validated options that the user set."""
    name = given["estimator"]
    estimator = find_estimator(name)
    values = {**estimator.defaults, **given}
    stages = []
    for stage in list(STAGES)[:-1]:
        call = _bind(getattr(estimator, stage), values, name)
        options = dict(call.options)
        if stage in ("estimate", "correct"):
            options["estimator"] = name
        if stage == "correct":
            options["level"] = given["level"]
        finish = with_inference if stage == "correct" else None
        stages.append(Stage(stage, {stage: call}, options, finish))
    stages.append(_test_stage(estimator, values, name))

    read = UNIVERSAL.union(*(stage.options for stage in stages))
    for option in sorted(given.keys() - read):
        _refuse_unread(option, given[option], estimator, name)
    return stages


def run_stages(panel: xr.Dataset, stages: list[Stage]) -> dict[str, xr.Dataset]:
    artifacts = {"panel": panel}
    for stage in stages:
        result = stage.run(artifacts)
        result.attrs |= {"stage": stage.name, "options": json.dumps(stage.options)}
        artifacts[STAGES[stage.name][0]] = result
    return artifacts


def _test_stage(estimator: Estimator, values: Mapping[str, Any], name: str) -> Stage:
    required = [*values.get("tests", []), *["wald"] * bool(values.get("restrictions"))]
    tests = dict.fromkeys([*values.get("tests", estimator.tests), *required])
    calls = {test: _bind(_member("diagnostics", test, "test").run, values, name) for test in tests}
    options = {key: value for call in calls.values() for key, value in call.options.items()}
    options |= {"tests": list(tests), "required_tests": sorted(set(required))}
    return Stage("test", calls, options, run_tests)


def _member(package: str, name: str, noun: str) -> Any:
    if name not in members(package):
        raise DefactorError(f"There is no {noun} '{name}'. {suggestion(name, members(package))}")
    return import_module(f"defactor.{package}.{name}")


@cache
def parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    return list(inspect.signature(function).parameters.values())


def choices(annotation: Any) -> list[str]:
    """The words that an annotation allows."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [word for part in get_args(annotation) for word in choices(part)]


def _bind(function: Callable[..., Any], values: Mapping[str, Any], estimator: str) -> Call:
    inputs, options = [], {}
    for parameter in parameters(function):
        if parameter.kind is not parameter.KEYWORD_ONLY:
            inputs.append(parameter.name)
            continue
        value = options[parameter.name] = values.get(parameter.name, parameter.default)
        allowed = choices(parameter.annotation)
        if allowed and isinstance(value, str) and value not in allowed:
            raise DefactorError(
                f"`{parameter.name}: {value}` is not defined for the estimator {estimator}. "
                f"Choose from: {listing(allowed, 20)}."
            )
    return Call(function, tuple(inputs), options)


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

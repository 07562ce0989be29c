"""A function's signature is its whole contract with the pipeline.

Positional parameters name what it reads: an artifact (panel, design, demeaned, counts, estimate,
corrected), the estimator's `traits`, `runnable` (see `advice`), or a value that its stage passes
on. Keyword-only parameters are its options, with their defaults, and a Literal annotation lists the
words that it accepts. So no function can read an option that is missing from its cache key.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, get_args, get_origin

from defactor.errors import DefactorError, listing
from defactor.model.estimator import Estimator


@dataclass(frozen=True)
class Call:
    """A function with its options settled."""

    function: Callable[..., Any]
    inputs: tuple[str, ...]
    options: dict[str, Any]

    def __call__(self, available: Mapping[str, Any], /, **passed: Any) -> Any:
        known = {**available, **passed}
        return self.function(*(known[name] for name in self.inputs), **self.options)


# How a stage calls its parts: with keywords for the values that it passes on.
Parts = Mapping[str, Callable[..., Any]]


@dataclass(frozen=True)
class Request:
    """A model as the user gave it."""

    name: str  # of the estimator
    estimator: Estimator
    given: Mapping[str, Any]

    @cached_property
    def values(self) -> dict[str, Any]:
        estimator = self.estimator
        return {
            "vcov": estimator.vcov,
            **estimator.defaults,
            **estimator.implies(self.given),
            **self.given,
        }

    def bind(self, function: Callable[..., Any]) -> Call:
        found = parameters(function)
        call = _bound(function, found, self.values)
        for parameter in found:
            value = call.options.get(parameter.name)
            allowed = choices(parameter.annotation) if isinstance(value, str) else []
            if allowed and value not in allowed:
                raise self.undefined(parameter.name, str(value), allowed)
        return call

    def undefined(self, option: str, value: str, allowed: Sequence[str]) -> DefactorError:
        return DefactorError(
            f"`{option}: {value}` is not defined for the estimator {self.name}. "
            f"Choose from: {listing(allowed, 20)}.",
            option=option,
        )


def bind(function: Callable[..., Any], values: Mapping[str, Any]) -> Call:
    return _bound(function, parameters(function), values)


def _bound(
    function: Callable[..., Any], found: list[inspect.Parameter], values: Mapping[str, Any]
) -> Call:
    options = {p.name: values.get(p.name, p.default) for p in found if p.kind is p.KEYWORD_ONLY}
    return Call(function, tuple(p.name for p in found if p.name not in options), options)


def label_of(function: Callable[..., Any]) -> str:
    """The name of a part that several tests may share."""
    return f"{function.__module__}.{function.__name__}"


def parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    return list(inspect.signature(function).parameters.values())


def choices(annotation: Any) -> list[str]:
    """The words that an annotation allows."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [word for part in get_args(annotation) for word in choices(part)]

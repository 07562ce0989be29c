"""Binds a function to its inputs and options, by its signature.

A function's signature is its whole contract with the pipeline. Its positional parameters name what
it reads: an artifact such as `demeaned`, the estimator's `traits`, or a value that its stage passes
on. Its keyword-only parameters are its options, with their defaults, and a `Literal` annotation
lists the words that an option accepts. So no function can read an option that is missing from its
cache key.
"""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, get_args, get_origin

from defactor.errors import DefactorError, listing
from defactor.model.estimator import Estimator


class SignatureError(TypeError):
    """A function's signature asks for something that the pipeline cannot supply.

    This is a mistake in the function, not in the user's model, so it is no `DefactorError`.
    """


@dataclass(frozen=True)
class Call:
    """A function together with the names of its inputs and the values of its options."""

    function: Callable[..., Any]
    inputs: tuple[str, ...]
    options: dict[str, Any]

    def __call__(self, available: Mapping[str, Any], /, **passed: Any) -> Any:
        """Call the function on those of the `available` and `passed` values that it names."""
        known = {**available, **passed}
        self.require_inputs(known)
        return self.function(*(known[name] for name in self.inputs), **self.options)

    def require_inputs(self, offered: Collection[str]) -> None:
        """Raise `SignatureError` if a positional parameter is none of the `offered` names."""
        for name in self.inputs:
            if name not in offered:
                raise SignatureError(
                    f"The parameter `{name}` of {label_of(self.function)} names nothing that can "
                    f"be read there. Choose from: {listing(sorted(offered), 30)}. An option must "
                    "come after `*` in the signature."
                )


# The functions that a stage calls, by name. The stage passes values on to them as keywords.
Parts = Mapping[str, Callable[..., Any]]


@dataclass(frozen=True)
class Request:
    """A model as the user specified it: its estimator, and the options that the user set."""

    name: str  # of the estimator
    estimator: Estimator
    given: Mapping[str, Any]
    chosen: tuple[str, ...] = ()  # those of `given` that `defaults: cautious` set
    refused: tuple[str, ...] = ()  # the options that it could not set
    fallbacks: tuple[str, ...] = ()  # notes on those

    @cached_property
    def values(self) -> dict[str, Any]:
        """The user's options, over those that they imply, over the estimator's defaults."""
        estimator = self.estimator
        return {
            "vcov": estimator.vcov,
            **estimator.defaults,
            **estimator.implies(self.given),
            **self.given,
        }

    def bind(self, function: Callable[..., Any]) -> Call:
        """Bind `function` to this model's options, and refuse a word that it does not accept."""
        found = parameters(function)
        call = _bound(function, found, self.values)
        for parameter in found:
            value = call.options.get(parameter.name)
            allowed = choices(parameter.annotation) if isinstance(value, str) else []
            if allowed and str(value).partition("+")[0] not in allowed:  # as in `ed+1`
                raise self.undefined(parameter.name, str(value), allowed)
        return call

    def undefined(self, option: str, value: str, allowed: Sequence[str]) -> DefactorError:
        """Return the error for a value of `option` that this estimator does not accept."""
        return DefactorError(
            f"`{option}: {value}` is not defined for the estimator {self.name}. "
            f"Choose from: {listing(allowed, 20)}.",
            option=option,
        )


def bind(function: Callable[..., Any], values: Mapping[str, Any]) -> Call:
    """Bind `function` to those of the `values` that it takes as options, without checking them."""
    return _bound(function, parameters(function), values)


def _bound(
    function: Callable[..., Any], found: list[inspect.Parameter], values: Mapping[str, Any]
) -> Call:
    inputs, options = [], {}
    for parameter in found:
        name = parameter.name
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            raise SignatureError(
                f"{label_of(function)} takes `{parameter}`. Name each input and each option, so "
                "that the cache knows what the function reads."
            )
        if parameter.kind is not parameter.KEYWORD_ONLY:
            inputs.append(name)
        elif name in values or parameter.default is not parameter.empty:
            options[name] = values.get(name, parameter.default)
        else:
            raise SignatureError(
                f"The option `{name}` of {label_of(function)} has no default, and the model does "
                "not set it. Give it a default, which may be None."
            )
    return Call(function, tuple(inputs), options)


def label_of(function: Callable[..., Any]) -> str:
    """Return a function's full name, which identifies a part that several tests share."""
    return f"{function.__module__}.{function.__name__}"


def parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """Return the parameters of a function, in order."""
    return list(inspect.signature(function).parameters.values())


def choices(annotation: Any) -> list[Any]:
    """Return the values that the `Literal`s in an annotation list."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [word for part in get_args(annotation) for word in choices(part)]

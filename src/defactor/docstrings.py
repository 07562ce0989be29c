"""List the options in the docstrings of the public functions, from their one definition."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from pydantic.fields import FieldInfo

from defactor.options import Options
from defactor.stages.call import choices
from defactor.stages.catalogue import ESTIMATORS, VARIANCES

Function = TypeVar("Function", bound=Callable[..., Any])
# The options whose values are the names of modules.
MODULES = {"estimator": ESTIMATORS, "vcov": VARIANCES}


def listing_options(*models: type[Options]) -> Callable[[Function], Function]:
    """Return a decorator that adds these options to a docstring, from their definitions.

    Options that the function names in its signature are documented there, and are left out.
    """

    def decorate(function: Function) -> Function:
        named = inspect.signature(function).parameters
        lines = ["Other Parameters", "----------------"]
        for name, field in (pair for model in models for pair in model.model_fields.items()):
            if name not in named:
                wrapped = textwrap.fill(_described(name, field), 88)
                lines += [name, textwrap.indent(wrapped, "    ")]
        # numpydoc puts this section before those on errors and examples.
        start, mark, rest = (inspect.getdoc(function) or "").partition("\n\nRaises\n")
        function.__doc__ = "\n".join([start, "", *lines]) + mark + rest
        return function

    return decorate


def _described(name: str, field: FieldInfo) -> str:
    """Return an option's description, with the words that it accepts and any fixed default."""
    sentences = [re.sub(r"\[([^]]+)\]\(\S+\.md\)", r"\1", field.description or "")]
    if words := MODULES.get(name) or choices(field.annotation):
        sentences.append(f"Named values: {', '.join(map(repr, words))}.")
    if field.default is not None:
        sentences.append(f"Default: {field.default!r}.")
    return " ".join(sentences)

"""Expands a model with `vary` into a grid of models, which are called its members."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from defactor.errors import DefactorError
from defactor.options import ModelOptions
from defactor.suggestions import OPTION_HINTS, hint

MOST_MEMBERS = 5000
# These describe the grid itself.
NOT_VARIED = ("vary", "label", "horizons")
HORIZON = "horizon"  # what the members of a grid of local projections differ in


@dataclass(frozen=True)
class Grid:
    """The members of a model with `vary`: one for each combination of the varied options."""

    name: str
    # For each varied option, its values by the text that stands for them in names and tables.
    values: dict[str, dict[str, Any]]
    # Every member, refused or not, with that text for each option. The last option moves fastest.
    choices: dict[str, dict[str, str]]
    # The members that the config's checks refuse, and why. They have no steps.
    config_refusals: dict[str, str] = field(default_factory=dict)

    @property
    def projects(self) -> bool:
        """Whether the members are local projections, one for each horizon."""
        return HORIZON in self.values

    @property
    def members(self) -> list[str]:
        """The names of the members that have steps. A stage may still refuse some of them."""
        return [name for name in self.choices if name not in self.config_refusals]

    def options(self, base: ModelOptions) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield each member's name and its options, not yet validated. A null unsets an option."""
        common = base.model_dump(mode="json", exclude_unset=True, exclude=set(NOT_VARIED))
        for name, choices in self.choices.items():
            own = {option: self.values[option][text] for option, text in choices.items()}
            given = common if self.projects else common | own
            yield name, {option: value for option, value in given.items() if value is not None}


def projection_grid(name: str, model: ModelOptions) -> Grid:
    """Return the grid for a model's `horizons`, with a member for each horizon from 0."""
    assert model.horizons is not None
    if model.vary:
        raise DefactorError(
            "`horizons` makes a grid of its own, so it does not go with `vary`. Write a model for "
            "each of the values."
        )
    values = {str(horizon): horizon for horizon in range(model.horizons + 1)}
    return Grid(name, {HORIZON: values}, {f"{name},{HORIZON}={h}": {HORIZON: h} for h in values})


def grid_of(name: str, vary: Mapping[str, list[Any] | dict[str, Any]]) -> Grid:
    """Return the grid for a model's `vary`, after checking its options and its size."""
    known = [option for option in ModelOptions.model_fields if option not in NOT_VARIED]
    for option in vary:
        if option == "horizons":
            raise DefactorError("`horizons` makes a grid of its own. Give it in place of `vary`.")
        if option in NOT_VARIED:
            raise DefactorError(f"`{option}` cannot be varied. Give it once, beside `vary`.")
        if option not in known:
            raise DefactorError(
                f"there is no model option '{option}'. {hint(option, OPTION_HINTS, known)}"
            )
    if (size := math.prod(map(len, vary.values()))) > MOST_MEMBERS:
        raise DefactorError(
            f"this grid has {size:,} members, and the most is {MOST_MEMBERS:,}. Vary fewer "
            "options or values, or split it into several models."
        )
    values = {option: _by_text(option, given) for option, given in vary.items()}
    choices = {}
    for texts in product(*values.values()):
        chosen = dict(zip(values, texts, strict=True))
        choices[",".join([name, *map("=".join, chosen.items())])] = chosen
    if len(choices) < size:
        raise DefactorError("two members would have one name. Give the values other short names.")
    return Grid(name, values, choices)


def all_refused(reasons: Mapping[str, str]) -> DefactorError:
    """Return the error for a grid whose members were all refused, given their reasons."""
    first: dict[str, str] = {}
    for name, reason in reasons.items():
        first.setdefault(reason, name)
    named = [f"{name}: {reason}" for reason, name in first.items()]
    explanation = next(iter(first)) if len(first) == 1 else " ".join(named[:3])
    return DefactorError(f"every member of the grid is refused. {explanation}")


def _by_text(option: str, given: list[Any] | dict[str, Any]) -> dict[str, Any]:
    """Return a varied option's values by the text that stands for each in members' names."""
    if not given:
        raise DefactorError(f"`{option}` has no values. List some, or remove it.")
    found = {}
    for name, value in given.items() if isinstance(given, dict) else zip(given, given, strict=True):
        if (text := _text(name)) in found:
            raise DefactorError(f"`{option}` has the value {text} twice. Remove one.")
        if not text.isprintable():
            raise DefactorError(f"`{option}`: {text!r} cannot be part of a name. Use a short name.")
        found[text] = value
    return found


def _text(value: Any) -> str:
    """Format a value as the config has it, on one line."""
    if isinstance(value, list):
        return f"[{','.join(map(_text, value))}]"
    if isinstance(value, dict):
        return f"{{{','.join(f'{_text(key)}:{_text(each)}' for key, each in value.items())}}}"
    return "null" if value is None else " ".join(str(value).split())

"""Find the categorical variables among a model's terms, and the levels that have no term."""

import json
from collections.abc import Collection
from typing import Any

from defactor.artifact import values_of
from defactor.formula.names import interacted, parse_level
from defactor.report.fitted import Fitted


def categories_of(model: Fitted) -> dict[str, dict[str, Any]]:
    """Return each category's ordered `levels` and any `reference`, by a name such as C(g)."""
    return dict(json.loads(model.artifacts["design"].attrs.get("categories", "{}")))


def levels_in(term: str) -> dict[int, tuple[str, str]]:
    """Return each category in a term and its level, by its position in the interaction."""
    parsed = enumerate(map(parse_level, interacted(term)))
    return {j: (each.category, each.level) for j, each in parsed if each and each.explicit}


def omitted_levels(model: Fitted, shown: Collection[str]) -> dict[tuple[str, str], list[str]]:
    """Return the omitted levels of the categories in the `shown` terms.

    A level is omitted if it is the reference or if the effects absorbed it. Each key is a category
    and an interaction. The interaction is empty if all terms with that category omit the same
    levels.
    """
    known, wanted = categories_of(model), set[tuple[str, str]]()
    present: dict[tuple[str, str], set[str]] = {}
    for term in values_of(model.artifacts["corrected"], "term").tolist() if known else ():
        levels = levels_in(term)
        parts = (levels[j][0] if j in levels else part for j, part in enumerate(interacted(term)))
        stem = ":".join(parts)
        for name, level in levels.values():
            present.setdefault((name, stem), set()).add(level)
            wanted |= {(name, stem)} if term in shown and name in known else set()
    omitted = {
        key: [level for level in known[key[0]]["levels"] if level not in found]
        for key, found in present.items()
        if key in wanted
    }
    found = {}
    for (name, stem), missing in omitted.items():
        agreed = all(each == missing for key, each in omitted.items() if key[0] == name)
        if missing:
            found[name, "" if agreed or stem == name else stem] = missing
    return found

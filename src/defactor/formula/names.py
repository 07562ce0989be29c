"""Finds a term that an option names, by its meaning: lag(y, 1) is lag(y), and a:b is b:a."""

import re
from collections.abc import Sequence
from dataclasses import replace

from defactor.errors import DefactorError, suggestion
from defactor.formula.expression import Expression, map_columns
from defactor.formula.linear import same_meaning
from defactor.formula.terms import parse_terms


def match_term(written: str, names: Sequence[str]) -> int | None:
    for tidy in (str, _bare, lambda name: _bare(name).casefold(), _levels):
        alike = [j for j, name in enumerate(names) if tidy(name) == tidy(written)]
        if len(alike) == 1:
            return alike[0]
    meanings = [_meaning(name) for name in names]
    if (wanted := _meaning(written)) is not None:
        for j, meaning in enumerate(meanings):
            if meaning is not None and same_meaning(meaning, wanted):
                return j
    return None


def find_term(written: str, names: Sequence[str], option: str) -> int:
    if (found := match_term(written, names)) is None:
        hint = suggestion(written, names)
        raise DefactorError(f"`{option}` names '{written}', which is no term of the model. {hint}")
    return found


def _bare(name: str) -> str:
    return re.sub(r"[\s`]", "", name)


def _levels(name: str) -> str:
    """g[a]:x, x:C(g)[a] and C(g, ref=b)[a]:x are alike."""
    plain = re.sub(r"C\((.+?)(,ref=[^)]*)?\)\[", r"\1[", _bare(name))
    return ":".join(sorted(plain.split(":"))) if "[" in plain else name


def _meaning(name: str) -> Expression | None:
    try:
        terms = parse_terms([name])
    except DefactorError:
        return None
    if len(terms) != 1 or any(factor.categorical for factor in terms[0].factors):
        return None
    return map_columns(terms[0].expression, lambda leaf: replace(leaf, name=leaf.name.casefold()))

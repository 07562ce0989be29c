"""Take the names of terms apart, and match them by meaning: lag(y, 1) is lag(y), and a:b is b:a."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from defactor.errors import DefactorError, suggestion
from defactor.formula.expression import Expression, map_columns
from defactor.formula.linear import same_meaning
from defactor.formula.terms import parse_terms

_SHIFT = re.compile(r"(lag|lead)\((.+?)(?:,\s*(\d+))?\)")
# C(g)[a], and the other ways in which the user may write it: g[a] or C(g, ref=b)[a].
_LEVEL = re.compile(r"(?:C\((.+?)(?:,\s*ref\s*=.*?)?\)|(\w+|`[^`]+`))\[(.*)\]")
_CALL = re.compile(r"(diff|log|I)\((.+)\)")


class Level(NamedTuple):
    """The parts of a name such as C(g)[a]."""

    variable: str
    level: str
    explicit: bool  # whether it is written with C(), as in a fitted model's own terms

    @property
    def category(self) -> str:
        """The name of the whole category, such as C(g)."""
        return f"C({self.variable})"


class Shift(NamedTuple):
    """The parts of a name such as lag(x, 2) or lead(x)."""

    inner: str
    periods: int
    is_lead: bool


def parse_level(name: str) -> Level | None:
    """Return the variable and level in the name of a category's dummy, or None for another name."""
    match = _LEVEL.fullmatch(name)
    return Level(match[1] or match[2], match[3], bool(match[1])) if match else None


def parse_shift(name: str) -> Shift | None:
    """Return the parts of a name that is one lag or lead as a whole, or None for another name."""
    match = _SHIFT.fullmatch(name)
    if not match or match[2].count("(") != match[2].count(")") or len(interacted(name)) > 1:
        return None
    return Shift(match[2], int(match[3] or 1), match[1] == "lead")


def parse_call(name: str) -> tuple[str, str] | None:
    """Return the function and the argument of diff(...), log(...) or I(...), or else None."""
    match = _CALL.fullmatch(name)
    return (match[1], match[2]) if match else None


def category_variable(name: str) -> str | None:
    """Return g for the name C(g), or None if the name is not that of a category."""
    return name[2:-1] if name.startswith("C(") and name.endswith(")") else None


def is_column(name: str) -> bool:
    """Return whether the name is that of a single column, plain or in backticks."""
    return bool(re.fullmatch(r"\w*|`[^`]+`", name))


def columns_in(name: str) -> list[str]:
    """Return the names of the columns in a term's name, without its functions and levels."""
    return re.findall(r"`[^`]+`|\b[^\W\d]\w*\b(?!\s*\()", re.sub(r"\[.*?\]", "", name))


def interacted(term: str) -> list[str]:
    """Return the parts of an interaction, split at the colons outside brackets and backticks."""
    parts, depth, quoted = [""], 0, False
    for character in term:
        quoted ^= character == "`"
        depth += 0 if quoted else (character in "([") - (character in ")]")
        if character == ":" and not (depth or quoted):
            parts.append("")
        else:
            parts[-1] += character
    return parts


def without_levels(name: str) -> str:
    """Return a term's name without its categories' levels: C(g):x for C(g)[a]:x."""
    return ":".join(part.partition("[")[0] for part in interacted(name))


def category_key(name: str) -> list[str]:
    """Return a key that C(g, ref=a):x, x:C(g) and g:x share."""
    parts = (_bare(part).casefold() for part in interacted(name))
    return sorted(
        part[2:-1].partition(",ref=")[0] if part.startswith("c(") else part for part in parts
    )


def match_term(written: str, names: Sequence[str]) -> int | None:
    """Return the position among `names` of the term that the user wrote, or None."""
    for tidy in (str, _bare, lambda name: _bare(name).casefold(), _levels):
        alike = [j for j, name in enumerate(names) if tidy(name) == tidy(written)]
        if len(alike) == 1:
            return alike[0]
    if ".0]" in written:  # ids such as 1.0 lose their ".0" when they are read
        return match_term(written.replace(".0]", "]"), names)
    meanings = [_meaning(name) for name in names]
    if (wanted := _meaning(written)) is not None:
        for j, meaning in enumerate(meanings):
            if meaning is not None and same_meaning(meaning, wanted):
                return j
    return None


def find_term(written: str, names: Sequence[str], option: str) -> int:
    """Return the position of the term that `option` names, or raise an error with a suggestion."""
    if (found := match_term(written, names)) is None:
        hint = suggestion(written, names)
        raise DefactorError(f"`{option}` names '{written}', which is no term of the model. {hint}")
    return found


def _bare(name: str) -> str:
    return re.sub(r"[\s`]", "", name)


def _levels(name: str) -> str:
    """Return a spelling that g[a]:x, x:C(g)[a] and C(g, ref=b)[a]:x share."""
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

"""Derived quantities: arithmetic in the slopes, written b[term], with delta-method errors."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from defactor.artifact import Artifact, Fields, make_artifact, text, values_of
from defactor.errors import DefactorError, listing, suggestion
from defactor.formula.expression import MAX_LENGTH, Column, Expression, Operation, parse_expression
from defactor.formula.names import match_term
from defactor.inference.intercept import coefficient_table, covariance_of_rows
from defactor.inference.intervals import MAX_BIAS, delta_errors, intervals
from defactor.messages import Rank, WarningMessage
from defactor.typedefs import Array

# Each function and its derivative.
_FUNCTIONS: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "log": (np.log, lambda value: 1 / value),
    "exp": (np.exp, np.exp),
    "sqrt": (np.sqrt, lambda value: 0.5 / np.sqrt(value)),
}


def derive(estimate: Artifact, result: Artifact, *, derived: Mapping[str, str]) -> Artifact:
    """Return the derived quantities, with the model's own variance and reference distribution.

    If the slopes have a leading axis of quantiles, so do the results.
    """
    rows, table = coefficient_table(estimate, result)
    terms, slopes = rows.tolist(), table["estimate"]
    trees = [_parse(name, source, terms) for name, source in derived.items()]
    with np.errstate(all="ignore"):
        values, gradient = _stacked(trees, slopes)
        plain = _stacked(trees, table["uncorrected"])[0]
        errors = delta_errors(gradient, covariance_of_rows(result))
        valid = np.isfinite(values) & np.isfinite(errors) & (errors > 0)
        bounds = np.abs(gradient) @ np.nan_to_num(table[MAX_BIAS]) if MAX_BIAS in result else None
        columns = intervals(
            np.where(np.isfinite(values), values, np.nan),
            np.where(valid, errors, np.nan),
            float(values_of(result, "df")),
            float(values_of(result, "level")),
            None if bounds is None else np.where(valid, bounds, np.nan),
        )
    columns["uncorrected"] = np.where(np.isfinite(plain), plain, np.nan)
    dims, names = "quantile derived" if slopes.ndim > 1 else "derived", text(derived)
    fields: Fields = {
        f"derived_{column}": (dims, array, f"the derived quantities' {column}")
        for column, array in columns.items()
    }
    uses = np.isnan(table["std_error"])[..., None, :] & (np.abs(gradient) > 0)
    lacking = np.asarray(uses.reshape(-1, len(names), len(rows)).any(axis=0))
    warnings = [
        _without_error(names[j], rows[lacking[j]])
        for j in np.flatnonzero(~valid.reshape(-1, len(names)).all(axis=0))
    ]
    coords = {"derived": ("derived", names, "derived quantity")}
    return make_artifact(result, coords=coords, warnings=warnings, **fields)


def _without_error(name: str, lacking: Array) -> WarningMessage:
    """Say why a quantity has no standard error. `lacking` names its rows that have none."""
    reason = (
        f"has no standard error, since it uses {listing(lacking)}, for which the model has none."
        if len(lacking)
        else "is undefined at these slopes, or does not move with them, so it has no standard "
        "error. Check its formula."
    )
    message = f"The derived quantity {name} {reason}"
    return WarningMessage("undefined_derived", Rank.OTHER, message, [name])


def _stacked(trees: list[Expression], slopes: Array) -> tuple[Array, Array]:
    """Return the values and the gradients of all the expressions."""
    values, gradients = zip(*(_evaluate(tree, slopes) for tree in trees), strict=True)
    return np.concatenate(values, axis=-1), np.stack(gradients, axis=-2)


def _parse(name: str, source: str, terms: list[str]) -> Expression:
    """Parse a derived quantity, in which each slope becomes a placeholder column."""

    def refusal(reason: str) -> DefactorError:
        return DefactorError(
            f"Cannot read `derived.{name}`: {reason}. It is arithmetic (+ - * / **, log, exp, "
            f"sqrt) in slopes, which are written like b[{terms[0] if terms else 'x'}]."
        )

    if "\0" in source:
        raise refusal("it is not well formed")
    if len(source) > MAX_LENGTH:
        raise refusal(f"it is longer than {MAX_LENGTH:,} characters")
    pieces, position = [], 0
    while found := re.compile(r"(?<![\w.])_?b\s*\[").search(source, position):
        index, end = _term_at(source, found.end(), terms)
        if index is None:
            written = source[found.end() : end - 1]
            raise refusal(f"'{written[:60]}' is not a term. {suggestion(written, terms)[:-1]}")
        pieces += [source[position : found.start()], f"`\0{index}`"]
        position = end
    try:
        tree = parse_expression("".join([*pieces, source[position:]]))
    except DefactorError:
        raise refusal("it is not well formed") from None
    if not pieces or not _is_arithmetic(tree):
        raise refusal("it holds something else" if pieces else "it has no slope")
    return tree


def _term_at(source: str, start: int, terms: list[str]) -> tuple[int | None, int]:
    """Return the index of the term whose name begins at `start`, and the end of its bracket.

    The name of a level may itself hold brackets.
    """
    exact = [j for j, term in enumerate(terms) if source.startswith(f"{term}]", start)]
    if exact:
        index = max(exact, key=lambda j: len(terms[j]))
        return index, start + len(terms[index]) + 1
    end, depth = start, 1
    while end < len(source) and depth:
        depth += (source[end] == "[") - (source[end] == "]")
        end += 1
    if depth:
        return None, end + 1
    return match_term(source[start : end - 1].strip().strip("\"'"), terms), end


def _is_arithmetic(tree: Expression) -> bool:
    if isinstance(tree, Operation):
        known = tree.name in ("+", "-", "*", "/", "**", *_FUNCTIONS)
        return known and all(map(_is_arithmetic, tree.operands))
    if isinstance(tree, Column):
        return bool(re.fullmatch(r"\0\d+", tree.name)) and not tree.lag
    return isinstance(tree, float)


def _evaluate(tree: Expression, slopes: Array) -> tuple[Array, Array]:
    """Return an expression's value (..., 1) and its gradient (..., term), by the chain rule."""
    if isinstance(tree, Column):
        chosen = np.arange(slopes.shape[-1]) == int(tree.name[1:])
        return slopes[..., chosen], np.broadcast_to(chosen * 1.0, slopes.shape)
    if not isinstance(tree, Operation):
        return np.full((*slopes.shape[:-1], 1), tree), np.zeros(slopes.shape)
    (a, da), *rest = (_evaluate(operand, slopes) for operand in tree.operands)
    if tree.name in _FUNCTIONS:
        function, derivative = _FUNCTIONS[tree.name]
        return function(a), np.where(da != 0, derivative(a) * da, 0.0)
    b, db = rest[0]
    match tree.name:
        case "+":
            return a + b, da + db
        case "-":
            return a - b, da - db
        case "*":
            return a * b, da * b + a * db
        case "/":
            return a / b, (da - a / b * db) / b
    # A negative base has a power, but no logarithm.
    in_base = np.where(da != 0, b * a ** (b - 1) * da, 0.0)
    return a**b, in_base + np.where(db != 0, a**b * np.log(a) * db, 0.0)

"""Rewrites a term as a weighted sum of lags of its simplest parts, to compare terms by meaning.

For example, diff(log(p/q)) becomes log(p) - log(q) - lag(log(p)) + lag(log(q)), however it is
spelt.
"""

from math import isclose

from defactor.formula.expression import Expression, Operation, columns, lagged, least_lag

# A part whose least lag is 0, and the lag at which it enters.
Part = tuple[Expression, int]
Form = dict[Part, float]
CONSTANT: Part = (1.0, 0)


def linear_form(expression: Expression) -> Form:
    """Return the expression as a mapping from (part, lag) to weight."""
    match expression:
        case float():
            return combined((expression, {CONSTANT: 1.0}))
        case Operation("+" | "-" as sign, (left, right)):
            return combined((1, linear_form(left)), (1 if sign == "+" else -1, linear_form(right)))
        case Operation("*", (float(factor), other) | (other, float(factor))):
            return combined((factor, linear_form(other)))
        case Operation("/", (other, float(divisor))) if divisor:
            return combined((1 / divisor, linear_form(other)))
        case Operation("*", (Operation("-", (0.0, float(factor))), other)):
            return combined((-factor, linear_form(other)))
        case Operation("log", (inner,)) if (form := _logarithm(inner)) is not None:
            return form
    lag = least_lag(expression)
    return {(_sorted(lagged(expression, -lag)), lag): 1.0}


def combined(*weighted: tuple[float, Form]) -> Form:
    """Return the weighted sum of linear forms, without the parts that cancel."""
    total: Form = {}
    for weight, form in weighted:
        for part, value in form.items():
            total[part] = total.get(part, 0.0) + weight * value
    return {part: value for part, value in total.items() if value}


def shifted(form: Form, periods: int) -> Form:
    """Return a linear form with every part lagged by a further `periods`."""
    return {(part, lag + periods): value for (part, lag), value in form.items()}


def varying(expression: Expression) -> Form:
    """Return the expression's linear form without its constant."""
    return {part: value for part, value in linear_form(expression).items() if columns(part[0])}


def same_meaning(first: Expression, second: Expression) -> bool:
    """Return whether two expressions have the same linear form."""
    a, b = linear_form(first), linear_form(second)
    return a.keys() == b.keys() and all(isclose(a[part], b[part]) for part in a)


def _logarithm(inner: Expression) -> Form | None:
    """Return the linear form of the log of a product, ratio, power or exponential, else None."""

    def log(operand: Expression) -> Form:
        return linear_form(Operation("log", (operand,)))

    match inner:
        case Operation("*" | "/" as sign, (left, right)):
            return combined((1, log(left)), (1 if sign == "*" else -1, log(right)))
        case Operation("**", (base, float(power))) if power % 2:
            return combined((power, log(base)))
        case Operation("exp", (exponent,)):
            return linear_form(exponent)
    return None


def _sorted(expression: Expression) -> Expression:
    """Return the expression with the operands of commutative operators in a standard order."""
    if not isinstance(expression, Operation):
        return expression
    operands = [_sorted(operand) for operand in expression.operands]
    if expression.name in ("+", "*", "and", "or", "==", "!="):
        operands.sort(key=repr)
    return Operation(expression.name, tuple(operands))

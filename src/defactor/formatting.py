"""How numbers are printed."""

import math


def figure(value: float, digits: int = 4) -> str:
    """Fixed decimals in the usual range, so that columns align; otherwise significant digits."""
    if math.isnan(value):
        return ""
    size = abs(value)
    if size and not 1e-4 <= size < 1e7:
        return f"{value:.{digits - 1}e}"
    whole = math.floor(math.log10(size)) + 1 if size else 0
    return f"{value:.{max(digits - max(whole - 1, 0), digits - 1 - whole, 0)}f}"


def probability(value: float) -> str:
    if math.isnan(value):
        return ""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def stars_of(p_value: float) -> str:
    return "*" * sum(p_value < size for size in (0.1, 0.05, 0.01))


def p_phrase(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {probability(value)}"


def whole_number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:,.0f}"


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"

"""Formats numbers for tables and messages."""

import math


def figure(value: float, digits: int = 4) -> str:
    """Format a number with fixed decimals, so that columns align.

    A very large or very small number is shown to `digits` significant digits, and NaN as a blank.
    """
    if math.isnan(value):
        return ""
    size = abs(value)
    if size and not 1e-4 <= size < 1e7:
        return f"{value:.{digits - 1}e}"
    whole = math.floor(math.log10(size)) + 1 if size else 0
    return f"{value:.{max(digits - max(whole - 1, 0), digits - 1 - whole, 0)}f}"


def probability(value: float) -> str:
    """Format a p-value to three decimals, with "<0.001" for a smaller one."""
    if math.isnan(value):
        return ""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def stars_of(p_value: float) -> str:
    """Return a star for each of the 10%, 5% and 1% levels at which a p-value is significant."""
    return "*" * sum(p_value < size for size in (0.1, 0.05, 0.01))


def p_phrase(value: float) -> str:
    """Format a p-value for a sentence, such as "p = 0.042"."""
    return "p < 0.001" if value < 0.001 else f"p = {probability(value)}"


def whole_number(value: float) -> str:
    """Format a count with thousands separators, and NaN as a blank."""
    return "" if math.isnan(value) else f"{value:,.0f}"


def percent(share: float) -> str:
    """Format a share as a percentage, such as "95%"."""
    return f"{100 * share:.6g}%"

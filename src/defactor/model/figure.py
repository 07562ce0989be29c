"""What an estimator declares of a figure of its own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Figure:
    """One figure of a model."""

    name: str
    caption: str
    reads: tuple[str, ...]
    draw: Callable[..., Any]

"""How an estimator declares a figure of its own."""

import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from defactor.errors import DefactorError, listing

# The artifacts that a figure can read. Only some models have the last two.
READABLE = (
    "design",
    "demeaned",
    "counts",
    "estimate",
    "corrected",
    "tests",
    "calibration",
    "pretests",
)
# The figures that the report draws for any model to which they apply, and what they read. They
# take those artifacts together, as `model`, and look for a variable in whichever stage stored it.
COMMON_FIGURES = (
    "event",
    "calibration",
    "responses",
    "unit_slopes",
    "scree",
    "slopes_by_count",
    "factors",
    "correction",
    "coverage",
)
COMMON_READS = ("design", "counts", "estimate", "corrected", "calibration")
# Windows keeps some names for devices, whatever the extension.
_FILE_NAME = re.compile(r"(?!(?:con|prn|aux|nul|com\d|lpt\d)$)[a-z][a-z0-9_]{0,63}")


@dataclass(frozen=True)
class Figure:
    """One figure of a model, which a run saves and shows in the report, and `Result.plot` draws.

    Parameters
    ----------
    name : str
        The name of its files and the argument of `Result.plot`, in lower-case letters, digits and
        underscores.
    caption : str
        The sentence under the figure in the report.
    draw : callable
        Returns a matplotlib figure, usually from `defactor.plotting.canvas.panels`, or None if the
        figure does not apply to this fit. As in a stage function, its positional parameters name
        what it reads: `traits`, or the artifacts `design`, `demeaned`, `counts`, `estimate`,
        `corrected`, `tests`, `calibration` and `pretests`. It is not called for a model that lacks
        one of them. A keyword-only parameter receives the value that the stages used for the
        option of that name, or else keeps its default.

    Examples
    --------
    >>> from defactor.artifact import values_of
    >>> from defactor.plotting.canvas import BLUE, panels
    >>> def draw_residuals(estimate):
    ...     figure, (axes,) = panels([""], "period", "residual")
    ...     axes.plot(values_of(estimate, "residuals").T, color=BLUE, linewidth=0.4)
    ...     return figure
    >>> Figure("residuals", "Each unit's residuals.", draw_residuals).reads
    ('estimate',)
    """

    name: str
    caption: str
    draw: Callable[..., Any]

    def __post_init__(self) -> None:
        if not _FILE_NAME.fullmatch(self.name):
            raise DefactorError(
                f"The figure name {self.name!r} cannot be a file name on every system. Use a short "
                "word in lower-case letters, digits and underscores."
            )
        allowed = [*READABLE, "traits"]
        if self.name in COMMON_FIGURES:
            allowed.append("model")
        if unknown := [name for name in self.inputs if name not in allowed]:
            raise DefactorError(
                f"The figure '{self.name}' takes {listing(unknown)}, which is no artifact. Name "
                f"its positional parameters from: {listing(allowed, 20)}."
            )
        if required := [p.name for p in self._parameters(keyword=True) if p.default is p.empty]:
            raise DefactorError(
                f"The figure '{self.name}' takes the option {listing(required)} without a default. "
                "Give it one."
            )

    @property
    def inputs(self) -> list[str]:
        """The names of the positional parameters of `draw`."""
        return [parameter.name for parameter in self._parameters(keyword=False)]

    @property
    def options(self) -> list[str]:
        """The names of the keyword-only parameters of `draw`."""
        return [parameter.name for parameter in self._parameters(keyword=True)]

    @property
    def reads(self) -> tuple[str, ...]:
        """The artifacts that must be loaded to draw it, and that its cache key covers."""
        if self.options:  # any stage may have stored an option's value
            return READABLE
        named = set(self.inputs)
        if "design" in named:
            named.add("demeaned")  # which may have dropped some of the design's terms
        if "model" in named:
            named.update(COMMON_READS)
        return tuple(role for role in READABLE if role in named)

    def _parameters(self, *, keyword: bool) -> list[inspect.Parameter]:
        parameters = inspect.signature(self.draw).parameters.values()
        return [each for each in parameters if (each.kind is each.KEYWORD_ONLY) == keyword]


def require_distinct_names(figures: Sequence[Figure]) -> None:
    """Refuse an estimator's figures if one would overwrite the files of another figure."""
    taken = {"coefficients", *COMMON_FIGURES} - {"event"}  # its own event plot replaces ours
    for figure in figures:
        if figure.name in taken:
            raise DefactorError(
                f"The estimator declares a figure '{figure.name}', but another figure has that "
                "name. Rename it."
            )
        taken.add(figure.name)

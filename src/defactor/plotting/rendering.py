"""The matplotlib settings that all figures share, and their rendering to repeatable bytes."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

_STYLE = {
    "font.size": 9.5,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "legend.frameon": False,
    "lines.markersize": 4.5,
    "text.hinting": "none",
    "svg.fonttype": "none",
    "svg.hashsalt": "defactor",
    "pdf.fonttype": 3,
}
_METADATA = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}, "png": None}
_LOCK = threading.RLock()  # matplotlib's settings are global


class Plot(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_svg_(self) -> str:
        return render(self, "svg").decode()


@contextmanager
def styled() -> Iterator[None]:
    """Use our matplotlib settings in the block, so that the same results give the same files."""
    with _LOCK:
        if matplotlib.rcParams["svg.hashsalt"] == _STYLE["svg.hashsalt"]:  # in force already
            yield
            return
        defaults: Any = {k: v for k, v in matplotlib.rcParamsDefault.items() if k != "backend"}
        with matplotlib.rc_context(defaults | _STYLE):
            yield


def render(figure: Figure, kind: str) -> bytes:
    """Return the figure as the content of an "svg", "pdf" or "png" file."""
    # An SVG keeps its text, so a browser shows scripts that matplotlib's own font lacks.
    warnings.filterwarnings("ignore", message=r"Glyph \d+ .* missing from")
    buffer = io.BytesIO()
    with styled():
        figure.savefig(buffer, format=kind, metadata=_METADATA[kind], dpi=150)
    return buffer.getvalue()

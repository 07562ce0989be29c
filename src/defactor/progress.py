"""Reports a long task's progress as a bar on a terminal, and as an occasional line in a log."""

import shutil
import sys
from collections.abc import Callable
from time import monotonic
from typing import Self

SECONDS_BETWEEN_LINES = 5
SECONDS_BETWEEN_FRAMES = 0.5
BAR_WIDTH = 12
CLEAR_LINE = "\r\x1b[K"


class Throttle:
    """Tells a task when it is time to print another line of progress.

    The clock starts when the throttle is made, so a quick task prints nothing.
    """

    def __init__(self, seconds: float | None = None) -> None:
        self._seconds = SECONDS_BETWEEN_LINES if seconds is None else seconds
        self._last_line = monotonic()

    def is_due(self) -> bool:
        """Return whether a line is due. If it is, the wait for the next one starts now."""
        now = monotonic()
        if now - self._last_line < self._seconds:
            return False
        self._last_line = now
        return True


class Progress:
    """Where a stage reports its progress. Call it with a line to print.

    On a terminal, `draw` shows a text in place of the one before, and an empty text clears it.
    """

    def __init__(
        self, say: Callable[[str], None], draw: Callable[[str], None] | None = None
    ) -> None:
        self.say, self.draw = say, draw

    def __call__(self, line: str) -> None:
        self.say(line)

    def about(self, subject: str) -> "Progress":
        """Return the same, with `subject` at the start of every text."""
        draw = self.draw
        return Progress(
            lambda line: self.say(f"{subject}: {line}"),
            None if draw is None else lambda text: draw(text and f"{subject}: {text}"),
        )


SILENT = Progress(lambda line: None)


def on_stderr() -> Progress:
    """Return the `Progress` that writes to standard error."""
    stream = sys.stderr

    def draw(text: str) -> None:
        fitted = text[: shutil.get_terminal_size().columns - 1]  # a wrapped line cannot be cleared
        print(CLEAR_LINE + fitted, end="", file=stream, flush=True)

    on_terminal = stream is not None and stream.isatty()
    return Progress(
        lambda line: print(line, file=stream, flush=True), draw if on_terminal else None
    )


class Tally:
    """Counts a task's draws and shows them. Use it in a `with` block, whose end clears the bar."""

    def __init__(self, progress: Progress, doing: str, total: int) -> None:
        self._progress, self._doing, self._total = progress, doing, total
        self._done, self._drawn = 0, False
        self._throttle = Throttle(SECONDS_BETWEEN_FRAMES if progress.draw else None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._drawn and self._progress.draw:
            self._progress.draw("")

    def advance(self, draws: int) -> None:
        """Count this many more draws as done."""
        self._done += draws
        if not self._throttle.is_due():
            return
        count = f"{self._done:,} of {self._total:,} draws"
        if self._progress.draw is None:
            self._progress(f"{self._doing}: {count}")
            return
        bar = "#" * (BAR_WIDTH * self._done // self._total)
        self._progress.draw(f"[{bar:-<{BAR_WIDTH}}] {count}, {self._doing}")
        self._drawn = True

"""Limits how often a long task reports its progress, so that a log stays short."""

from time import monotonic

SECONDS_BETWEEN_LINES = 5


class Throttle:
    """Tells a task when it is time to print another line of progress.

    The clock starts when the throttle is made, so a quick task prints nothing.
    """

    def __init__(self) -> None:
        self._last_line = monotonic()

    def is_due(self) -> bool:
        """Return whether a line is due. If it is, the wait for the next one starts now."""
        now = monotonic()
        if now - self._last_line < SECONDS_BETWEEN_LINES:
            return False
        self._last_line = now
        return True

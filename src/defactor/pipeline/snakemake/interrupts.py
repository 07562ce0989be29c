"""Ctrl-C. Snakemake waits for its threads, which nothing can stop; so the process ends instead.

That is safe, because a run must survive being killed at any moment anyway.
"""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

MESSAGE = "Interrupted. Run the same command again to go on."
STATUS = 130
SHOW_CURSOR = "\x1b[?25h"  # a progress bar hides it


def end_process() -> NoReturn:
    with suppress(OSError):
        start = f"{SHOW_CURSOR}\n" if os.isatty(2) else ""
        os.write(2, f"{start}{MESSAGE}\n".encode())
    os._exit(STATUS)


def unwind() -> NoReturn:
    """Python's own way, on which Snakemake cancels its cluster jobs."""
    raise KeyboardInterrupt


@contextmanager
def on_interrupt(action: Callable[[], object]) -> Iterator[None]:
    before = signal.getsignal(signal.SIGINT)
    in_main_thread = threading.current_thread() is threading.main_thread()
    if before in (signal.SIG_IGN, None) or not in_main_thread:
        yield
        return
    signal.signal(signal.SIGINT, lambda number, frame: action())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)

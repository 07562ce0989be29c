"""Handles Ctrl-C by ending the process.

Snakemake would wait for its threads, which nothing can stop. Ending at once is safe, because a run
must survive being killed at any moment anyway.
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
    """Tell the user how to resume, and exit at once without waiting for any thread."""
    with suppress(OSError):
        start = f"{SHOW_CURSOR}\n" if os.isatty(2) else ""
        os.write(2, f"{start}{MESSAGE}\n".encode())
    os._exit(STATUS)


def unwind() -> NoReturn:
    """Raise KeyboardInterrupt as usual, so that Snakemake cancels its cluster jobs."""
    raise KeyboardInterrupt


@contextmanager
def on_interrupt(action: Callable[[], object]) -> Iterator[None]:
    """Call `action` on Ctrl-C within the block, unless this thread cannot handle signals."""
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

"""Shows progress as a bar on a terminal, and as an occasional line in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from defactor.progress import Throttle

# Reports progress. Its arguments are a label for what just finished and the number of steps.
Advance = Callable[[str, int], None]


@contextmanager
def progress(total: int, noun: str, *, shown: bool = True) -> Iterator[Advance]:
    """Yield a function that reports progress towards `total`, unless `shown` is false."""
    stream = sys.stderr
    if shown and stream.isatty():
        with _bar(total, noun) as advance:
            yield advance
        return
    done, throttle = 0, Throttle()

    def log(label: str, steps: int) -> None:
        nonlocal done
        done += steps
        if shown and (throttle.is_due() or done == total):
            print(f"{done:,} of {total:,} {noun} ({label})", file=stream, flush=True)

    yield log


@contextmanager
def _bar(total: int, noun: str) -> Iterator[Advance]:
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        noun,
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.description}", markup=False),
    )
    console = Console(file=sys.stderr)
    with bars.Progress(
        *columns,
        console=console,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as bar:
        task = bar.add_task("", total=total)
        yield lambda label, steps: bar.update(task, advance=steps, description=label)

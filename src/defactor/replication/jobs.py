"""The functions that the replication's Snakemake rules call."""

import json
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from defactor.errors import DefactorError
from defactor.pipeline.files import write_bytes
from defactor.pipeline.snakemake.launcher import CALLER, setting
from defactor.pipeline.threads import force_one_thread
from defactor.replication.cells import Selection
from defactor.replication.schedule import Schedule, shard_length
from defactor.replication.shards import run_shard
from defactor.replication.summary import by_table

QUICK_REPLICATIONS = 200
REPLICATIONS = 500


@dataclass
class Replication:
    """A running replication: its schedule, its worker processes and the errors that it has met."""

    schedule: Schedule
    workers: Executor | None = None  # None in a cluster job, which is a process of its own
    on_done: Callable[[str, int], None] = lambda label, count: None
    errors: list[str] = field(default_factory=list)

    def shard(self, wildcards: Any, output: str) -> None:
        """Compute one shard, in a worker process if there are any."""
        numbers = int(wildcards.seed), int(wildcards.start), int(wildcards.stop)
        task = (wildcards.experiment, *numbers, Path(output).absolute())
        if self.workers is None:
            force_one_thread()
            run_shard(*task)
        else:
            if sys.platform != "win32":
                # A worker that this thread starts inherits the mask, and leaves Ctrl-C to us.
                signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            self._noting_errors(self.workers.submit(run_shard, *task).result)
        self.on_done(wildcards.experiment, shard_length(Path(output)))

    def summarise(self, paper: str, output: str) -> None:
        """Write the table of one paper's cells."""
        self._noting_errors(lambda: self.schedule.summarise(paper, Path(output)))

    def compare(self, summaries: Iterable[str], table: str, page: str) -> None:
        """Join the papers' tables, and write them as one CSV file and one HTML page."""
        from defactor.report.html.replication import replication_page

        cells = pd.concat(map(read_cells, summaries), ignore_index=True)
        write_bytes(Path(table), cells.to_csv(index=False, lineterminator="\n").encode())
        write_bytes(Path(page), replication_page(cells, by_table(cells)).encode())

    def _noting_errors(self, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception as error:
            self.errors.append(str(error) if isinstance(error, DefactorError) else repr(error))
            raise


def attach(config: dict[str, Any]) -> Replication:
    """Return the replication that launched Snakemake, or rebuild it from the config in a job."""
    return CALLER.get() or Replication(schedule_of(json.loads(setting(config["request"]))))


def schedule_of(request: dict[str, Any]) -> Schedule:
    """Return the schedule for the arguments of `defactor replicate`."""
    lists = (
        [w for words in request[key] or [] for w in words.split(",")]
        for key in ("paper", "table", "sizes")
    )
    papers, tables, sizes = lists
    selection = Selection(papers, tables, sizes, request["smallest"], request["quick"])
    count = request["reps"] or (QUICK_REPLICATIONS if request["quick"] else REPLICATIONS)
    if count < 2 or not 0 <= request["seed"] < 2**63:
        raise DefactorError("`--reps` must be 2 or more, and `--seed` 0 or more.")
    return Schedule(selection, count, request["shard_size"], request["seed"])


def read_cells(path: str | Path) -> pd.DataFrame:
    """Read a table of cells that a replication wrote."""
    return pd.read_csv(path, dtype={"table": str, "note": str}).fillna({"note": ""})


def end_with_parent() -> None:
    """Make this worker exit when its parent does, so that a killed run leaves no process."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()

"""Implements `defactor replicate`, which reruns the papers' Monte Carlo experiments."""

import json
import multiprocessing
import sys
import threading
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from defactor.cli.progress import progress
from defactor.errors import DefactorError
from defactor.pipeline.locks import only_run_in
from defactor.pipeline.snakemake.interrupts import on_interrupt
from defactor.pipeline.snakemake.launcher import launch
from defactor.replication.jobs import Replication, end_with_parent, read_cells, schedule_of
from defactor.replication.schedule import FOLDER, shard_length
from defactor.replication.summary import by_table

MOST_ON_WINDOWS = 61  # processes in one pool


def replicate(cores: int, snakemake: list[str], **request: Any) -> int:
    """Run the missing replications and print the comparison. Return the exit status."""
    from defactor.report.html.replication import tables_overview, verdict
    from defactor.report.text.summary import render

    schedule = schedule_of(request)
    schedule.cells  # noqa: B018 - refuses a bad selection before anything is touched
    with only_run_in(Path.cwd(), "replicate"):
        due = [path for paths in schedule.shards.values() for path in paths if not path.exists()]
        # Summaries take only seconds to remake, and old ones may answer a different request.
        if not {"-n", "--dry-run", "--dryrun"} & set(snakemake):
            summaries = (f"summaries/{paper}.csv" for paper in schedule.papers)
            for name in ("cells.csv", "report.html", *summaries):
                (FOLDER / name).unlink(missing_ok=True)
        # The workers are reused from shard to shard, and inherit the limit of one BLAS thread.
        cores = min(cores, MOST_ON_WINDOWS) if sys.platform == "win32" else cores
        workers = ProcessPoolExecutor(cores, multiprocessing.get_context("spawn"), end_with_parent)
        interrupted = threading.Event()

        def stop() -> None:
            interrupted.set()
            for worker in multiprocessing.active_children():
                worker.kill()
            raise KeyboardInterrupt

        total = sum(map(shard_length, due))
        try:
            with progress(total, "replications") as advance, on_interrupt(stop):
                job = Replication(schedule, workers, advance)
                settings = {"request": json.dumps(request)}
                succeeded, output = launch(
                    "workflow/replicate.smk", job, Path.cwd(), cores, settings, snakemake
                )
        finally:
            workers.shutdown(cancel_futures=True)
    if interrupted.is_set():  # Snakemake swallowed the original KeyboardInterrupt
        raise KeyboardInterrupt
    if not succeeded:
        reason = job.errors[0] if job.errors else "\n".join(output.splitlines()[-5:])
        raise DefactorError(f"The replication stopped; finished shards are kept. {reason}")
    if (FOLDER / "cells.csv").exists():
        cells = read_cells(FOLDER / "cells.csv")
        print(f"{render(tables_overview(by_table(cells)))}\n\n{verdict(cells)}")
        print(f"Ran {total:,} new replications. See cells.csv and report.html in {FOLDER}")
    return 0

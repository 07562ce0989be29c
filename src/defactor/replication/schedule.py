"""Decide which shards a request needs, reusing those that are finished."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from defactor.errors import DefactorError
from defactor.pipeline.cache.code import Sources
from defactor.pipeline.files import write_bytes
from defactor.replication.cells import Selection, select
from defactor.replication.experiments import Experiment, experiment_of
from defactor.replication.shards import code_key, load_shard
from defactor.replication.summary import Draws, summarise

FOLDER = Path("results/replication")


@dataclass
class Schedule:
    """The experiments and shards that give `replications` replications of the selected cells."""

    selection: Selection
    replications: int
    shard_size: int
    seed: int

    @cached_property
    def cells(self) -> pd.DataFrame:
        return select(self.selection)

    @cached_property
    def papers(self) -> dict[str, list[Experiment]]:
        """The experiments that each paper's selected cells need."""
        return {
            str(paper): sorted({experiment_of(cell)[0] for cell in rows.itertuples()})
            for paper, rows in self.cells.groupby("paper", sort=False)
        }

    @cached_property
    def shards(self) -> dict[Experiment, list[Path]]:
        """The paths of each experiment's shards."""
        experiments = sorted({experiment for each in self.papers.values() for experiment in each})
        return {experiment: self._tile(experiment) for experiment in experiments}

    def shards_of(self, paper: str) -> list[str]:
        """Return the paths of all the shards that one paper needs."""
        return [str(path) for experiment in self.papers[paper] for path in self.shards[experiment]]

    def summarise(self, paper: str, output: Path) -> None:
        """Write one paper's cells as CSV. A damaged shard is deleted, for a rerun to remake."""
        draws = {}
        for experiment in self.papers[paper]:
            shards = {path: load_shard(path) for path in self.shards[experiment]}
            if damaged := [path for path, shard in shards.items() if shard is None]:
                for path in damaged:
                    path.unlink(missing_ok=True)
                raise DefactorError(f"{damaged[0]} was damaged and has been removed. Run again.")
            draws[experiment] = Draws(
                (s for s in shards.values() if s is not None), self.replications
            )
        table = summarise(self.cells[self.cells["paper"] == paper], draws)
        write_bytes(output, table.to_csv(index=False, lineterminator="\n").encode())

    @cached_property
    def sources(self) -> Sources:
        return Sources()

    def _tile(self, experiment: Experiment) -> list[Path]:
        """Return shards that cover all the replications, using finished ones where they exist."""
        folder = (
            FOLDER
            / "shards"
            / f"seed{self.seed}"
            / code_key(experiment, self.sources)
            / experiment.name
        )
        names = (re.fullmatch(r"(\d+)-(\d+)\.nc", path.name) for path in folder.glob("*.nc"))
        finished = dict(sorted((int(name[1]), int(name[2])) for name in names if name))
        paths, start = [], 0
        while start < self.replications:
            later = [first for first in finished if first > start]
            stop = finished.get(start) or min(start + self.shard_size, self.replications, *later)
            paths.append(folder / f"{start}-{stop}.nc")
            start = stop
        return paths


def shard_length(path: Path) -> int:
    """Return the number of replications in a shard, from its file name."""
    start, stop = path.stem.split("-")
    return int(stop) - int(start)

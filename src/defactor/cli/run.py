"""Implements `defactor run`. It imports the pipeline only if there may be something to do."""

from pathlib import Path

from defactor.cli.verdict import UP_TO_DATE, print_verdict
from defactor.pipeline.cache.up_to_date import UpToDateCache


def run(config: Path, cores: int, snakemake: list[str]) -> int:
    """Bring the study up to date, and return the exit status.

    `snakemake` holds any arguments that the user passed on to Snakemake.
    """
    up_to_date = UpToDateCache(config)
    if not snakemake and (recalled := up_to_date.recall()):
        print_verdict(*recalled, UP_TO_DATE)
        return 0
    from defactor.cli.update import update

    return update(config, cores, snakemake, up_to_date)

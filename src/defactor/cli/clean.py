"""Implements `defactor clean`, which deletes superseded results."""

from pathlib import Path

from defactor.errors import DefactorError, counted
from defactor.pipeline.cache.archiver import KEPT
from defactor.pipeline.cache.store import Store
from defactor.pipeline.files import shown_path
from defactor.pipeline.locks import only_run_in


def clean(config: Path) -> int:
    """Empty the store of superseded results, and return the exit status.

    The store serves every config in the folder, so this config need not be valid.
    """
    root = config.absolute().parent
    if not config.is_file():
        raise DefactorError(f"There is no config file '{config}'. Name the study's config.")
    with only_run_in(root):
        count, size = Store(root).clear()
    print(f"Deleted {counted(count, 'superseded result')}, {size / 1e6:,.1f} MB.")
    if (root / KEPT).is_dir():
        print(f"{shown_path(root / KEPT)} stays: nothing can make it again. It is yours to delete.")
    return 0

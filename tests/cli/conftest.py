"""The commands are tested on the same small study as the pipeline."""

from pipeline.conftest import finished, quick, quicken, study

__all__ = ["finished", "quick", "quicken", "study"]

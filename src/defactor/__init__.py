"""Panel regressions with interactive fixed effects."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from defactor.errors import DefactorError, DefactorWarning

if TYPE_CHECKING:
    from defactor.api import Result, compare, fit, load, pretests, projections

__all__ = [
    "DefactorError",
    "DefactorWarning",
    "Result",
    "compare",
    "fit",
    "load",
    "pretests",
    "projections",
    "snakefile",
]
__version__ = "0.4.0"


def snakefile() -> Path:
    """Return the path of the installed Snakefile.

    Returns
    -------
    pathlib.Path
        The file to name under `module` or `include` in a Snakemake workflow of your own.
    """
    return Path(import_module("defactor.pipeline.snakemake.launcher").bundled("Snakefile"))


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line can set its thread limits before numpy loads.
    if name in __all__:
        return getattr(import_module("defactor.api"), name)
    raise AttributeError(f"module 'defactor' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

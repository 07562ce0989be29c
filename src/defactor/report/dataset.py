"""Merge the artifacts of a model's stages into the one Dataset that `Result.dataset` returns."""

import xarray as xr

from defactor.artifact import Artifact, annotate
from defactor.report.fitted import Fitted
from defactor.stages.stage import RESULT_ROLES


def merged_dataset(model: Fitted) -> xr.Dataset:
    """Return a copy of every result variable, on the units, periods and rows of the estimate.

    A variable of a later stage replaces an earlier one of the same name. `Dataset.assign` would do
    the same, but it aligns each variable separately, which takes as long as a small fit.
    """
    variables: dict[str, xr.Variable] = {}
    labels = {str(name): variable for name, variable in model["estimate"].coords.variables.items()}
    for role in (role for role in RESULT_ROLES if role in model.artifacts):
        stage = _reindexed(model[role], labels)
        added = {str(name): stage.variables[name] for name in stage.data_vars}
        variables |= added
        for name, variable in stage.coords.variables.items():
            if any(set(variable.dims) <= set(each.dims) for each in added.values()):
                labels[str(name)] = variable
    merged = Artifact(variables, labels, {"outcome": model.outcome})
    annotate(merged, warnings=model.warnings(), notes=model.notes())
    return merged.to_dataset().copy(deep=True)


def _reindexed(stage: xr.Dataset, labels: dict[str, xr.Variable]) -> xr.Dataset:
    """Return the stage's Dataset on these labels, along each dimension where its own differ."""
    differing = {
        dim: labels[str(dim)].values
        for dim in stage.xindexes
        if dim in labels and not labels[str(dim)].equals(stage.variables[dim])
    }
    return stage.reindex(differing) if differing else stage

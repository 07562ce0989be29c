"""The bootstrap of an estimator that has none of its own: its stages, rerun on drawn units."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from defactor.artifact import Artifact, Artifacts, text, values_of
from defactor.errors import DefactorError
from defactor.inference.clusters import Clusters
from defactor.inference.scores import Corrected
from defactor.model.sample import Sample, locate
from defactor.stages import demean, estimate, factors
from defactor.stages.call import Request
from defactor.stages.stage import run_in_turn
from defactor.typedefs import Array


def refits(
    artifacts: Artifacts,
    request: Request,
    clusters: Clusters,
    sample: Sample,
    draws: int,
    seed: int,
    rows: Callable[[Artifacts, Corrected], Array] = lambda artifacts, final: final.slopes,
) -> Iterator[Array | None]:
    """Yield the final slopes of each bootstrap draw, or None for a draw that fails.

    Averages and factors are estimated anew in each draw, but their number is held fixed. `rows` may
    take other estimates from a draw than its slopes.
    """
    held = replace(request, given={**request.given, **held_counts(request, artifacts["counts"])})
    stages = [stage.plan(held) for stage in (demean, factors, estimate)]
    correct = held.bind(request.estimator.correct)
    design = artifacts["design"]
    units = locate(sample.units, values_of(design, "unit"))
    groups = np.arange(len(units)) if clusters.groups is None else clusters.groups
    members = np.split(units[np.argsort(groups, kind="stable")], np.bincount(groups).cumsum()[:-1])
    # Under `average_over: all`, the units outside the sample stay in every draw's averages.
    outside = np.setdiff1d(np.arange(design.sizes["unit"]), units)
    fixed = outside if request.given.get("average_over") == "all" else outside[:0]
    rng, reported = np.random.default_rng(seed), values_of(artifacts["estimate"], "term")
    for _ in range(draws):
        drawn = np.concatenate([members[g] for g in rng.integers(len(members), size=len(members))])
        found = {"design": _relabelled(design.isel(unit=np.append(drawn, fixed)))}
        try:
            run_in_turn(stages, found)
            final = correct({**found, "traits": request.estimator.traits})
            estimates = rows(found, final)
        except (DefactorError, np.linalg.LinAlgError):
            yield None
        else:
            # A draw may lack a row, as it does if none of its units has a level of a category.
            complete = np.array_equal(values_of(final.details, "term"), reported)
            yield estimates if complete else None


def _relabelled(design: Artifact) -> Artifact:
    """Give the drawn units new labels, so that a unit that is drawn twice counts as two."""
    units = xr.Variable("unit", text(range(design.sizes["unit"])), {"description": "drawn unit"})
    return Artifact(design.data_vars, {**design.coords, "unit": units}, design.attrs)


def held_counts(request: Request, counts: Artifact) -> Mapping[str, Any]:
    """Return the options that hold the fit's number of factors or lags fixed."""
    if request.estimator.hold:
        return request.estimator.hold(counts, request.given)
    if request.estimator.traits.removes != "factors" and not request.estimator.traits.by_quantile:
        return {}
    return {"factors": int(values_of(counts, "n_factors")), "max_factors": None}

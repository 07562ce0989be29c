"""Run a range of one experiment's replications, and store the results of each."""

import hashlib
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import chdtrc

from defactor import netcdf
from defactor.artifact import Artifact, make_artifact, text, values_of
from defactor.errors import DefactorError
from defactor.ingest.reader import read_panel
from defactor.options import FitOptions, validate
from defactor.pipeline.cache import artifacts
from defactor.pipeline.cache.code import Sources
from defactor.pipeline.cache.records import FORMAT_VERSION, canonical
from defactor.pipeline.files import checksum, replacing
from defactor.progress import SILENT
from defactor.replication.experiments import Experiment
from defactor.replication.setup import Setup
from defactor.stages.chain import plan_stages
from defactor.stages.stage import STAGES, Stage


def _stages(experiment: Experiment) -> dict[str, list[Stage]]:
    """Return the stages that each of the experiment's models needs."""

    def plan(options: dict[str, Any]) -> list[Stage]:
        checked = validate(FitOptions, {"tests": [], **options})
        stages = plan_stages(checked.model_dump(mode="json", exclude_none=True))
        if not experiment.setup().fits:
            return stages[:1]
        if experiment.family == "pool":  # its tests need no curves
            stages = [stage for stage in stages if stage.name not in ("estimate", "correct")]
        return [stage for stage in stages if stage.name != "test" or stage.parts]

    return {name: plan(options) for name, options in experiment.setup().models.items()}


def code_key(experiment: Experiment, sources: Sources) -> str:
    """Return a checksum of the experiment's code and data, so that no stale shard is reused."""
    stages = [stage for chain in _stages(experiment).values() for stage in chain]
    modules = [module for stage in stages for module in stage.modules]
    found = sources.checksums([__name__, *modules])
    found |= {path.name: checksum(path) or "" for path in experiment.setup().data}
    return hashlib.sha256(canonical(found).encode()).hexdigest()[:12]


def run_shard(name: str, seed: int, start: int, stop: int, path: Path) -> None:
    """Run the replications from `start` up to `stop` of the named experiment, and write them."""
    experiment = Experiment.named(name)
    setup = experiment.setup()
    chains = _stages(experiment)
    rows = [_replicate(experiment, setup, chains, seed, index) for index in range(start, stop)]
    quantities = sorted({quantity for values, _ in rows for quantity in values})
    values = [[row.get(quantity, np.nan) for quantity in quantities] for row, _ in rows]
    shard = make_artifact(
        coords={
            "replication": ("replication", np.arange(start, stop), "index of the replication"),
            "quantity": ("quantity", text(quantities), "model, parameter and what is recorded"),
            "model": ("model", text(setup.models), "model"),
        },
        value=("replication quantity", values, "NaN where the fit failed"),
        failure=(
            "replication model",
            [[failures.get(model, "") for model in setup.models] for _, failures in rows],
            "why the fit failed; empty if it did not",
        ),
    )
    shard.attrs |= {"format_version": FORMAT_VERSION, "experiment": name, "seed": seed}
    with replacing(path) as temporary:
        netcdf.write(shard, temporary)


def load_shard(path: Path) -> Artifact | None:
    """Return a stored shard, or None if the file is damaged."""
    try:
        return artifacts.load(path)
    except DefactorError:
        return None


def _replicate(
    experiment: Experiment, setup: Setup, chains: dict[str, list[Stage]], seed: int, index: int
) -> tuple[dict[str, float], dict[str, str]]:
    """Fit every model to one draw, and return the recorded numbers and any failures."""
    # Nothing else enters the seed, so shards and cores cannot change a result.
    entropy = [seed, zlib.crc32(experiment.panel_name.encode()), index]
    try:
        panel = read_panel([setup.draw(seed=entropy)], {})
    except DefactorError as error:  # the real panel's file is missing
        return {}, dict.fromkeys(chains, str(error))
    bootstrap_seed = int(np.random.SeedSequence([*entropy, 1]).generate_state(1)[0])
    done: dict[str, Artifact] = {}
    values: dict[str, float] = {}
    failures = {}
    for model, stages in chains.items():
        found, key = {"panel": panel}, ""
        try:
            for stage in stages:
                key += canonical([stage.modules, stage.options])
                if key not in done:  # models that agree so far share the stage
                    done[key] = stage.reseeded(bootstrap_seed).run(found, SILENT)
                found[STAGES[stage.name][0]] = done[key]
            read = setup.record(found, bootstrap_seed) if setup.record else _read(found, setup)
        except DefactorError as error:
            failures[model] = str(error)
            continue
        values |= {f"{model}:{name}": float(value) for name, value in read.items()}
    return values, failures


def _read(found: dict[str, Artifact], setup: Setup) -> dict[str, float]:
    """Return the default record of a fit: estimation errors, standard errors and p-values."""
    values = {}
    if "n_sieve_terms" in found["counts"]:
        values["J"] = float(values_of(found["counts"], "n_sieve_terms"))
    if (result := found.get("corrected")) is not None:
        terms = values_of(result, "term").tolist()
        slopes, errors, highs = (
            result.variables[name].values.reshape(-1, len(terms))[0]
            for name in ("estimate", "std_error", "conf_high")
        )
        critical = (highs - slopes) / errors
        if "std_error_uncorrected" in result and not setup.own_errors:
            errors = values_of(result, "std_error_uncorrected")
        for parameter, (term, truth) in setup.truth.items():
            j = terms.index(term)
            read = {"error": slopes[j] - truth, "se": errors[j], "critical": critical[j]}
            values |= {f"{parameter}:{name}": float(value) for name, value in read.items()}
    if (tests := found.get("tests")) is not None:
        p_values = dict(
            zip(values_of(tests, "test_variant"), values_of(tests, "test_p_value"), strict=True)
        )
        values |= {"p": p_values[""], "p_normal": p_values.get("normal", np.nan)}
        if "at the iv2s slopes" in p_values:  # the paper refers this variant to chi-square
            values["p"] = chdtrc(
                values_of(tests, "test_df")[1], values_of(tests, "test_statistic")[1]
            )
    return values

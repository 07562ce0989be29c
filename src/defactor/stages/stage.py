"""One stage of one model: the stage's own function, and the parts that it calls."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from defactor.artifact import Artifact, Artifacts
from defactor.errors import DefactorError
from defactor.model.sample import on_terms
from defactor.progress import Progress, on_stderr
from defactor.stages.advice import runnable
from defactor.stages.call import Call, Request, SignatureError, label_of

# Each stage, the name under which later stages take its result, and its file.
STAGES = {
    "design": ("design", "design.nc"),
    "demean": ("demeaned", "demeaned.nc"),
    "factors": ("counts", "factors.nc"),
    "estimate": ("estimate", "estimate.nc"),
    "correct": ("corrected", "corrected.nc"),
    "test": ("tests", "tests.nc"),
    "calibrate": ("calibration", "calibration.nc"),
    "pretests": ("pretests", "pretests.nc"),
}
ROLES = ("panel", *(role for role, _ in STAGES.values()))
# The artifacts that belong to one model, and those of them that hold its results.
MODEL_ROLES = tuple(role for role in ROLES if role != "panel")
RESULT_ROLES = tuple(role for role in MODEL_ROLES if role not in ("design", "demeaned"))
# What every function of a stage may name as a positional parameter, besides earlier artifacts.
CONTEXT = ("artifacts", "request", "runnable", "progress", "settings", "traits", "parts")
# What each stage's own function passes on to its parts.
PASSED_ON = {
    "design": ("builder", "sample"),
    "correct": ("sample", "scores", "result", "final", "variance", "clusters_of"),
    "test": (
        "builder",
        "sample",
        "variables",
        "shared",
    ),
    "pretests": ("builder", "sample", "series", "outcome", "shared"),
}


@dataclass(frozen=True)
class Stage:
    """One stage of one model, with its functions bound to the model's options.

    `main` is the stage's own function. It calls the `parts`, which come from the estimator, the
    variance or the tests.
    """

    name: str
    request: Request
    main: Call
    parts: dict[str, Call] = field(default_factory=dict)
    # Further options in force, which chose the parts.
    settings: dict[str, Any] = field(default_factory=dict)
    also_reads: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        """Check the signatures now, so that a mistake in one does not surface in mid-fit."""
        earlier = ("panel",) if self.name == "pretests" else ROLES[: ROLES.index(self.role)]
        first_reader: dict[str, Call] = {}
        for call in self.calls:
            call.require_inputs((*earlier, *CONTEXT, *PASSED_ON.get(self.name, ())))
            for option, value in call.options.items():
                other = first_reader.setdefault(option, call)
                if other.options[option] != value:
                    raise SignatureError(
                        f"{label_of(other.function)} and {label_of(call.function)} have different "
                        f"defaults for `{option}`, but the {self.name} stage's cache key holds one "
                        "value for it. Give both the same default, or set it in the estimator's "
                        "`defaults`."
                    )

    @property
    def role(self) -> str:
        """The name under which later stages take this stage's result."""
        return STAGES[self.name][0]

    @property
    def calls(self) -> list[Call]:
        """The stage's own function, and then its parts."""
        return [self.main, *self.parts.values()]

    @property
    def options(self) -> dict[str, Any]:
        """Every option that the stage reads. Together they enter its cache key."""
        read = {key: value for call in self.calls for key, value in call.options.items()}
        return self.settings | read

    @property
    def reads(self) -> set[str]:
        """The artifacts that any of its functions names."""
        named = {name for call in self.calls for name in call.inputs}
        named.update(self.also_reads)
        if "runnable" in named:
            named.add("design")
        if "design" in named and self.name != "demean":
            named.add("demeaned")  # which may have dropped some of its terms
        return named.intersection(ROLES)

    @property
    def inputs(self) -> list[str]:
        """The artifacts that it reads, and that of the stage before, which keeps a chain."""
        before = "panel" if self.name == "pretests" else ROLES[list(STAGES).index(self.name)]
        return sorted({*self.reads, before})

    @property
    def modules(self) -> list[str]:
        """The modules whose code it runs, with the estimator's own if it depends on that."""
        modules = [call.function.__module__ for call in self.calls]
        if "estimator" in self.settings:
            modules.append(f"defactor.estimators.{self.request.name}")
        return modules

    def reseeded(self, seed: int) -> "Stage":
        """Return the same stage with another `seed`."""

        def changed(call: Call) -> Call:
            own = {"seed": seed} if "seed" in call.options else {}
            return replace(call, options=call.options | own)

        parts = {name: changed(call) for name, call in self.parts.items()}
        return replace(self, main=changed(self.main), parts=parts)

    def run(self, artifacts: Artifacts, progress: Progress | None = None) -> Artifact:
        """Compute the artifact from the earlier ones. A long stage reports to `progress`."""
        if {"design", "demeaned"} <= artifacts.keys() and self.name not in ("demean", "calibrate"):
            artifacts = {
                **artifacts,
                "design": on_terms(artifacts["design"], artifacts["demeaned"]),
            }
        available = {
            **artifacts,
            "artifacts": artifacts,
            "request": self.request,
            "progress": progress or on_stderr(),
            "traits": self.request.estimator.traits,
            "settings": self.settings,
            "runnable": lambda *names: runnable(names, artifacts["design"]),
        }
        parts = {name: partial(call, available) for name, call in self.parts.items()}
        try:
            result: Artifact = self.main(available, parts=parts)
        except (np.linalg.LinAlgError, FloatingPointError) as error:
            raise DefactorError(
                f"The {self.name} stage met a matrix that is singular or too large to compute "
                f"with ({error}). Rescale extreme values, or use fewer terms or factors."
            ) from error
        return result


def run_in_turn(stages: Iterable[Stage], found: dict[str, Artifact]) -> dict[str, Artifact]:
    """Run the stages in order, add each result to `found` under its role, and return `found`."""
    for stage in stages:
        found[stage.role] = stage.run(found)
    return found

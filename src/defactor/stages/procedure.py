"""A model's whole procedure, from `demean` to `correct`, on her panel and on simulated ones."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from defactor.artifact import Artifact, Artifacts, extended, fields_of, values_of
from defactor.calibration.batched import Batch, shortcut
from defactor.calibration.draws import Draws
from defactor.calibration.worlds import World
from defactor.errors import DefactorError
from defactor.inference.clusters import Clusters, find_clusters
from defactor.inference.intervals import critical_value
from defactor.model.sample import Sample, on_terms, on_units, places
from defactor.model.weights import unit_shares
from defactor.numerics.projection import has_time_effects
from defactor.stages import correct, demean, estimate, factors
from defactor.stages.call import Call, Request
from defactor.stages.stage import Stage, run_in_turn
from defactor.typedefs import Array


@dataclass(frozen=True)
class Procedure:
    request: Request
    fit: Artifacts  # on her data

    @classmethod
    def fitted(cls, request: Request, start: Artifacts) -> "Procedure":
        """`start` has the design, and the panel if there are clusters."""
        return cls(request, run_in_turn(_planned(request), dict(start)))

    @property
    def terms(self) -> Array:
        return values_of(self.fit["estimate"], "term")

    @cached_property
    def clusters(self) -> Clusters:
        if "cluster" not in self.request.given:
            return Clusters()
        sample = Sample.of(self.fit["estimate"])
        return find_clusters(self.fit["panel"], sample, cluster=self.request.given["cluster"])

    def world(self, groups: Array, *, by_cell: bool) -> World:
        """Residuals with a sign for each cell are not rescaled."""
        leverage = np.zeros(()) if by_cell else self._leverage(groups)
        return World.of(self._unadjusted(), self.request.estimator.traits, groups, leverage)

    def on(self, batch: Batch, advance: Callable[[int], None]) -> Draws:
        if self._shortcut:
            with suppress(np.linalg.LinAlgError):  # the stages then find the draw at fault
                found = self._shortcut(batch)
                advance(len(batch.signs))
                return found
        draws = []
        for change in batch.changes:
            draws.append(self._rerun(batch.world, change))
            advance(1)
        return Draws.joined(draws)

    @cached_property
    def _stages(self) -> list[Stage]:
        return _planned(self.request)

    @cached_property
    def _redraw(self) -> Call | None:
        own = self.request.estimator.redraw
        return own and self.request.bind(own)

    @cached_property
    def _shortcut(self) -> Callable[[Batch], Draws] | None:
        options: dict[str, Any] = {k: v for stage in self._stages for k, v in stage.options.items()}
        return shortcut(self.request.name, options, self.fit, self.clusters)

    def _unadjusted(self) -> Artifacts:
        """Recursive adjustment leaves the earlier errors' mean in a residual, so not its data."""
        if self.request.given.get("bias") != "recursive":
            return self.fit
        given = {"averages": "all", **self.request.given, "bias": "none"}
        plain = run_in_turn(_planned(replace(self.request, given=given))[:2], dict(self.fit))
        periods = places(plain["demeaned"], self.fit["estimate"])[1]
        return {**self.fit, **{r: plain[r].isel(time=periods) for r in ("demeaned", "counts")}}

    def _rerun(self, world: World, change: Array) -> Draws:
        found = {role: self.fit[role] for role in ("panel",) if role in self.fit}
        found["design"] = extended(
            world.design_after(change), **fields_of(self.fit["design"], ["sample"])
        )
        try:
            result = self._refit(found, world)
        except (DefactorError, np.linalg.LinAlgError) as error:
            return Draws.failure(len(self.terms), str(error))
        if not np.array_equal(values_of(result, "term"), self.terms):
            return Draws.failure(len(self.terms), "The draw lost a term.")
        return Draws.of(
            values_of(result, "estimate")[None],
            values_of(result, "std_error")[None],
            critical_value(*(float(values_of(result, name)) for name in ("level", "df"))),
            int(values_of(found["counts"], "n_factors")),
        )

    def _refit(self, found: dict[str, Artifact], world: World) -> Artifact:
        if self._redraw is None:
            return run_in_turn(self._stages, found)["corrected"]
        first, *_, last = self._stages
        start = world.truth[np.isin(world.terms, self.terms)]
        found["counts"], found["estimate"] = self._redraw(run_in_turn([first], found), start=start)
        return last.run(found)

    def _leverage(self, groups: Array) -> Array:
        """That of cr3. A mean over the units takes the share of the unit's whole cluster."""
        fit, traits = self.fit, self.request.estimator.traits
        data = on_units(fit["demeaned"], values_of(fit["estimate"], "unit"))
        shares, own = unit_shares(data), groups[places(fit["design"], data)[0]]
        averaged = traits.removes in ("averages", "a common process")
        averaged |= has_time_effects(data.attrs["effects"])
        leverage = averaged * np.bincount(own, shares)[own]
        if traits.removes != "factors":
            return leverage
        known = {**fit, "design": on_terms(fit["design"], fit["demeaned"]), "traits": traits}
        whole = self.request.bind(self.request.estimator.correct)(known).scores.leverage
        return np.asarray(leverage + whole - averaged * shares)


def _planned(request: Request) -> list[Stage]:
    return [stage.plan(request) for stage in (demean, factors, estimate, correct)]

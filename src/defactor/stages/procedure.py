"""A model's whole procedure, from `demean` to `correct`, on the user's panel and simulated ones."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from defactor.artifact import Artifact, Artifacts, extended, fields_of, values_of
from defactor.calibration.draws import Draws
from defactor.calibration.worlds import World
from defactor.errors import DefactorError
from defactor.inference.clusters import Clusters, find_clusters
from defactor.inference.intervals import critical_value
from defactor.methods.batch import Batch, BatchFit
from defactor.model.sample import Sample, on_terms, on_units, places
from defactor.model.terms import Terms
from defactor.model.weights import unit_shares
from defactor.numerics.projection import has_time_effects
from defactor.stages import correct, demean, design, estimate, factors
from defactor.stages.call import Call, Request, bind, choices, parameters
from defactor.stages.catalogue import variances_of
from defactor.stages.stage import Stage, run_in_turn
from defactor.typedefs import Array

# Options that change neither a draw's slopes nor its standard errors.
AFTER_THE_FIT = {
    "level",
    "derived",
    "derived_order",
    "responses",
    "fallbacks",
    "classic_if_refused",
    "warn_of_lags",
}


@dataclass(frozen=True)
class Procedure:
    """A model that has been fitted to the user's data, and can be refitted to simulated data."""

    request: Request
    fit: Artifacts  # on the user's data

    @classmethod
    def fitted(cls, request: Request, start: Artifacts) -> "Procedure":
        """Fit the model from `start`, which holds the design, and the panel if it has clusters."""
        return cls(request, run_in_turn(_planned(request), dict(start)))

    @property
    def terms(self) -> Array:
        """The names of the reported rows."""
        return values_of(self.fit["estimate"], "term")

    @cached_property
    def clusters(self) -> Clusters:
        """The clusters of the model's standard errors."""
        if "cluster" not in self.request.given:
            return Clusters()
        sample = Sample.of(self.fit["estimate"])
        found: Clusters = self.request.bind(find_clusters)(self.fit, sample=sample)
        return found

    def world(self, groups: Array, *, by_observation: bool) -> World:
        """Return the data-generating process in which this fit is the truth.

        Residuals that take their signs `by_observation` are not scaled for leverage.
        """
        leverage = np.zeros(()) if by_observation else self._leverage(groups)
        return World.of(self._unadjusted(), self.request.estimator.traits, groups, leverage)

    def on(self, world: World, batch: Batch, advance: Callable[[int], None]) -> Draws:
        """Refit the model to a batch of the world's panels, and tell `advance` of each."""
        if (cheaper := self._without_jackknife) is not None:
            found, own = cheaper.on(world, batch, advance), self.fit["corrected"]
            ratios = values_of(own, "std_error") / values_of(cheaper.fit["corrected"], "std_error")
            critical = np.where(found.valid, _critical_value(own), np.nan)
            return replace(found, errors=found.errors * ratios, critical=critical)
        return self._draws(world, batch, advance)

    @property
    def has_jackknife(self) -> bool:
        """Whether the standard errors are the jackknife's, which is too slow for every draw."""
        return bool(self.fit["corrected"].attrs.get("variance") == "jackknife")

    @cached_property
    def _without_jackknife(self) -> "Procedure | None":
        """The same fit with a cheap variance, if it has the jackknife."""
        if not self.has_jackknife:
            return None
        given = {key: value for key, value in self.request.given.items() if key != "vcov"}
        estimator = self.request.estimator
        pooled = estimator.traits.slopes == "pooled" or given.get("pooled")
        if pooled and "cluster" in variances_of(estimator):  # it needs no unit's own slopes
            given["vcov"] = "cluster"
        request = Request(self.request.name, estimator, given)
        return Procedure(request, run_in_turn([correct.plan(request)], dict(self.fit)))

    def _draws(self, world: World, batch: Batch, advance: Callable[[int], None]) -> Draws:
        if (found := self._fit_batch(batch)) is not None:
            advance(len(found.slopes))
            critical = _critical_value(self.fit["corrected"])
            return Draws.of(found.slopes, found.errors, critical, found.n_factors, found.failure)
        draws = []
        for change in batch.changes:
            draws.append(self._rerun(world, change))
            advance(1)
        return Draws.joined(draws)

    @cached_property
    def batched(self) -> Call | None:
        """The estimator's `batched` function, if it covers this model and its sample."""
        function, data = self.request.estimator.batched, self.fit["demeaned"]
        used = values_of(self.fit["estimate"], "sample")
        balanced = used.shape == values_of(data, "sample").shape and used.all()
        if function is None or not balanced or Terms.of(data).dynamic:
            return None
        options = _options_in_force(self.request)
        defaults = _options_in_force(Request(self.request.name, self.request.estimator, {}))
        named = {each.name: choices(each.annotation) for each in parameters(function)}
        for name, value in options.items():
            if name in AFTER_THE_FIT or value == defaults.get(name):
                continue
            if name not in named or (named[name] and value not in named[name]):
                return None
        return bind(function, options)

    def _fit_batch(self, batch: Batch) -> BatchFit | None:
        if self.batched is None:
            return None
        with suppress(np.linalg.LinAlgError):  # the stages will then find the draw that fails
            found: BatchFit | None = self.batched(self.fit, batch=batch, clusters=self.clusters)
            return found
        return None

    @cached_property
    def _stages(self) -> list[Stage]:
        """The stages of a draw, without the further fits that serve only to warn."""
        *first, last = _planned(self.request)
        parts = {name: call for name, call in last.parts.items() if name != "doubts"}
        return [*first, replace(last, parts=parts)]

    @cached_property
    def _redraw(self) -> Call | None:
        function = self.request.estimator.redraw
        return None if function is None else self.request.bind(function)

    def _unadjusted(self) -> Artifacts:
        """Return the fit, but with data that `bias: recursive` has not adjusted.

        That adjustment would leave the mean of the earlier errors in each residual.
        """
        if self.request.given.get("bias") != "recursive":
            return self.fit
        given = {"averages": "all", **self.request.given, "bias": "none"}
        request = replace(self.request, given=given)
        plain = run_in_turn((stage.plan(request) for stage in (demean, factors)), dict(self.fit))
        periods = places(plain["demeaned"], self.fit["estimate"])[1]
        return {**self.fit, **{r: plain[r].isel(time=periods) for r in ("demeaned", "counts")}}

    def _rerun(self, world: World, change: Array) -> Draws:
        """Refit one simulated panel through the stages."""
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
            _critical_value(result),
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
        """Return each unit's leverage as in cr3. In a mean it is that of the unit's cluster."""
        fit, traits = self.fit, self.request.estimator.traits
        data = on_units(fit["demeaned"], values_of(fit["estimate"], "unit"))
        shares, group_of = unit_shares(data), groups[places(fit["design"], data)[0]]
        averaged = traits.removes in ("averages", "a common process")
        averaged |= has_time_effects(data.attrs["effects"])
        leverage = averaged * np.bincount(group_of, shares)[group_of]
        if traits.removes != "factors":
            return leverage
        known = {**fit, "design": on_terms(fit["design"], fit["demeaned"]), "traits": traits}
        scores = self.request.bind(self.request.estimator.correct)(known).scores
        whole = scores.leverage if scores.overall_leverage is None else scores.overall_leverage
        return np.asarray(leverage + whole - averaged * shares)


def _planned(request: Request) -> list[Stage]:
    return [stage.plan(request) for stage in (demean, factors, estimate, correct)]


def _options_in_force(request: Request) -> dict[str, Any]:
    """Return every option that the procedure reads, apart from those that choose the sample."""
    groups = [call.options for call in design.plan_parts(request).values()]
    groups += [stage.options for stage in _planned(request)]
    return {name: value for group in groups for name, value in group.items()}


def _critical_value(corrected: Artifact) -> float:
    return critical_value(*(float(values_of(corrected, name)) for name in ("level", "df")))

"""The refits of `vcov: jackknife`: an estimator's own fast ones, or else its stages rerun."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from defactor.artifact import Artifacts, values_of
from defactor.errors import DefactorError, listing
from defactor.inference.clusters import Clusters
from defactor.inference.jackknife import LeftOut, jackknife_groups
from defactor.inference.scores import Corrected
from defactor.model.sample import aligned, filled, locate, masked, on_sample
from defactor.model.weights import scaled, unit_shares
from defactor.numerics.regression import inverse_root, unit_cross
from defactor.stages import demean, estimate, factors
from defactor.stages.call import Request
from defactor.stages.resampling import held_counts
from defactor.stages.stage import Stage, run_in_turn
from defactor.typedefs import Array

# A group with this share of the weights, or of some combination of the regressors, may be all that
# identifies a slope. Its refit runs through the stages, which check that.
LARGE_SHARE = 0.3
ANALYTIC = ("analytic", "full")


class Jackknife:
    """The refits of the model whose `final` result came from these `artifacts`."""

    def __init__(
        self, artifacts: Artifacts, request: Request, clusters: Clusters, final: Corrected
    ) -> None:
        self.fit, self.request, self.clusters, self.final = artifacts, request, clusters, final

    def __call__(self) -> LeftOut:
        """Return the changes in the slopes, before any analytic correction, without each group."""
        fit, estimator = self.fit, self.request.estimator
        sample = self.final.scores.sample
        rows = locate(sample.units, values_of(fit["estimate"], "unit"))
        outcome = on_sample(fit["design"], fit["estimate"], "y")
        outcome = masked(outcome, values_of(fit["estimate"], "sample"))[rows]
        groups = jackknife_groups(outcome, self.clusters.groups)
        found = LeftOut(np.full((len(groups), *self.final.slopes.shape), np.nan))
        if not self.final.slopes.size:
            return found
        if estimator.leave_out and len(quick := np.flatnonzero(~self._is_large(groups))):
            own = estimator.leave_out(fit["demeaned"], fit["estimate"], [groups[g] for g in quick])
            if own is not None:
                found.changes[quick] = own.changes
                found = replace(found, unsettled=own.unsettled)
        for change, units in zip(found.changes, groups, strict=True):
            if np.isnan(change).any():
                change[...] = self._change_without(sample.units[units])
        return found

    def _is_large(self, groups: list[Array]) -> Array:
        data = aligned(self.fit["demeaned"], self.fit["estimate"])
        x, weights = scaled(filled(data, "x"), data), unit_shares(data)
        grams = unit_cross(x, x)
        root = inverse_root(grams.sum(axis=0))
        shares = np.linalg.eigvalsh([root.T @ grams[units].sum(axis=0) @ root for units in groups])
        return np.maximum(shares[:, -1], [weights[units].sum() for units in groups]) > LARGE_SHARE

    @cached_property
    def _held(self) -> Request:
        request = self.request
        return replace(request, given={**request.given, **held_counts(request, self.fit["counts"])})

    @cached_property
    def _stages(self) -> list[Stage]:
        return [stage.plan(self._held) for stage in (demean, factors, estimate)]

    def _change_without(self, units: Array) -> Array:
        """Rerun the stages without these units, and refuse if the slopes are then undefined."""
        design, whole, estimator = self.fit["design"], self.fit["estimate"], self._held.estimator
        found = {"design": design.isel(unit=~np.isin(values_of(design, "unit"), units))}
        correct, start = self._held.bind(estimator.correct), values_of(whole, "uncorrected")
        try:
            run_in_turn(self._stages[:1], found)
            self._require_terms(
                *(values_of(each["demeaned"], "term") for each in (self.fit, found))
            )
            if estimator.redraw:
                refit = self._held.bind(estimator.redraw)
                found["counts"], found["estimate"] = refit(found, start=start)
            else:
                run_in_turn(self._stages[1:], found)
            self._require_terms(values_of(whole, "term"), values_of(found["estimate"], "term"))
            # The correction runs in any case, since it checks that the slopes are identified.
            final = correct({**found, "traits": estimator.traits})
        except (DefactorError, np.linalg.LinAlgError) as error:
            raise DefactorError(
                f"`vcov: jackknife` is undefined, since the model cannot be fitted without "
                f"{listing(units)}: {str(error).rstrip('.')}. Otherwise, choose another `vcov`.",
                option="vcov",
            ) from None
        if correct.options.get("bias") in ANALYTIC:
            return np.asarray(values_of(found["estimate"], "uncorrected") - start)
        return np.asarray(final.slopes - self.final.slopes)

    @staticmethod
    def _require_terms(wanted: Array, found: Array) -> None:
        if len(lost := wanted[~np.isin(wanted, found)]):
            raise DefactorError(
                f"{listing(lost)} is then not identified. Remove it from the formula"
            )

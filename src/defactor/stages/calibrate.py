"""The calibrate stage: reruns a model's procedure on panels simulated from its own fit.

Those panels cannot show a factor that the count missed, because flipping the residuals' signs cuts
its tie to the regressors. So a fit with many factors runs beside the user's; extra factors do no
harm in large panels (Moon and Weidner 2015). The rest is supported by simulation only.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from defactor.artifact import (
    Artifact,
    Artifacts,
    Fields,
    annotate,
    extended,
    fields_of,
    make_artifact,
    text,
    values_of,
)
from defactor.calibration import findings, scope
from defactor.calibration.draws import Draws
from defactor.calibration.findings import Simulated, Stability
from defactor.calibration.interpretation import interpretations
from defactor.calibration.worlds import World
from defactor.errors import DefactorError, counted, listing
from defactor.estimators import bai, qmle
from defactor.messages import Rank, WarningMessage
from defactor.methods.ife.counts import search_limit
from defactor.model.sample import places
from defactor.model.terms import Terms
from defactor.progress import Throttle
from defactor.stages import demean
from defactor.stages.advice import bootstrap_advice
from defactor.stages.call import Request
from defactor.stages.procedure import Procedure
from defactor.stages.stage import Stage
from defactor.typedefs import Array

READS = ("design", "demeaned", "counts", "estimate", "corrected")
BATCH_VALUES = 2**20
UNCHECKED = "Missed factors were not checked"
WEAK_FACTOR = (
    "A weak factor along a regressor would go unseen; `estimator: awz` allows for one in a "
    "balanced panel, with a worst-case interval two to seven times as wide as that of bai."
)

Progress = Callable[[str], None]


def plan(request: Request) -> Stage:
    """Return the stage, or refuse a model that cannot be calibrated."""
    main, given = request.bind(calibrate), request.given
    scope.require_options(request.name, request.estimator.traits, given)
    scope.require_draws(main.options["level"], main.options["draws"])
    reads = (*READS, "panel") if "cluster" in given else READS
    return Stage("calibrate", request, main, settings={"calibrate": True}, also_reads=reads)


def calibrate(
    artifacts: Artifacts,
    request: Request,
    progress: Progress,
    *,
    draws: int = 199,
    seed: int = 0,
    level: float = 0.95,
    max_factors: int | None = None,
) -> Artifact:
    """Draw the signs from `seed`, and return the calibration under them."""
    run = Calibration(Procedure(request, artifacts), level, max_factors, progress)
    signs = np.random.default_rng(seed).integers(0, 2, (draws, *run.sign_shape), dtype=np.int8)
    return run.under(2 * signs - 1)


@dataclass
class Calibration:
    """One calibration of the user's fit, with the notes and warnings that it gathers."""

    user_fit: Procedure
    level: float = 0.95
    max_factors: int | None = None
    progress: Progress = lambda line: None
    notes: list[str] = field(default_factory=list)
    warnings: list[WarningMessage] = field(default_factory=list)
    no_verdict: str = ""  # why the test of stability gives none
    adds_factors: bool = True  # whether the many-factor fit has more than the model

    def __post_init__(self) -> None:
        fit, traits = self.user_fit.fit, self.user_fit.request.estimator.traits
        scope.require_terms(fit["demeaned"], traits)
        clusters, units = self.user_fit.clusters, places(fit["design"], fit["estimate"])[0]
        self.groups = np.zeros(fit["design"].sizes["unit"], dtype=int)
        self.groups[units] = np.arange(len(units)) if clusters.groups is None else clusters.groups
        count = int(self.groups.max()) + 1
        self.by_observation = Terms.of(fit["demeaned"]).dynamic or (
            traits.instruments or (traits.dynamics and traits.removes == "factors")
        )
        self.notes += scope.require_clusters(clusters, count) + _notes_on(
            self.user_fit, self.by_observation
        )
        self.sign_shape = (count, fit["design"].sizes["time"]) if self.by_observation else (count,)

    def under(self, signs: Array) -> Artifact:
        """Return the calibration for signs of +1 or -1, by draw and then as in `sign_shape`."""
        fit, level = self.user_fit.fit, self.level
        world, other = (
            self.user_fit.world(self.groups, by_observation=self.by_observation),
            self._many_factors(),
        )
        procedures = [self.user_fit] if other is None else [self.user_fit, other]
        own, *rest = self._simulate(world, signs, procedures, "Calibrating")
        many, valid = next(iter(rest), None), own.draws.valid
        fields = findings.draw_fields(own.draws, "draw", "the procedure in its own world")
        if many is not None:
            fields |= findings.draw_fields(many.draws, "many_draw", "the many-factor fit there")
            if findings.enough(both := valid & many.draws.valid, level):
                valid = both
            elif findings.enough(valid, level):
                self._withhold_verdict(
                    f"{UNCHECKED}: in the many-factor fit, {many.draws.describe_failures()}"
                )
                many = None

        blank, test = np.full(len(world.terms), np.nan), Stability()
        critical, in_own = [blank, blank], np.array([blank] * 3)
        if not findings.enough(valid, level):
            self.no_verdict = f"There is no calibration, since {own.draws.describe_failures()}"
            self.warnings.append(
                WarningMessage("calibration_failed", Rank.CALIBRATION, self.no_verdict)
            )
            many = None
        else:
            if not valid.all():
                failing = many if many is not None and own.draws.valid.all() else own
                self.notes.append(
                    f"Failed draws were left out. {failing.draws.describe_failures()}"
                )
            in_own = findings.accuracy(own.draws, world.truth, valid)
            critical[0] = findings.critical_values(own, world.truth, valid, level)
        most = 0 if other is None else int(values_of(other.fit["counts"], "n_factors"))
        if many is not None:
            critical[1] = findings.critical_values(many, world.truth, valid, level)
            test = findings.stability(own, many, valid) if self._can_test(most) else test

        truth, shown, in_many = world.truth, in_own, np.zeros(len(blank), dtype=bool)
        if other is not None and test.rejects(level):
            truth, found, more = self._in_world_of(other, signs)
            in_many = ~np.isnan(truth)
            truth, shown = np.where(in_many, truth, world.truth), np.where(in_many, found, in_own)
            fields |= more
        alarms = test.rejects(level) | (shown[2] < round(level - findings.SHORTFALL, 12))
        result = make_artifact(
            coords=fields_of(fit["corrected"], ["term"]),
            **findings.accuracy_fields(shown, "calibration", "`calibration_world`"),
            **findings.accuracy_fields(in_own, "own", "the fit's own world"),
            **findings.interval_fields(fit["corrected"], critical[0], many, critical[1]),
            calibration_world=("term", text(np.where(in_many, "many", "own")), "own or many"),
            calibration_truth=("term", truth, "the true slopes of that world"),
            calibration_alarm=("term", alarms, "whether the test rejects or the coverage is low"),
            stability_statistic=("", test.statistic, "the largest standardised move of a slope"),
            stability_p_value=("", test.p_value, "NaN where there is no verdict"),
            stability_rejects=("", test.rejects(level), "whether it rejects at 1 - level"),
            many_factors=("", most, "the factors of the many-factor fit; 0 if there is none"),
            draws_used=("", valid.sum(), "the draws that did not fail"),
            **fields,
        )
        counts_factors = self.user_fit.request.estimator.traits.removes == "factors"
        result.attrs["remedy"] = "raise `factors`" if counts_factors else "fit bai with factors"
        if advice := bootstrap_advice(self.user_fit.request, fit["demeaned"]):
            result.attrs["dynamic_remedy"] = advice
        if not (alarms.any() or self.by_observation):
            result.attrs["blind_spot"] = WEAK_FACTOR
        result.attrs |= {"no_verdict": self.no_verdict, "adds_factors": int(self.adds_factors)}
        result = annotate(result, notes=self.notes)
        alarmed = [
            WarningMessage("calibration_alarm", Rank.CALIBRATION, sentence, [term])
            for term, sentence in interpretations(result, fit["corrected"]).items()
            if term in world.terms[alarms]
        ]
        return annotate(result, warnings=[*self.warnings, *alarmed])

    def _withhold_verdict(self, reason: str) -> None:
        """Note why the test of stability gives no verdict. Its row shows the first such reason."""
        self.notes.append(reason)
        self.no_verdict = self.no_verdict or reason

    def _can_test(self, most: int) -> bool:
        """Return whether a fit with `most` factors can serve to test the slopes' stability."""
        return self._count < most and not self.by_observation

    @property
    def _count(self) -> int:
        counted_factors = self.user_fit.request.estimator.traits.removes == "factors"
        return int(values_of(self.user_fit.fit["counts"], "n_factors")) if counted_factors else 0

    def _many_factors(self) -> Procedure | None:
        """Fit the comparison model with `max_factors` factors on the user's sample.

        It has the user's effects, weights and clusters. Return None, and add a note, if there is no
        such model or it fails.
        """
        fit, request = self.user_fit.fit, self.user_fit.request
        likelihood = request.estimator is qmle.ESTIMATOR
        if self.by_observation and not likelihood:
            kind = "a dynamic model" if Terms.of(fit["demeaned"]).dynamic else request.name
            self._withhold_verdict(f"{UNCHECKED}: {kind} has no many-factor fit.")
            return None
        name, estimator = ("qmle", qmle.ESTIMATOR) if likelihood else ("bai", bai.ESTIMATOR)
        raw = request.estimator.traits.removes in ("averages", "a common process")
        given = {key: request.given[key] for key in ("cluster", "weights") if key in request.given}
        given |= {"effects": "twoway" if raw else fit["demeaned"].attrs["effects"]}
        given |= {"level": self.level}
        start = {role: fit[role] for role in ("panel",) if role in fit}
        start["design"] = _on_sample_of(fit["design"], fit["estimate"])
        try:
            data = demean.plan(Request(name, estimator, given)).run(start)
            if not (most := search_limit(data, "er", self.max_factors)):
                raise DefactorError("There is no room for a factor.")
            other = Procedure.fitted(Request(name, estimator, given | {"factors": most}), start)
            own = self.user_fit.terms[self.user_fit.terms != fit["demeaned"].attrs.get("process")]
            if not np.array_equal(own, other.terms):
                absorbed = listing(own[~np.isin(own, other.terms)])
                raise DefactorError(f"Its effects absorb {absorbed}.")
        except DefactorError as error:
            self._withhold_verdict(f"{UNCHECKED}, since the many-factor fit failed. {error}")
            return None
        if self._count >= most:
            self.adds_factors = False
            self._withhold_verdict(
                f"No factor was added: the many-factor fit has {counted(most, 'factor')}, no more "
                f"than the model, so {findings.TEST} gives no verdict. Raise `max_factors`."
            )
        elif self.by_observation:
            self._withhold_verdict(
                f"Further factors were not tested: {findings.TEST} gives no verdict, since each "
                "further factor adds to the dynamic bias. The recommended interval allows for "
                "them."
            )
        return other

    def _in_world_of(self, other: Procedure, signs: Array) -> tuple[Array, Array, Fields]:
        """Simulate the user's procedure on panels in which the further factors are real.

        Return the true slopes there, the procedure's accuracy, and its draws as fields.
        """
        world = other.world(self.groups, by_observation=False)
        truth, what = self._padded(world.truth), "the procedure in the many-factor world"
        (simulated,) = self._simulate(
            world, signs, [self.user_fit], "Calibrating with further factors"
        )
        found = np.full((3, len(truth)), np.nan)
        if findings.enough(simulated.draws.valid, self.level):
            found = findings.accuracy(simulated.draws, truth, simulated.draws.valid)
        if not simulated.draws.valid.all():
            self.notes.append(f"In the many-factor world, {simulated.draws.describe_failures()}")
        return truth, found, findings.draw_fields(simulated.draws, "many_world", what)

    def _simulate(
        self, world: World, signs: Array, procedures: list[Procedure], doing: str
    ) -> list[Simulated]:
        """Refit each procedure to the world's panels, in batches of bounded memory."""
        advance = _progress(self.progress, doing, len(signs), len(procedures))
        size = max(BATCH_VALUES // (world.residuals.size * len(world.terms)), 1)
        batches = (world.batch(signs[first : first + size]) for first in range(0, len(signs), size))
        found = [[each.on(world, batch, advance) for each in procedures] for batch in batches]
        results = []
        for procedure, parts in zip(procedures, zip(*found, strict=True), strict=True):
            draws, final = Draws.joined(parts), procedure.fit["corrected"]
            draws = replace(
                draws, slopes=self._padded(draws.slopes), errors=self._padded(draws.errors)
            )
            slopes, errors = (self._padded(values_of(final, n)) for n in ("estimate", "std_error"))
            results.append(Simulated(slopes, errors, draws))
        return results

    def _padded(self, values: Array) -> Array:
        """Append NaN for a last row that only the user's model has, that of a common process."""
        absent = np.full((*values.shape[:-1], len(self.user_fit.terms) - values.shape[-1]), np.nan)
        return np.concatenate([values, absent], axis=-1)


def _on_sample_of(design: Artifact, estimate: Artifact) -> Artifact:
    """Return the design with its sample cut to that of the estimate."""
    sample = np.zeros_like(values_of(design, "sample"))
    sample[np.ix_(*places(design, estimate))] = values_of(estimate, "sample")
    return extended(design, sample=("unit time", sample, "the cells of the fit"))


def _notes_on(user_fit: Procedure, by_observation: bool) -> list[str]:
    """Return notes on what the calibration assumes of this model."""
    traits, notes = (
        user_fit.request.estimator.traits,
        scope.notes_on_selection(user_fit.request.given),
    )
    if by_observation:
        notes.append("The calibration takes the errors to be serially uncorrelated.")
    elif traits.slopes == "by unit":
        notes.append(
            "Slopes that are tied to the regressors also move the many-factor fit, which is "
            "pooled, away from a mean group."
        )
    if user_fit.has_jackknife:
        notes.append(
            "The draws do not rerun the jackknife. They take a cheaper variance, scaled by the "
            "ratio of the two standard errors in your data."
        )
    if user_fit.request.values["vcov"] == "dk":
        notes.append(
            "The calibration takes the units' errors to be independent, unlike `vcov: dk`."
        )
    return notes


def _progress(
    progress: Progress, doing: str, draws: int, fits_in_draw: int
) -> Callable[[int], None]:
    """Return a function that counts the fits done, and reports them every few seconds."""
    done, throttle = 0, Throttle()

    def advance(fits: int) -> None:
        nonlocal done
        done += fits
        if throttle.is_due():
            progress(f"{doing}: {done // fits_in_draw:,} of {draws:,} draws")

    return advance

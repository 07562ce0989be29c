"""CIPS on y - Xb with the factors left in (Holly, Pesaran and Yamagata 2010; Banerjee and
Carrion-i-Silvestre 2017), with a null in which every draw estimates b again."""

from dataclasses import replace

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import DefactorError, NotApplicableError, listing
from defactor.methods.diagnostics.cadf import (
    conditioned,
    count_terms,
    entry_of,
    mean_ratio,
    regression_on,
    require_independent,
    simulated_cells,
    usable_units,
)
from defactor.methods.diagnostics.entries import by_lags, for_each, sentences
from defactor.methods.diagnostics.levels import (
    AFTER_FACTORS,
    Levels,
    note_on_ignored,
    require_exogenous,
)
from defactor.methods.diagnostics.nulls import Nulls, nulls
from defactor.model.diagnostic import (
    NO_TERMS,
    Diagnostic,
    Entry,
    Interpretation,
    Outcome,
    require_noise,
)
from defactor.model.estimator import Traits
from defactor.model.series import Series, by_unit, on_calendar
from defactor.model.terms import Terms
from defactor.numerics.diagnostics.unit_roots import (
    Partialling,
    batches,
    cce_slopes,
    chained_average,
    with_terms,
)
from defactor.typedefs import Array, Deterministic

FEWER = "Lower `test_lags` or `test_averages`."
PRESUMES = "It presumes that the variables have unit roots."
SLOPES = {
    "pooled": "The slopes are pooled CCE's, on the test's own deterministic terms and averages.",
    "by unit": "The slopes are each unit's own by CCE, which is our variant.",
    "given": "The slopes are the fit's uncorrected ones, which is our variant.",
}


class Statistic:
    """For stacks of (draw, unit, variable, time), with the outcome first."""

    def __init__(self, seen: Array, lags: int, terms: int, n_averages: int, kind: str) -> None:
        self.seen, self.terms, self.n_averages, self.kind = seen, terms, n_averages, kind
        self.levels, self.regression = Partialling(seen), regression_on(seen, lags, terms)

    def ratios(self, stack: Array, given: Array | None) -> tuple[Array, Array]:
        """The units' t ratios, and the slopes behind them."""
        slopes, errors, averages = self._errors(stack, given)
        return self.regression.t_ratios(errors, averages), slopes

    def regular(self, stack: Array, given: Array | None) -> Array:
        if given is None:
            common = with_terms(self._means(stack), self.terms)
            require_independent(common, self.seen)
            # Pooled slopes need no variation within the unit, so only its outcome is tried.
            own = stack[:, :, 1:] if self.kind == "by unit" else stack[:, :, :1]
            if not (regular := self.levels.regular(own, common)).all():
                return regular
        errors, averages = self._errors(stack, given)[1:]
        require_independent(self.regression.common(averages), self.regression.rows)
        return self.regression.regular(errors, averages)

    def _means(self, stack: Array) -> Array:
        return chained_average(stack.swapaxes(1, 2), self.seen)

    def _errors(self, stack: Array, slopes: Array | None) -> tuple[Array, Array, Array]:
        means = self._means(stack)
        if slopes is None:
            common = with_terms(means, self.terms)
            slopes = cce_slopes(self.levels, stack, common, pooled=self.kind != "by unit")
        errors = stack[:, :, 0] - (slopes[:, :, None] @ stack[:, :, 1:])[:, :, 0]
        means[:, 0] = chained_average(errors, self.seen)
        return slopes, errors, means[:, : self.n_averages]


def run(
    traits: Traits,
    design: Artifact,
    estimate: Artifact,
    corrected: Artifact,
    shared: Nulls,
    *,
    test_lags: list[int] | None = None,
    deterministic: Deterministic = "trend",
    truncated: bool = True,
    test_averages: int | None = None,
) -> Outcome:
    require_noise(corrected)
    data, k = Levels.of(design, estimate), design.sizes["term"]
    _require_variables(Terms.of(design), data, deterministic)
    if (n_averages := test_averages or k + 1) > k + 1:
        raise DefactorError(
            f"`test_averages: {n_averages}` is more than the residual's and the {k} regressors' "
            f"averages. Use at most {k + 1}."
        )
    series, kind = Series.of(data.y, data.sample), str(traits.slopes)
    terms, seen = count_terms(deterministic, series), series.seen
    raw = on_calendar(np.concatenate([data.y[None], data.x]), data.sample)
    values, scales = conditioned(raw, seen, terms)
    stack, units = values.swapaxes(0, 1)[None], scales[0, 0] / scales[1:, 0, 0]
    given = None
    if traits.removes == "factors":
        kind, given = "given", (values_of(estimate, "uncorrected") / units)[None, None]

    def measure(lags: int) -> Entry:
        def on(usable: Array) -> Statistic:
            return Statistic(seen[usable], lags, terms, n_averages, kind)

        every = regression_on(seen, lags, terms)
        columns = max(every.width(n_averages), terms + 2 * k + 1)
        usable, note = usable_units(
            series, every, columns, lambda some: on(some).regular(stack[:, some], given), FEWER
        )
        ratios, slopes = on(usable).ratios(stack[:, usable], given)
        cells = simulated_cells(seen[usable])
        null = shared.of(simulate, cells, k, lags, terms, n_averages, kind, truncated)
        note = sentences(SLOPES[kind], PRESUMES, note_on_ignored(design, corrected), note)
        entry = entry_of("cointegration", ratios[0], usable, null, shared, terms, truncated, note)
        slopes = slopes[0] * units
        fields = {
            "cointegration_slopes": ("term", slopes.mean(axis=0), "its slopes, or their mean")
        }
        if kind == "by unit":
            says = "each unit's slopes in that test"
            fields["cointegration_unit_slopes"] = ("unit term", by_unit(slopes, usable), says)
        return replace(entry, fields=entry.fields | fields)

    used = ("", n_averages, "the averages in the cointegration test")
    return by_lags(for_each(series.lags(test_lags), measure), estimate, test_averages=used)


def _require_variables(terms: Terms, data: Levels, deterministic: Deterministic) -> None:
    if not len(terms.names):
        raise NotApplicableError(f"{NO_TERMS} For the outcome alone, list cips under `pretests`.")
    require_exogenous(terms)
    if (dummies := terms.is_level | terms.period_dummy).any():
        raise NotApplicableError(
            f"It takes every regressor to have a unit root, but {listing(terms.names[dummies], 3)} "
            "is a dummy. Remove such terms."
        )
    if data.observed.shape[1] > data.has_trend(deterministic):
        raise NotApplicableError("Its null allows for no `observed_factors` other than a trend.")


def simulate(
    generator: np.random.Generator,
    draws: int,
    seen: Array,
    k: int,
    lags: int,
    terms: int,
    n_averages: int,
    kind: str,
    truncated: bool,
) -> Array:
    statistic, found = Statistic(seen, lags, terms, n_averages, kind), []
    for size in batches(draws, seen.size):
        walks = generator.standard_normal((size, len(seen), k + 1, seen.shape[1])).cumsum(axis=3)
        found.append(mean_ratio(statistic.ratios(walks, None)[0], terms, truncated))
    return np.concatenate(found)


TEST = Diagnostic(
    null="no unit is cointegrated",
    run=run,
    shared=nulls,
    needs=(AFTER_FACTORS,),
    dynamics=False,
    tables={"Slopes in the cointegration test": {"cointegration_slopes": ""}},
    interpretation=Interpretation(
        "finds that, in some units at least, the outcome and the regressors are cointegrated once "
        "common trends are allowed for.",
        "does not find cointegration. The regression in levels may be spurious: try differences.",
    ),
    concern="finds no cointegration, so a regression in levels may be spurious",
    should_reject=True,
)

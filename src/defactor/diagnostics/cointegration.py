"""A test of cointegration: CIPS on y - Xb, with the factors left in.

It follows Holly, Pesaran and Yamagata (2010) and Banerjee and Carrion-i-Silvestre (2017). Every
draw of the simulated null estimates b again.
"""

from dataclasses import replace

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import DefactorError, NotApplicableError, listing
from defactor.methods.diagnostics.cadf import (
    cadf_entry,
    count_terms,
    mean_ratio,
    regression_on,
    require_independent,
    rescaled,
    simulation_mask,
    usable_units,
)
from defactor.methods.diagnostics.entries import outcome_by_lag_order, sentences
from defactor.methods.diagnostics.lag_orders import at_common_orders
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
from defactor.numerics.averages import has_gaps
from defactor.numerics.diagnostics.unit_roots import (
    Partialling,
    batches,
    cce_slopes,
    chained_average,
    with_terms,
)
from defactor.typedefs import Array, Deterministic, LagOrders

REMEDY = "Lower `test_lags` or `test_averages`."
PRESUMES = "It presumes that the variables have unit roots."
CHAINED = "Its averages are chained from period to period, whatever `gap_averages` says."
SLOPES = {
    "pooled": "The slopes are pooled CCE's, on the test's own deterministic terms and averages.",
    "by unit": "The slopes are each unit's own by CCE, which is our variant.",
    "given": "The slopes are the fit's uncorrected ones, which is our variant.",
}


class Statistic:
    """Computes the units' t ratios from stacks (draw, unit, variable, time) with the outcome first.

    `kind` is a key of `SLOPES`. The methods estimate the slopes by CCE unless they are `given`.
    """

    def __init__(self, seen: Array, lags: int, terms: int, n_averages: int, kind: str) -> None:
        self.seen, self.terms, self.n_averages, self.kind = seen, terms, n_averages, kind
        self.levels, self.regression = Partialling(seen), regression_on(seen, lags, terms)

    def ratios(self, stack: Array, given: Array | None) -> tuple[Array, Array]:
        """Return the t ratios (draw, unit), and the slopes at which they were computed."""
        slopes, errors, averages = self._errors(stack, given)
        return self.regression.t_ratios(errors, averages), slopes

    def regular(self, stack: Array, given: Array | None) -> Array:
        """Return a mask of the units whose regressions have full rank."""
        if given is None:
            common = with_terms(self._means(stack), self.terms)
            require_independent(common, self.seen)
            # Pooled slopes do not need the regressors to vary in every unit, so for them only the
            # outcome is checked.
            own = stack[:, :, 1:] if self.kind == "by unit" else stack[:, :, :1]
            if not (regular := self.levels.regular(own, common)).all():
                return regular
        errors, averages = self._errors(stack, given)[1:]
        require_independent(self.regression.common(averages), self.regression.rows)
        return self.regression.regular(errors, averages)

    def _means(self, stack: Array) -> Array:
        return chained_average(stack.swapaxes(1, 2), self.seen)

    def _errors(self, stack: Array, slopes: Array | None) -> tuple[Array, Array, Array]:
        """Return the slopes, y - Xb, and the averages that augment the Dickey-Fuller regression."""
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
    test_lags: LagOrders = None,
    max_lags: int | None = None,
    deterministic: Deterministic = "trend",
    truncated: bool = True,
    test_averages: int | None = None,
) -> Outcome:
    """Test y - Xb for a unit root at each lag order."""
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
    values, scales = rescaled(raw, seen, terms)
    stack, slope_scales = values.swapaxes(0, 1)[None], scales[0, 0] / scales[1:, 0, 0]
    given = None
    if traits.removes == "factors":
        kind, given = "given", (values_of(estimate, "uncorrected") / slope_scales)[None, None]

    def fitted(lags: int) -> tuple[Array, Array, Array, str]:
        def statistic_on(usable: Array) -> Statistic:
            return Statistic(seen[usable], lags, terms, n_averages, kind)

        on_all_units = regression_on(seen, lags, terms)
        columns = max(on_all_units.width(n_averages), terms + 2 * k + 1)
        usable, note = usable_units(
            series,
            on_all_units,
            columns,
            lambda some: statistic_on(some).regular(stack[:, some], given),
            REMEDY,
        )
        ratios, slopes = statistic_on(usable).ratios(stack[:, usable], given)
        return ratios, slopes, usable, note

    def measure(lags: int) -> Entry:
        ratios, slopes, usable, note = fitted(lags)
        mask = simulation_mask(seen[usable])
        null = shared.of(simulate, mask, k, lags, terms, n_averages, kind, truncated)
        chained = CHAINED if has_gaps(seen) else ""
        note = sentences(SLOPES[kind], PRESUMES, chained, note_on_ignored(design, corrected), note)
        entry = cadf_entry("cointegration", ratios[0], usable, null, shared, terms, truncated, note)
        slopes = slopes[0] * slope_scales
        fields = {
            "cointegration_slopes": ("term", slopes.mean(axis=0), "its slopes, or their mean")
        }
        if kind == "by unit":
            description = "each unit's slopes in that test"
            fields["cointegration_unit_slopes"] = (
                "unit term",
                by_unit(slopes, usable),
                description,
            )
        return replace(entry, fields=entry.fields | fields)

    used = ("", n_averages, "the averages in the cointegration test")
    tested = series
    if isinstance(test_lags, str):  # the criterion is applied to y - Xb
        _, slopes, usable, _ = fitted(0)
        effects = (slopes[0, :, :, None] * stack[0, usable, 1:]).sum(axis=1)
        errors = np.where(seen[usable], stack[0, usable, 0] - effects, np.nan)
        tested = replace(series, values=errors, units=series.units[usable])
    entries = at_common_orders(tested, terms, test_lags, max_lags, measure)
    return outcome_by_lag_order(entries, estimate, test_lags, test_averages=used)


def _require_variables(terms: Terms, data: Levels, deterministic: Deterministic) -> None:
    """Refuse a model whose terms the simulated null distribution does not describe."""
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
    """Return draws of the statistic when y and k regressors are independent random walks."""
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

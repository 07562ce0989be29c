"""Bai and Ng's (2004) PANIC: unit roots in the common factors and in the idiosyncratic parts."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from defactor.artifact import Artifact, Fields
from defactor.errors import NotApplicableError, counted
from defactor.messages import Rank, WarningMessage
from defactor.methods.diagnostics.cadf import TERMS, count_terms
from defactor.methods.diagnostics.entries import (
    FEWER_LAGS,
    outcome_by_lag_order,
    sentences,
)
from defactor.methods.diagnostics.factor_fits import (
    FactorFit,
    Factors,
    count_factors,
    factors_after_fit,
    fit_factors,
    standardised_changes,
    warn_of_limit,
)
from defactor.methods.diagnostics.lag_orders import at_common_orders
from defactor.methods.diagnostics.levels import Levels
from defactor.methods.diagnostics.nulls import Nulls, lower_tail, nulls
from defactor.model.diagnostic import (
    Diagnostic,
    Entry,
    Interpretation,
    Need,
    Outcome,
    Row,
    require_noise,
)
from defactor.model.estimator import Traits
from defactor.model.removed import additive_effects
from defactor.model.series import SPARE_ROWS, Series, by_unit, long_enough, on_calendar
from defactor.numerics.diagnostics.unit_roots import (
    DickeyFuller,
    batches,
    cumulated,
    detrended,
    mq_statistic,
)
from defactor.numerics.lags import centred, complete_rows, period_means
from defactor.numerics.projection import Annihilator, gap_patterns, has_time_effects
from defactor.typedefs import Array, Deterministic, LagOrders

# Pe sums over N p-values, which would multiply the error of one shared simulation. So a pattern of
# gaps gets `draws` draws for each of its units, up to this many units.
MAX_POOLED_UNITS = 200
ROOTS = "the number of factors with a unit root"
SHORT_PANEL = WarningMessage(
    "panic_short_panel", Rank.OTHER, "With fewer than 40 periods, panic's Pe over-rejects."
)
FOR_VARIABLES = Interpretation(
    "finds that the units' own parts are stationary in at least some units.",
    "does not rule out a unit root in every unit's own part.",
)


def pretest(
    series: Series,
    shared: Nulls,
    *,
    test_lags: LagOrders = None,
    max_lags: int | None = None,
    deterministic: Deterministic = "trend",
    test_factors: Factors = None,
) -> list[Entry]:
    """Test one variable at each lag order."""

    def with_verdict(entry: Entry) -> Entry:
        if np.isnan(entry.row.p_value):
            return entry
        both = "A series is stationary only if both parts are."
        finding = sentences(FOR_VARIABLES.at_five_percent("Pe", entry.row), entry.row.finding, both)
        return replace(entry, row=replace(entry.row, finding=finding))

    return list(
        map(
            with_verdict, _entries(series, shared, test_lags, max_lags, deterministic, test_factors)
        )
    )


def run(
    traits: Traits,
    design: Artifact,
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
    corrected: Artifact,
    shared: Nulls,
    *,
    test_lags: LagOrders = None,
    max_lags: int | None = None,
    deterministic: Deterministic = "trend",
    test_factors: Factors = None,
) -> Outcome:
    """Test y - Xb at each lag order, after removing any time effects and observed factors."""
    require_noise(corrected)
    data = Levels.of(design, estimate)
    errors, note = Series.of(data.errors(traits, estimate), data.sample), ""
    changes = np.diff(errors.values)
    # The fit's number of factors does not include the time effects and observed factors, so the
    # test must remove those too.
    if has_time_effects(additive_effects(traits, demeaned)):
        changes, note = changes - period_means(changes), "The time effects are left out, untested."
    if data.observed.size:
        changes = _remove_observed_factors(changes, data, deterministic)
    levels = np.where(errors.seen, cumulated(np.nan_to_num(changes)), np.nan)
    factors = factors_after_fit(test_factors, traits, counts)
    entries = _entries(
        replace(errors, values=levels), shared, test_lags, max_lags, deterministic, factors
    )
    noted = [replace(e, row=replace(e.row, note=sentences(e.row.note, note))) for e in entries]
    return outcome_by_lag_order(noted, estimate, test_lags)


def _remove_observed_factors(changes: Array, data: Levels, deterministic: Deterministic) -> Array:
    """Project the changes in the observed factors out of `changes`.

    The latent factors are fitted in changes too. A fit in levels would alter the null distribution.
    """
    data.has_trend(deterministic)
    levels = np.fmax.reduce(on_calendar(data.observed.T[:, None], data.sample), axis=1)
    common, seen = np.nan_to_num(np.diff(levels)).T, ~np.isnan(changes)
    if deterministic == "trend":
        common = np.column_stack([np.ones(len(common)), common])
    left = Annihilator(seen, common * seen.any(axis=0, keepdims=True).T)(np.nan_to_num(changes))
    return np.where(seen, left, np.nan)


def _entries(
    series: Series,
    shared: Nulls,
    test_lags: LagOrders,
    max_lags: int | None,
    deterministic: Deterministic,
    factors: Factors,
) -> list[Entry]:
    """Fit the factors to the series' changes, and return Pe and the factors' tests by lag order."""
    terms = max(count_terms(deterministic, series), 1)
    changes = replace(series, values=standardised_changes(series, centre=terms == 2))
    count = count_factors(changes.values, factors)
    fit = fit_factors(changes, count, constants=terms == 2)
    warnings = (*shared.warnings, *warn_of_limit(changes, factors, count))
    if series.n_periods < 40:
        warnings += (SHORT_PANEL,)

    def measure(lags: int) -> Entry:
        ratios, p_values, exclusion_note = idiosyncratic_tests(series, fit, shared, lags, terms)
        n_units = np.isfinite(ratios).sum()
        pe = float((-2 * np.nansum(np.log(p_values)) - 2 * n_units) / np.sqrt(4 * n_units))
        finding, steps, fields = _test_factors(fit.factors, shared, lags, terms)
        fields |= {
            "panic_factors": ("", count, "the number of factors in PANIC"),
            "panic_mean_t": ("", np.nanmean(ratios), "the mean t ratio of the units' own parts"),
            "panic_unit_t": ("unit", ratios, "the t ratio of each unit's own part"),
            "panic_unit_p": ("unit", p_values, "its simulated p-value"),
        }
        note = sentences(f"It has {TERMS[terms]}, and shows Pe.", steps, exclusion_note or fit.note)
        row = Row(pe, ndtr(-pe), distribution="normal, upper tail", note=note, finding=finding)
        return Entry(row, fields, warnings)

    return at_common_orders(series, terms, test_lags, max_lags, measure)


def idiosyncratic_tests(
    series: Series, fit: FactorFit, shared: Nulls, lags: int, terms: int
) -> tuple[Array, Array, str]:
    """Return the ADF t ratio and the p-value of each unit's idiosyncratic part, and a note.

    Both are NaN for a unit that is left out, and the note names such units.
    """
    residuals = by_unit(fit.residuals, fit.usable)
    changed, levels = ~np.isnan(residuals), cumulated(np.nan_to_num(residuals))[None]
    usable = long_enough(complete_rows(changed, lags), lags + 1)
    if usable.any():
        usable[usable] = DickeyFuller(changed[usable], lags, 0).regular(levels[:, usable])
    note = series.exclusion_note(usable, lags + 1, FEWER_LAGS)  # it refuses too few units
    if (usable == fit.usable).all():
        note = ""  # the factor fit's own note names them
    changed = changed[usable]
    ratios = DickeyFuller(changed, lags, 0).t_ratios(levels[:, usable])[0]
    p_values = np.empty(len(ratios))
    first, pattern = gap_patterns(changed)
    for index, unit in enumerate(first):
        members = pattern == index
        pooled = min(int(members.sum()), MAX_POOLED_UNITS)
        null = shared.of(simulate_ratios, changed[unit], pooled, lags, 0, terms == 2)
        p_values[members] = (np.searchsorted(null, ratios[members], "right") + 0.5) / (
            len(null) + 1
        )
    return by_unit(ratios, usable), by_unit(p_values, usable), note


def _test_factors(changes: Array, shared: Nulls, lags: int, terms: int) -> tuple[str, str, Fields]:
    """Count the factors that have a unit root, by ADF for one factor and by MQ for several.

    Return a sentence with that count, a sentence that lists the steps, and the fields to store.
    """
    count, statistics, p_values = changes.shape[1], [], []
    if not count:
        return (
            "It takes out no common factor; `test_factors` sets their number.",
            "",
            {"panic_unit_roots": ("", 0, ROOTS)},
        )
    changed, levels = ~np.isnan(changes[:, 0]), cumulated(np.nan_to_num(changes.T))
    if complete_rows(changed, lags).sum() < SPARE_ROWS + terms + count * (lags + 1):
        raise NotApplicableError(
            f"There are too few periods to test {counted(count, 'factor')}. Lower `test_lags` or "
            "`test_factors`."
        )
    if count > 1:
        levels = detrended(levels, terms)
        levels = np.linalg.svd(levels, full_matrices=False)[0].T @ levels
    roots = count
    while roots:
        if count == 1:
            statistic = DickeyFuller(changed[None], lags, terms).t_ratios(levels[None]).item()
            null = shared.of(simulate_ratios, changed, 1, lags, terms, terms == 2)
        else:
            statistic = mq_statistic(levels[None, :roots], changed, lags).item()
            null = shared.of(simulate_mq, changed, roots, lags, terms)
        statistics.append(statistic)
        p_values.append(lower_tail(statistic, null))
        if p_values[-1] > 0.05:
            break
        roots -= 1
    steps = "; ".join(
        f"{'ADF' if count == 1 else f'MQ({count - j})'} = {statistic:.2f}, p = {p_value:.3f}"
        for j, (statistic, p_value) in enumerate(zip(statistics, p_values, strict=True))
    )
    fields: Fields = {
        "panic_unit_roots": ("", roots, ROOTS),
        "panic_factor_statistic": ("panic_step", statistics, "ADF, or MQ for r, r - 1, ... roots"),
        "panic_factor_p": ("panic_step", p_values, "its simulated p-value"),
    }
    finding = (
        f"{roots} of the {count} common factors {'has' if roots == 1 else 'have'} a unit root."
    )
    if count == 1:
        finding = f"The common factor {'has a' if roots else 'has no'} unit root."
    return finding, f"The factors give {steps}.", fields


def _walks(
    generator: np.random.Generator, shape: tuple[int, int], changed: Array, centre: bool
) -> Array:
    """Return random walks that move only where `changed` is true, with steps centred if asked."""
    shocks = generator.standard_normal((*shape, len(changed)))
    return cumulated(centred(shocks, changed) if centre else shocks * changed)


def simulate_ratios(
    generator: np.random.Generator,
    draws: int,
    changed: Array,
    pooled: int,
    lags: int,
    terms: int,
    centre: bool,
) -> Array:
    """Return `draws` x `pooled` ADF t ratios of random walks with this pattern of changes."""
    regression = DickeyFuller(changed[None], lags, terms)
    sizes = batches(draws * pooled, len(changed))
    return np.concatenate(
        [regression.t_ratios(_walks(generator, (size, 1), changed, centre)) for size in sizes]
    )


def simulate_mq(
    generator: np.random.Generator, draws: int, changed: Array, count: int, lags: int, terms: int
) -> Array:
    """Return draws of MQ for `count` independent random walks."""
    sizes = batches(draws, count * len(changed))
    walks = (_walks(generator, (size, count), changed, terms == 2) for size in sizes)
    return np.concatenate([mq_statistic(detrended(each, terms), changed, lags) for each in walks])


TEST = Diagnostic(
    null="every unit's own part has a unit root",
    run=run,
    pretest=pretest,
    shared=nulls,
    needs=(
        Need(
            lambda traits: traits.slopes == "pooled" and traits.linear_mean,
            "It is for y - Xb after a pooled, linear fit of the mean.",
        ),
    ),
    dynamics=False,
    interpretation=Interpretation(
        "finds that the units' own parts of y - Xb are stationary in at least some units, which "
        "is cointegration up to the factors.",
        "does not rule out a unit root in every unit's own part of y - Xb, so a regression in "
        "levels may be spurious.",
    ),
    concern="finds no cointegration, so a regression in levels may be spurious",
    should_reject=True,
    label="PANIC Pe",
)

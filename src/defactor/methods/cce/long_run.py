"""Models whose formula is the long-run relation: the lags that they add, and their rows."""

from itertools import product

import numpy as np

from defactor.artifact import Artifact, extended, fields_of, text, values_of
from defactor.errors import DefactorError, counted, listing
from defactor.formula.expression import Column, Operation, columns, lagged, least_lag, quoted
from defactor.formula.linear import same_meaning
from defactor.formula.terms import Term
from defactor.messages import Rank, WarningMessage
from defactor.methods.cce.averages import (
    AverageOver,
    Averaging,
    Chosen,
    GapAverages,
    form_averages,
    list_averages,
)
from defactor.methods.cce.projection import with_zero_slopes
from defactor.methods.mean_group import Constant
from defactor.model.design.builder import DesignBuilder
from defactor.model.effects import pass_through
from defactor.model.terms import Terms
from defactor.typedefs import Array

ADJUSTMENT = "adjustment"
NO_ADJUSTMENT = 1e-8  # a smaller phi is rounding error


def orders(builder: DesignBuilder, lags: int | list[int], *, with_outcome: bool) -> list[int]:
    """Return the lag orders: one for the outcome if asked, and then one for each regressor."""
    terms, given = builder.terms, [lags] if isinstance(lags, int) else lags
    if (lagged_terms := terms.past | (terms.lag > 0) | (builder.copy_of != "")).any():
        raise DefactorError(
            f"{listing(terms.names[lagged_terms])} holds the outcome's past or is a lag of another "
            "term, but here the formula is the long-run relation. Remove it, and set `lags`."
        )
    if not len(terms.names) or ADJUSTMENT in terms.names:
        raise DefactorError(
            f"A long-run relation needs a regressor, and none called '{ADJUSTMENT}', which names a "
            "row. Add or rename one."
        )
    count = len(terms.names) + with_outcome
    if len(given) in (1, 1 + with_outcome):
        given = given + given[-1:] * (count - len(given))
    if len(given) != count or (with_outcome and given[0] < 1):
        forms = "n, [p, q] or [p, q1, ...] with p >= 1" if with_outcome else "q or [q1, ...]"
        raise DefactorError(
            f"`lags` is {forms}, with one q for each of the "
            f"{counted(len(terms.names), 'regressor')}."
        )
    if max(given) >= builder.panel.sizes["time"]:
        raise DefactorError(f"`lags: {max(given)}` leaves no period. Use fewer.")
    return given


def add_short_run(
    builder: DesignBuilder, p: int | None, q: list[int], short_run: list[str] | None
) -> None:
    """Add the lagged outcome, the lagged differences and the terms of `short_run` to the design.

    The outcome stays in levels, so the slope of its lag is the adjustment plus 1. With `p` of None
    the model has no lag of the outcome.
    """
    outcome, n_levels = builder.outcome, len(builder.regressors)
    own = [] if p is None else [Term(ADJUSTMENT, lagged(outcome.expression, 1))]
    own += [_change(outcome, lag) for lag in range(1, p or 0)]
    changes = []
    for term, count in zip(builder.regressors, q, strict=True):
        changes += [_change(term, lag) for lag in range(count)]
        for change, other in product(changes[len(changes) - count :], builder.regressors):
            if other is not term and same_meaning(change.expression, other.expression):
                raise DefactorError(
                    f"{other.name} belongs to the short run, which `lags` adds. Remove it."
                )
    changes += _as_written(builder, short_run, [*own, *changes])
    builder.add_terms([*own, *changes], np.arange(len(own) + len(changes)) < len(own))
    parts = ["long_run"] * n_levels + ([ADJUSTMENT] if own else [])
    parts += ["short_run"] * (len(builder.regressors) - len(parts))
    builder.fields |= {
        "part": ("term", text(parts), "long_run, adjustment or short_run"),
        "deepest_lag": ("", max(p or 0, *q), "the periods that the model's own lags take"),
    }


def _as_written(
    builder: DesignBuilder, short_run: list[str] | None, added: list[Term]
) -> list[Term]:
    """Return the terms that `short_run` lists, or refuse one that bears on the long run."""
    terms, outcome = builder.resolve(short_run), builder.outcome
    read = {leaf.name for leaf in columns(outcome.expression)}
    for position, term in enumerate(terms):
        builder.warnings += builder.evaluator.unknown_texts(term.expression)
        shifts = (
            lagged(level.expression, least_lag(term.expression) - least_lag(level.expression))
            for level in builder.regressors
        )
        earlier = [*added, *terms[:position]]
        if read <= {leaf.name for leaf in columns(term.expression)}:
            problem = "holds the outcome. Set `lags` for the outcome's past"
        elif any(same_meaning(term.expression, shift) for shift in shifts):
            problem = (
                "is a term of the formula, or a lag of one, and so belongs to the long run. Remove "
                "it from one of the two, and set `lags`"
            )
        elif any(
            term.name == t.name or same_meaning(term.expression, t.expression) for t in earlier
        ):
            problem = "is in the model already, from `lags` or from this list. Remove it"
        else:
            continue
        raise DefactorError(f"In `short_run`, {term.name} {problem}.")
    return terms


def ardl_design(
    builder: DesignBuilder,
    *,
    lags: int | list[int] = 1,
    averages: Chosen = "all",
    average_over: AverageOver = None,
    short_run: list[str] | None = None,
) -> None:
    """Add the terms of an ARDL model in error-correction form to the design."""
    list_averages(builder, averages, average_over)
    p, *q = orders(builder, lags, with_outcome=True)
    add_short_run(builder, p, q, short_run)


def keep_raw(design: Artifact, *, constant: Constant = "drop") -> Artifact:
    """Return the raw data, or refuse if the unit constants absorb every long-run term."""
    data = pass_through(design, "each unit's regression has its own constant")
    if "long_run" not in values_of(data, "part"):
        raise DefactorError(
            "The unit effects absorb every long-run term. Add one that varies over time."
        )
    return with_zero_slopes(data, constant)


def level_averages(
    design: Artifact,
    demeaned: Artifact,
    *,
    averages: Chosen = "all",
    average_over: AverageOver = None,
    py: int | None = None,
    px: int | None = None,
    gap_averages: GapAverages = "raw",
) -> Artifact:
    """Return the averages of y and X in levels.

    By default the outcome's average has lags only if the model has the outcome's lag.
    """
    levels = values_of(design, "part") == "long_run"
    averaging = Averaging.of_levels(design, levels, int(values_of(design, "deepest_lag")))
    averaging = averaging.over(design, average_over)
    defaults = (averaging.cube_root if Terms.of(design).dynamic else 0, averaging.cube_root)
    counts = form_averages(design, demeaned, averaging, averages, (py, px), defaults, gap_averages)
    # The results show what a criterion chose, and the design is no part of them.
    return extended(
        counts, **fields_of(design, filter(design.__contains__, ("chosen_lags", "max_lags")))
    )


def pooled_parts(data: Artifact, pooled: list[str] | None) -> Array:
    """Return which terms `pooled: long_run` or `pooled: all` pools."""
    parts = values_of(data, "part")
    if pooled not in (None, [], ["long_run"], ["all"]):
        raise DefactorError(f"`pooled` is long_run or all here, not {listing(pooled or [])}.")
    return np.asarray(bool(pooled) & ((parts != "short_run") | (pooled == ["all"])))


def long_run_rows(slopes: Array, count: int) -> tuple[Array, Array]:
    """Return the reported rows of a regression's slopes, and their derivatives in those slopes.

    The rows are the `count` long-run effects theta = -beta / phi, the adjustment phi and the short
    run.
    """
    rows = slopes.copy()
    rows[..., count] -= 1
    phi = rows[..., count, None]
    phi = np.where(np.abs(phi) < NO_ADJUSTMENT, np.nan, phi)
    rows[..., :count] /= -phi
    derivatives = np.zeros((*slopes.shape, slopes.shape[-1])) + np.eye(slopes.shape[-1])
    derivatives[..., :count, :] /= -phi[..., None]
    derivatives[..., :count, count] = -rows[..., :count] / phi
    return rows, derivatives


def n_long_run(data: Artifact) -> int:
    """Return the number of long-run terms, which come first."""
    return int((values_of(data, "part") == "long_run").sum())


def adjustment_messages(
    units: Array, own: Array, phi: float
) -> tuple[list[WarningMessage], list[str]]:
    """Return warnings and notes on the units' adjustments and on the reported one, `phi`."""
    warnings = []
    if (rising := own >= 0).any():
        warnings.append(
            WarningMessage(
                "units_without_adjustment",
                Rank.OTHER,
                f"There is no error correction in {listing(units[rising], 30)}: the adjustment is "
                "not negative, so those units have no long run. They are kept; compare "
                "`exclude_units`.",
                [ADJUSTMENT],
            )
        )
    if phi > -NO_ADJUSTMENT:
        warnings.append(
            WarningMessage(
                "no_long_run",
                Rank.BIAS,
                f"The adjustment is {phi:.3g}, not negative, so there is no long run and these "
                "effects mean nothing. Model the differences instead.",
                [ADJUSTMENT],
            )
        )
    note = (
        "The adjustment is biased away from 0 in panels of the usual length, and its p-value is no "
        "test of cointegration."
    )
    return warnings, [note]


def _change(term: Term, lag: int) -> Term:
    """Return the term's first difference, lagged by `lag` periods."""
    name = f"diff({quoted(term.name) if term.expression == Column(term.name) else term.name})"
    name = name if not lag else f"lag({name})" if lag == 1 else f"lag({name},{lag})"
    change = Operation("-", (term.expression, lagged(term.expression, 1)))
    return Term(name, lagged(change, lag), is_level=term.is_level, implied=term.implied)

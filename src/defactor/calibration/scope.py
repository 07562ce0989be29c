"""Decides which models can be calibrated: first by their options, and then by their data."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from math import ceil
from typing import Any

from defactor.artifact import Artifact
from defactor.errors import DefactorError, counted, listing
from defactor.formatting import percent
from defactor.formula.definitions import Definitions
from defactor.formula.expression import (
    Expression,
    Operation,
    columns,
    lagged,
    least_lag,
    map_columns,
    parse_expression,
)
from defactor.formula.linear import same_meaning
from defactor.formula.terms import Term, parse_formula, parse_terms
from defactor.inference.clusters import Clusters
from defactor.model.estimator import Traits
from defactor.model.terms import Terms

FEWEST_UNITS = 10
FEW_UNITS = 20
DEEPEST_CHANGE = 8  # the last lag of the outcome in an instrument or average that mixes several


def rank_of(level: float, draws: int) -> int:
    """Return which of the draws, counted from the smallest, is the critical value."""
    return ceil(round(level * (draws + 1), 9))


def require_draws(level: float, draws: int) -> None:
    """Refuse a number of draws that is too small to give a critical value at this level."""
    if rank_of(level, draws) > draws:
        least = ceil(round(level / (1 - level), 9))
        raise DefactorError(
            f"`draws: {draws}` is too few to calibrate a {percent(level)} interval. Use at least "
            f"{least}.",
            option="draws",
        )


def require_options(name: str, traits: Traits, given: Mapping[str, Any]) -> None:
    """Refuse a model whose estimator or options rule out a calibration."""
    if not traits.rows_are_slopes:
        raise _refusal(
            f"the estimator {name}, whose results are not the slopes of a regression", "Remove it"
        )
    if not traits.linear_mean:
        raise _refusal(
            f"the estimator {name}, which has a bootstrap of its own",
            "Remove it, and use that: `vcov: bootstrap` for quantiles, `draws` for the sieve",
        )
    if given.get("average_over") == "all":
        raise _refusal(
            "`average_over: all`, whose averages hold outcomes outside the sample that no draw has",
            "Remove one of them",
        )
    outcome, terms = _formula(given)
    if not terms:
        raise _refusal("a formula with no regressor, which has no interval", "Remove it")
    _require_plain_lags(outcome, terms, _listed_terms(given))
    _require_exogenous(outcome, terms, given)


def has_plain_lags(given: Mapping[str, Any]) -> bool:
    """Return whether the formula has lags of the outcome, and holds it in no other form.

    The error-correction form, diff(y) ~ lag(y) + lag(diff(y)), is such a model written otherwise.
    """
    try:
        outcome, terms = _formula(given)
    except DefactorError:
        return False
    own = [term for term in terms if _read(outcome) <= _read(term)]
    return bool(own) and all(_is_lag(t, outcome) or _is_lagged_level(t, outcome) for t in own)


def _formula(given: Mapping[str, Any]) -> tuple[Term, list[Term]]:
    """Return the outcome and the regressors, with any defined names written out."""
    expand = Definitions(given.get("define")).expand_term
    outcome, terms = parse_formula(given["formula"])
    return expand(outcome), list(map(expand, terms))


def _terms(written: list[str] | None, given: Mapping[str, Any]) -> list[Term]:
    """Return the terms that an option lists, with any defined names written out."""
    return list(map(Definitions(given.get("define")).expand_term, parse_terms(written)))


def _listed_terms(given: Mapping[str, Any]) -> list[Term]:
    """Return the terms that `averages` and `instruments` list."""
    averages = given.get("averages")
    lists = [averages] if isinstance(averages, list) else []
    for group in given.get("instruments") or []:
        lists += [group.get("variables"), group.get("factor_variables")]
    return [term for each in lists for term in _terms(each, given)]


def _require_plain_lags(outcome: Term, terms: Sequence[Term], listed: list[Term]) -> None:
    """Refuse a term that holds the outcome in a form that a simulated outcome cannot update."""
    others = [term for term in listed if not _is_change(term, outcome)]
    for term in (*terms, *others):
        if _read(outcome) <= _read(term) and not _is_lag(term, outcome):
            raise outcome_inside([term.name])
    # In log(y/n) ~ log(x/n), y stands for the outcome: a draw could not say how lag(y) moves.
    own = _read(outcome).difference(*(_read(t) for t in terms if not _is_lag(t, outcome)))
    for term in others:
        if _read(term) and _read(term) <= own and not _is_lag(term, outcome):
            raise outcome_inside([term.name])


def _require_exogenous(outcome: Term, terms: Sequence[Term], given: Mapping[str, Any]) -> None:
    """Refuse a regressor that the listed instruments leave out."""
    groups = given.get("instruments") or []
    if "endogenous" in given or not (groups and all(group.get("variables") for group in groups)):
        return
    instruments = [term for group in groups for term in _terms(group["variables"], given)]
    known = set().union(*map(_read, instruments))
    # A ready-made lag of the outcome is taken for endogenous here, unless it is declared.
    declared = [term.expression for term in _terms(given.get("predetermined"), given)]
    others = [t for t in terms if not (_is_lag(t, outcome) or t.expression in declared)]
    if outside := [term.name for term in others if not _read(term) <= known]:
        raise _endogenous(outside)


def require_terms(demeaned: Artifact, traits: Traits) -> None:
    """Refuse terms that the data show to be endogenous, or to hold the outcome in another form."""
    terms = Terms.of(demeaned)
    if (inside := terms.past & ~terms.own_lags).any() and not traits.long_run:
        raise outcome_inside(terms.names[inside].tolist())
    if terms.endogenous.any():
        raise _endogenous(terms.names[terms.endogenous].tolist())


def require_clusters(clusters: Clusters, count: int) -> list[str]:
    """Refuse clusters by period or too few clusters, and return a note if there are few.

    `count` is the number of units, or of their groups.
    """
    if clusters.by_time:
        raise _refusal(
            "errors clustered by period: its draws treat units, or groups of them, as independent",
            "Remove it, or cluster by a group of units",
        )
    noun = "unit" if clusters.groups is None else "cluster"
    if count < FEWEST_UNITS:
        raise _refusal(
            f"a fit of {counted(count, noun)}: it needs {FEWEST_UNITS} to draw different panels",
            f"Remove it, or add {noun}s",
        )
    note = f"With fewer than {FEW_UNITS} {noun}s, factor_stability may reject too often."
    return [note] if count < FEW_UNITS else []


def notes_on_selection(given: Mapping[str, Any]) -> list[str]:
    """Note that a `sample` or `weights` that reads the outcome biases the fit, but no draw."""
    outcome, options = _formula(given)[0], []
    for option in filter(given.__contains__, ("sample", "weights")):
        with suppress(DefactorError):  # a unit's mean, or a column's name that is no expression
            expression = Definitions(given.get("define")).expand(parse_expression(given[option]))
            if _read(outcome) <= _read(Term(option, expression)):
                options.append(option)
    return [
        f"`{option}` reads the outcome, but stays as in your data in every draw. So the "
        "calibration cannot see the bias that this causes."
        for option in options
    ]


def _read(term: Term) -> set[str]:
    """Return the names of the columns that a term reads, in lower case."""
    return {leaf.name for leaf in columns(_folded(term.expression))}


def _folded(expression: Expression) -> Expression:
    return map_columns(expression, lambda leaf: type(leaf)(leaf.name.casefold(), leaf.lag))


def _is_lag(term: Term, outcome: Term) -> bool:
    """Return whether a term is the outcome or a plain lag of it."""
    lag = least_lag(term.expression) - least_lag(outcome.expression)
    return lag >= 0 and _means(term, lagged(outcome.expression, lag))


def _is_change(term: Term, outcome: Term) -> bool:
    """Return whether a term is a lagged change of the outcome, as in lag(diff(y), 2)."""
    lag = least_lag(term.expression) - least_lag(outcome.expression)
    change = Operation("-", (outcome.expression, lagged(outcome.expression, 1)))
    return 0 <= lag < DEEPEST_CHANGE and _means(term, lagged(change, lag))


def _is_lagged_level(term: Term, outcome: Term) -> bool:
    """Return whether the outcome is a change, and the term a lag of the series that changes."""
    lag = least_lag(term.expression) - least_lag(outcome.expression)
    change = Operation("-", (term.expression, lagged(term.expression, 1)))
    return lag > 0 and same_meaning(_folded(change), _folded(lagged(outcome.expression, lag)))


def _means(term: Term, expression: Expression) -> bool:
    numeric = not any(factor.categorical for factor in term.factors)
    return numeric and same_meaning(_folded(term.expression), _folded(expression))


def outcome_inside(names: list[str]) -> DefactorError:
    """Return the error for terms that hold the outcome but are no plain lag of it."""
    return _refusal(
        f"{listing(names)}, which holds the outcome but is no plain lag of it, and so cannot "
        "follow a simulated outcome",
        "Remove it, or write the model in the outcome and its own lags, as in lag(y)",
    )


def _endogenous(names: list[str]) -> DefactorError:
    return _refusal(
        f"a model in which {listing(names)} is endogenous: the draws would cut its tie to the "
        "error, and so hide the bias",
        "Remove it; or, for a ready-made lag of the outcome, list that under `predetermined`",
    )


def _refusal(what: str, remedy: str) -> DefactorError:
    return DefactorError(f"`calibrate` is not defined for {what}. {remedy}.", option="calibrate")

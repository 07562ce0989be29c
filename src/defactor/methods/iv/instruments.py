"""Builds and demeans the instrument groups (Norkute et al. 2021, section 2)."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from defactor.artifact import Artifact, annotate, text, values_of
from defactor.errors import DefactorError, counted, listing
from defactor.formula.expression import columns as columns_in
from defactor.formula.expression import lagged
from defactor.formula.linear import varying
from defactor.formula.terms import Term
from defactor.messages import Rank, WarningMessage
from defactor.model.checks import warn_of_copies
from defactor.model.design.builder import DesignBuilder
from defactor.model.effects import remove_from
from defactor.model.sample import cut_to_sample
from defactor.numerics.projection import orthonormal, remove_common
from defactor.numerics.regression import squares
from defactor.typedefs import Array, Effects

Groups = list[dict[str, Any]] | None
TABLES = {
    "Factors of the instruments": {"instrument_factor_count": "factors"},
    "First stage": {"first_stage_f": "conditional F"},
}


def design(
    builder: DesignBuilder,
    *,
    instruments: Groups = None,
    instrument_lags: int = 2,
    endogenous: list[str] | None = None,
) -> None:
    """Add every lag of each group's variables to the design, and mark the endogenous regressors."""
    declared = builder.among_regressors(endogenous or [], "endogenous")
    given = instruments or [{}]
    exogenous = list(compress(builder.regressors, builder.terms.current & ~declared))
    by_group = [builder.resolve(group.get("variables")) or list(exogenous) for group in given]
    depth_of = [group.get("lags", instrument_lags) for group in given]
    if endogenous is not None:
        _include_exogenous(builder, declared, by_group, depth_of)
    columns: list[tuple[Term, int, int, bool, bool]] = []
    for number, (group, variables, lags) in enumerate(
        zip(given, by_group, depth_of, strict=True), start=1
    ):
        if not variables:
            raise DefactorError(
                "The instruments are built from regressors other than the outcome's lags and any "
                "`endogenous` ones, and there are none. Add one, or list `variables` in an "
                "instrument group."
            )
        sources = builder.resolve(group.get("factor_variables")) or variables
        if lags >= builder.panel.sizes["time"]:
            raise DefactorError(f"{lags} instrument lags leave no period. Use fewer.")
        is_variable, is_source = ({t.expression for t in terms} for terms in (variables, sources))
        for lag in range(lags + 1):
            for term in {t.expression: t for t in (*variables, *sources)}.values():
                name = f"lag({term.name}, {lag})" if lag else term.name
                roles = term.expression in is_variable, term.expression in is_source
                columns.append((Term(name, lagged(term.expression, lag)), number, lag, *roles))
    terms, groups, depths, used, factored = zip(*columns, strict=True)
    _mark_endogenous(builder, list(compress(terms, used)), declared)
    if sum(used) < len(builder.regressors):
        raise _too_few(builder, sum(used), declared=endogenous is not None)
    labels = [
        f"{term.name} [{group}]" if max(groups) > 1 else term.name
        for term, group in zip(terms, groups, strict=True)
    ]
    builder.coords["series"] = (
        "series",
        text(labels),
        "a lag of a variable in an instrument group",
    )
    builder.fields |= {
        "z": ("series unit time", builder.require(terms), "instruments and factor variables"),
        "series_group": ("series", groups, "its instrument group"),
        "series_lag": ("series", depths, "its lag"),
        "is_instrument": ("series", used, "whether it is an instrument"),
        "is_factor_variable": ("series", factored, "whether it helps to estimate the factors"),
    }
    if instruments is None:
        builder.warnings += warn_of_copies(builder.terms, builder.copy_of, "instrument lags")


def _include_exogenous(
    builder: DesignBuilder, declared: Array, by_group: list[list[Term]], depths: list[int]
) -> None:
    """Append to the first group each exogenous regressor that is not an instrument already."""
    endogenous = [set(columns_in(t.expression)) for t in compress(builder.regressors, declared)]
    suspect = []
    for term in compress(builder.regressors, ~(declared | builder.terms.past)):
        present = (
            lagged(variable.expression, lag)
            for variables, depth in zip(by_group, depths, strict=True)
            for variable in variables
            for lag in range(min(depth, builder.panel.sizes["time"]) + 1)
        )
        if term.expression not in present:
            by_group[0].append(term)
        if any(read <= set(columns_in(term.expression)) for read in endogenous):
            suspect.append(term.name)
    if suspect:
        message = (
            f"An endogenous term is part of {listing(suspect)}. But a term that `endogenous` does "
            "not list counts as exogenous, and is its own instrument. Unless that is meant, list "
            "it too, and add instruments for it."
        )
        builder.warnings.append(WarningMessage("holds_endogenous", Rank.BIAS, message, suspect))


def _too_few(builder: DesignBuilder, count: int, *, declared: bool) -> DefactorError:
    terms = builder.terms
    problem = f"There are too few instruments: {count} for {len(terms.names)} slopes."
    if terms.instrumented.any():
        problem += f" These count as endogenous: {listing(terms.names[terms.instrumented], 20)}."
    remedy = (
        "Shorten `endogenous`"
        if declared
        else "List under `endogenous` only those that are, and the others become instruments"
    )
    return DefactorError(
        f"{problem} {remedy}. Or raise `instrument_lags`, or add variables to an instrument group."
    )


def _mark_endogenous(builder: DesignBuilder, instruments: list[Term], declared: Array) -> None:
    """Mark as endogenous each regressor that is no linear combination of the instruments."""
    forms = [varying(term.expression) for term in (*instruments, *builder.regressors)]
    parts = list(dict.fromkeys(part for form in forms for part in form))
    table = np.array([[form.get(part, 0.0) for part in parts] for form in forms])
    own = table[len(instruments) :]
    left = remove_common(own, orthonormal(table[: len(instruments)].T))
    terms = builder.terms
    endogenous = (squares(left) > 1e-12 * squares(own)) & ~terms.past
    builder.terms = replace(terms, endogenous=endogenous)
    if (own := declared & ~builder.terms.instrumented).any():
        raise DefactorError(
            f"{listing(terms.names[own])} is under `endogenous`, but the instruments contain it. "
            "Remove it from one of the two."
        )
    endogenous = endogenous & ~declared  # the user knows of those
    too_deep = (
        endogenous & np.isin(terms.lag_of, terms.names[~builder.terms.endogenous]) & (terms.lag > 0)
    )
    if (outside := endogenous & ~too_deep).any():
        names = listing(terms.names[outside])
        builder.notes.append(f"In no instrument group, and so endogenous: {names}.")
    if too_deep.any():
        builder.warnings.append(
            WarningMessage(
                "lag_beyond_instruments",
                Rank.OTHER,
                f"{listing(terms.names[too_deep])} is treated as endogenous only because it is "
                "deeper than the instruments' lags, so its slope may be poorly identified. Set "
                f"`instrument_lags: {terms.lag[too_deep].max()}`, or the `lags` of its group.",
                terms.names[too_deep],
            )
        )


def demean(design: Artifact, *, effects: Effects = "twoway") -> Artifact:
    """Demean the outcome, the regressors and each lag of each instrument on the sample."""
    sample = values_of(design, "sample")
    lone = sample.sum(axis=1) == 1
    data = remove_from(cut_to_sample(design, sample & ~lone[:, None]), effects, ["y", "x", "z"])
    warnings = []
    if lone.any():
        names = listing(values_of(design, "unit")[lone], 30)
        warnings.append(
            WarningMessage(
                "dropped_units",
                Rank.OTHER,
                f"Dropped {counted(lone.sum(), 'unit')} with one usable period: {names}.",
            )
        )
    first_unit = values_of(data, "z")[:, 0]  # one unit rules out most series, without a full pass
    suspects = np.flatnonzero(~np.nan_to_num(first_unit).any(axis=1))
    if absorbed := [j for j in suspects if not np.nan_to_num(values_of(data, "z")[j]).any()]:
        names = listing(values_of(data, "series")[absorbed])
        if data.sizes["term"] < design.sizes["term"]:  # the levels that went take their lags along
            left = data.isel(series=np.delete(np.arange(data.sizes["series"]), absorbed))
            groups = values_of(left, "series_group")[values_of(left, "is_factor_variable")]
            if set(groups) == set(values_of(data, "series_group")):
                return annotate(left, warnings=warnings)
        warnings.append(
            WarningMessage(
                "absorbed_instruments",
                Rank.OTHER,
                f"The effects absorb these instruments, which therefore add nothing: {names}.",
            )
        )
    return annotate(data, warnings=warnings)

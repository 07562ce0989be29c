"""The design stage: evaluates the formula, gives each term its role, and settles the sample."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np

from defactor.artifact import Artifact, extended, joined, make_artifact, text, values_of
from defactor.errors import DefactorError, listing
from defactor.formula.expression import as_numbers, columns, quoted
from defactor.formula.terms import Term
from defactor.messages import Rank, WarningMessage
from defactor.methods.cce.lag_choice import CRITERIA, choose_lags
from defactor.model.design.builder import DesignBuilder
from defactor.model.design.parse_weights import weigh, weigh_averages
from defactor.model.design.polynomials import lag_polynomials
from defactor.model.design.selection import (
    Periods,
    balanced_observations,
    complete_observations,
    start_design,
)
from defactor.numerics.regression import integer_root
from defactor.stages import demean, factors
from defactor.stages.call import Call, Parts, Request
from defactor.stages.catalogue import require_weighable
from defactor.stages.stage import Stage, run_in_turn
from defactor.typedefs import Array


def plan(request: Request) -> Stage:
    """Return the stage for this model."""
    if request.estimator.traits.long_run and request.given.get("lags") in CRITERIA:
        # The choice runs the next two stages too, so their options and code belong in this key.
        trial = _until_factors(request, 1)
        options = {name: value for stage in trial for name, value in stage.options.items()}
        settings = options | {"lags": request.given["lags"], "estimator": request.name}
        return Stage("design", request, request.bind(with_chosen_lags), {}, settings)
    return Stage("design", request, request.bind(design), plan_parts(request))


def _until_factors(request: Request, lags: int | list[int]) -> list[Stage]:
    typed = replace(request, given={**request.given, "lags": lags})
    return [plan(typed), demean.plan(typed), factors.plan(typed)]


def with_chosen_lags(panel: Artifact, request: Request, *, max_lags: int | None = None) -> Artifact:
    """Return the design of a long-run model at the lag orders that a criterion chooses."""
    if max_lags is None:
        found = _until_factors(request, 1)[0].run({"panel": panel})
        levels = values_of(found, "x")[values_of(found, "part") == "long_run"]
        supplied = ~np.isnan(values_of(found, "y") + levels.sum(axis=0))
        supplied &= values_of(found, "kept") if "kept" in found else True
        max_lags = integer_root(int(supplied.any(axis=0).sum()), 4)
    largest = run_in_turn(_until_factors(request, max_lags), {"panel": panel})
    criterion = request.given["lags"]
    choice = choose_lags(
        largest["design"], largest["demeaned"], largest["counts"], criterion, max_lags
    )
    chosen = _until_factors(request, values_of(choice, "chosen_lags").tolist())[0].run(
        {"panel": panel}
    )
    return extended(
        joined(chosen, choice), max_lags=("", max_lags, "the most lags that were tried")
    )


def plan_parts(request: Request) -> dict[str, Call]:
    """Return the estimator's own part of the design, and those that read any weights."""
    own, traits = request.estimator.design, request.estimator.traits
    parts = {"design": request.bind(own)} if own else {}
    if "weights" in request.given:
        require_weighable(request, "weights")
        parts["weights"] = request.bind(weigh)
    if "average_weights" in request.given:
        if traits.removes != "averages" or not traits.linear_mean:
            raise DefactorError(
                f"`average_weights` is for the averages of the CCE estimators, not {request.name}. "
                "Remove it, or use ccemg or ccep.",
                option="average_weights",
            )
        parts["average_weights"] = request.bind(weigh_averages)
    return parts


def design(
    panel: Artifact,
    parts: Parts,
    *,
    formula: str,
    define: dict[str, str] | None = None,
    predetermined: list[str] | None = None,
    observed_factors: list[str] | None = None,
    units: list[str] | None = None,
    exclude_units: list[str] | None = None,
    periods: Periods = None,
    sample: str | None = None,
    balance: bool = False,
) -> Artifact:
    """Return the outcome, the regressors and their roles, and which observations have them all."""
    builder = start_design(panel, units, exclude_units, periods, sample, define)
    builder.read(formula, predetermined)
    _warn_of_categories(builder)
    if "design" in parts:
        parts["design"](builder=builder)
    if builder.terms.dynamic and "part" not in builder.fields:
        dynamics = lag_polynomials(builder)
        builder.coords |= dynamics.coords()
        builder.fields |= dynamics.fields()
    common_terms = builder.resolve(observed_factors)
    common = _common(builder, common_terms)
    used = complete_observations(builder)
    for name in ("weights", "average_weights"):
        used = parts[name](builder=builder, sample=used) if name in parts else used
    if balance:
        used = balanced_observations(builder, used)
    for written, actual in builder.evaluator.renamed.items():
        builder.notes.append(f"'{written}' was taken to be the column '{actual}'.")
    factor_names = text(term.name for term in common_terms)
    dataset = make_artifact(
        builder.panel,
        coords={
            "term": ("term", builder.terms.names, "regressor, as written"),
            "observed_factor": ("observed_factor", factor_names, "observed factor, as written"),
            **builder.coords,
        },
        warnings=[*builder.warnings, *builder.losses],
        notes=builder.notes,
        y=("unit time", builder.values[0], "the outcome"),
        x=("term unit time", builder.values[1:], "the regressors"),
        observed=("observed_factor time", common, "the observed factors"),
        sample=("unit time", used, "whether the cell has everything that the model needs"),
        **builder.terms.fields(),
        **builder.fields,
    )
    if balance and not builder.needs_every_unit:
        dataset = dataset.isel(unit=np.asarray(used.any(axis=1)))
        # In the order of a stored array, since the order of a sum can change its last digit.
        dataset.variables["x"].values = np.ascontiguousarray(dataset.variables["x"].values)
    dataset.attrs["outcome"] = builder.outcome.name
    dataset.attrs["keys"] = panel.attrs.get("keys", "{}")
    dataset.attrs["time_column"] = builder.evaluator.time_column
    dataset.attrs["losses"] = json.dumps([each.text for each in builder.losses], ensure_ascii=False)
    shown = {
        "categories": builder.categories,
        "labels": _labels(builder),
        "cased": _cased(builder),
        "time_parts": builder.evaluator.time_parts,
        "columns": _stored_names(builder),
    }
    dataset.attrs |= {key: json.dumps(v, ensure_ascii=False) for key, v in shown.items() if v}
    return dataset


def _labels(builder: DesignBuilder) -> dict[str, str]:
    """Return the labels that the data file gives the formula's columns."""
    described = (variable.attrs for variable in builder.panel.variables.values())
    labels = {
        attrs.get("column") or attrs["text_column"]: attrs["label"]
        for attrs in described
        if "label" in attrs
    }
    return {name: labels[name] for name in _read(builder) if name in labels} if labels else {}


def _stored_names(builder: DesignBuilder) -> list[str]:
    """Return the names of the panel's (unit, time) variables that the model has read."""
    read = builder.evaluator.read_columns
    return sorted(
        name
        for name, variable in builder.panel.variables.items()
        if variable.ndim == 2
        and variable.attrs.get("column", variable.attrs.get("text_column")) in read
    )


def _cased(builder: DesignBuilder) -> list[str]:
    """Return the formula's columns whose names differ from another column's only in case."""
    known = {*builder.evaluator.columns, *builder.evaluator.texts}
    twins = Counter(name.casefold() for name in known)
    return [n for n in _read(builder) if twins[n.casefold()] > 1] if len(twins) < len(known) else []


def _read(builder: DesignBuilder) -> list[str]:
    """Return the names of the columns that the formula reads."""
    terms, renamed = (builder.outcome, *builder.regressors), builder.evaluator.renamed
    return sorted({renamed.get(c.name, c.name) for term in terms for c in columns(term.expression)})


def _warn_of_categories(builder: DesignBuilder) -> None:
    for term, values in zip(builder.regressors, builder.values[1:], strict=True):
        for name in dict.fromkeys(leaf.name for leaf in as_numbers(term.expression)):
            if (
                name in builder.evaluator.categories
                and len(np.unique(values[~np.isnan(values)])) > 2
            ):
                builder.warnings.append(
                    WarningMessage(
                        "categories_as_numbers",
                        Rank.OTHER,
                        f"'{name}' holds categories, but {term.name} puts one slope on their "
                        "codes, as if they were evenly spaced. For a slope for each, write "
                        f"C({quoted(name)}).",
                        [term.name],
                    )
                )


def _common(builder: DesignBuilder, terms: list[Term]) -> Array:
    """Return the observed factors by period, or refuse one that differs across units."""
    values = builder.require(terms)
    highest, lowest = np.fmax.reduce(values, axis=1), np.fmin.reduce(values, axis=1)
    for term, high, low in zip(terms, highest, lowest, strict=True):
        differs = high - low > 1e-9 * np.fmax.reduce(np.abs(high))
        if differs.any():
            raise DefactorError(
                f"The observed factor '{term.name}' differs across units in period "
                f"{listing(values_of(builder.panel, 'time')[differs], 3)}. It must be common to "
                "all units; otherwise make it a regressor."
            )
    return highest

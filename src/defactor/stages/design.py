"""The design stage: evaluates the formula, gives each term its role, and settles the sample."""

import numpy as np
import xarray as xr

from defactor.errors import DefactorError, listing
from defactor.formula.terms import Term
from defactor.labelled import labelled, text
from defactor.model.draft import Draft
from defactor.model.selection import Periods, balanced_cells, complete_cells, select
from defactor.stages.call import Parts, Request
from defactor.stages.stage import Stage
from defactor.vocabulary import Array

LARGEST = 1e50  # variances hold fourth powers, which must not overflow


def plan(request: Request) -> Stage:
    own = request.estimator.design
    parts = {"design": request.bind(own)} if own else {}
    return Stage("design", request, request.bind(design), parts)


def design(
    panel: xr.Dataset,
    parts: Parts,
    *,
    formula: str,
    observed_factors: list[str] | None = None,
    units: list[str] | None = None,
    exclude_units: list[str] | None = None,
    periods: Periods = None,
    balance: bool = False,
) -> xr.Dataset:
    panel, notes = select(panel, units, exclude_units, periods)
    draft = Draft.of(panel, formula, notes)
    for add_series in parts.values():
        add_series(draft=draft)
    values = draft.require([draft.outcome, *draft.regressors])
    _require_moderate(draft)
    common_terms = draft.resolve(observed_factors)
    common = _common(draft, common_terms)
    sample = complete_cells(draft)
    if balance:
        sample = balanced_cells(draft, sample)
    for written, actual in draft.evaluator.renamed.items():
        draft.notes.append(f"'{written}' was taken to be the column '{actual}'.")
    factor_names = text(term.name for term in common_terms)
    dataset = labelled(
        panel,
        coords={
            "term": ("term", draft.terms.names, "regressor, as written"),
            "observed_factor": ("observed_factor", factor_names, "observed factor, as written"),
            **draft.coords,
        },
        warnings=draft.warnings,
        notes=draft.notes,
        y=("unit time", values[0], "the outcome"),
        x=("term unit time", values[1:], "the regressors"),
        observed=("observed_factor time", common, "the observed factors"),
        sample=("unit time", sample, "whether the cell has everything that the model needs"),
        **draft.terms.fields(),
        **draft.fields,
    )
    if balance:
        dataset = dataset.isel(unit=sample.any(axis=1))
    dataset.attrs["outcome"] = draft.outcome.name
    return dataset


def _require_moderate(draft: Draft) -> None:
    for term, values in draft.required:
        if np.fmax.reduce(values, None) > LARGEST or np.fmin.reduce(values, None) < -LARGEST:
            first = draft.first(np.abs(values) > LARGEST)
            raise DefactorError(
                f"'{term.name}' has values beyond {LARGEST:g} ({first}), "
                "too large to compute with. Rescale it, or list such a code under `missing`."
            )


def _common(draft: Draft, terms: list[Term]) -> Array:
    values = draft.require(terms)
    highest, lowest = np.fmax.reduce(values, axis=1), np.fmin.reduce(values, axis=1)
    for term, high, low in zip(terms, highest, lowest, strict=True):
        differs = high - low > 1e-9 * np.fmax.reduce(np.abs(high))
        if differs.any():
            raise DefactorError(
                f"The observed factor '{term.name}' differs across units in period "
                f"{listing(draft.panel['time'].values[differs], 3)}. It must be common to all "
                "units; otherwise make it a regressor."
            )
    return highest

"""The pretests stage: tests of each variable of the formula, in levels and in differences.

It builds the design again without the estimator's part, whose lags and instruments would cost
observations. So the choice of estimator neither changes a pre-test nor causes it to be redone.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from defactor.artifact import Artifact, Fields, annotate, make_artifact, text, values_of
from defactor.errors import DefactorError, NotApplicableError, listing
from defactor.messages import WarningMessage
from defactor.methods.diagnostics.entries import stacked
from defactor.methods.diagnostics.sign_bootstrap import sign_draws
from defactor.model.design.parse_weights import weigh
from defactor.model.design.selection import (
    Periods,
    balanced_observations,
    complete_observations,
    start_design,
)
from defactor.model.diagnostic import Entry, Row, inapplicable
from defactor.model.sample import Sample
from defactor.model.series import Series
from defactor.numerics.identities import is_common
from defactor.stages.call import Call, Parts, Request, bind, label_of
from defactor.stages.catalogue import TESTS, find_test
from defactor.stages.design import design
from defactor.stages.stage import Stage
from defactor.typedefs import Array


@dataclass(frozen=True)
class Variable:
    """A variable to be tested. `is_level` says that it is a dummy for a level of a category."""

    name: str
    values: Array
    is_level: bool


def plan(request: Request) -> Stage:
    """Return the stage for this model."""
    names = list(dict.fromkeys(request.given["pretests"]))
    parts = plan_parts(names, request.given) | plan_variables(request)
    return Stage("pretests", request, request.bind(run_pretests), parts, {"pretests": names})


def plan_variables(request: Request) -> dict[str, Call]:
    """Return the parts that `variables_from` needs."""
    parts = {"design": request.bind(design)}
    if "weights" in request.given:  # a weight of 0 takes an observation out of the sample
        parts["weights"] = request.bind(weigh)
    return parts


def variables_from(parts: Parts) -> Artifact:
    """Return the design of the formula alone, without the estimator's part."""
    found: Artifact = parts["design"](
        parts={name: parts[name] for name in parts.keys() & {"weights"}}
    )
    return found


def reconciled(parts: Mapping[str, Call]) -> dict[str, Call]:
    """Return the tests' parts with the options that depend on other options settled.

    A test reads `max_lags` only under a criterion. A stage has one value of `draws`, so the sign
    bootstrap gives up its own default beside a test that has another.
    """
    bootstrap = label_of(sign_draws)
    others = (call for name, call in parts.items() if name != bootstrap)
    draws = [call.options["draws"] for call in others if "draws" in call.options]
    settled = {}
    for name, call in parts.items():
        options = dict(call.options)
        if not isinstance(options.get("test_lags", ""), str):
            options.pop("max_lags", None)
        if name == bootstrap and draws:
            options["draws"] = draws[0]
        settled[name] = replace(call, options=options)
    return settled


def plan_parts(names: Sequence[str], given: Mapping[str, Any]) -> dict[str, Call]:
    """Bind the named pre-tests and the work that they share, or refuse a test that needs a fit."""
    parts = {}
    for name in names:
        test = find_test(name)
        if test.pretest is None:
            others = (other for other in TESTS if find_test(other).pretest)
            raise DefactorError(
                f"The test {name} follows a fit, so it belongs under a model's `tests`. The "
                f"pre-tests are {listing(others)}."
            )
        parts[name] = bind(test.pretest, given)
        if test.shared and "shared" in parts[name].inputs:
            parts[label_of(test.shared)] = bind(test.shared, given)
    return reconciled(parts)


def run_pretests(settings: Mapping[str, Any], parts: Parts) -> Artifact:
    """Test the outcome and each regressor of a model."""
    data = variables_from(parts)
    terms = zip(*(values_of(data, name) for name in ("term", "x", "is_level")), strict=True)
    variables = [
        Variable(data.attrs["outcome"], values_of(data, "y"), False),
        *(Variable(str(name), values, bool(is_level)) for name, values, is_level in terms),
    ]
    return pretest_table(variables, Sample.of(data), settings["pretests"], parts)


def without_model(
    panel: Artifact,
    terms: list[str],
    parts: Mapping[str, Call],
    *,
    define: dict[str, str] | None = None,
    units: list[str] | None = None,
    exclude_units: list[str] | None = None,
    periods: Periods = None,
    sample: str | None = None,
    balance: bool = False,
) -> Artifact:
    """Test a list of terms on the observations that have them all, for `defactor.pretests`."""
    builder = start_design(panel, units, exclude_units, periods, sample, define)
    listed = list({term.name: term for term in builder.resolve(terms)}.values())
    for term in listed:
        builder.warnings += builder.evaluator.unknown_texts(term.expression)
    found = zip(listed, builder.require(listed), strict=True)
    variables = [Variable(term.name, values, term.is_level) for term, values in found]
    mask = (
        balanced_observations(builder, complete_observations(builder))
        if balance
        else complete_observations(builder)
    )
    labels = (values_of(builder.panel, name) for name in ("unit", "time", "period"))
    bound = {name: partial(call, {}) for name, call in parts.items()}
    names = [name for name in parts if name in TESTS]
    table = pretest_table(variables, Sample(mask, *labels), names, bound)
    return annotate(table, warnings=[*builder.warnings, *builder.losses])


def pretest_table(
    variables: Sequence[Variable], sample: Sample, names: Sequence[str], parts: Parts
) -> Artifact:
    """Run each test on each variable's levels and differences, and store the rows in one table.

    A test that does not suit a variable gives its reason, and the others go on.
    """
    present = np.asarray(sample.mask.any(axis=1))
    sample, shared = sample.among(present), cache(lambda label: parts[label]())

    def entries(name: str, series: Series) -> list[Entry]:
        function = find_test(name).shared
        label = label_of(function) if function else ""
        outcome = outcomes[series.differenced]
        if find_test(name).paired:
            if len(variables) == 1:
                raise NotApplicableError("It needs a regressor beside the outcome.")
            if why := _reason_to_skip(variables[0], outcome):
                raise NotApplicableError(f"The outcome is skipped: {why}")
        work = shared(label) if label in parts else None
        return list(parts[name](series=series, outcome=outcome, shared=work))

    first = Series.of(variables[0].values[present], sample)
    outcomes = (first, first.changes())
    labels, found, skipped = [], [], []
    for variable in variables:
        is_outcome = variable is variables[0] and len(variables) > 1
        suited = [name for name in names if not (is_outcome and find_test(name).paired)]
        level = Series.of(variable.values[present], sample)
        for transform, series in (("level", level), ("difference", level.changes())):
            reason = _reason_to_skip(variable, series)
            for name, entry in _tested(series, suited, entries, reason):
                labels.append((variable.name, transform, entry.row.name or name))
                found.append(entry)
                skipped.append(bool(reason))
    table = _tabulate(labels, found, sample.units)
    table.attrs["skipped_rows"] = json.dumps(np.flatnonzero(skipped).tolist())
    return table


def _tested(
    series: Series,
    names: Sequence[str],
    entries: Callable[[str, Series], list[Entry]],
    skipped: str,
) -> Iterator[tuple[str, Entry]]:
    """Yield each test's rows for a series, or a note if there is a reason why it is `skipped`."""
    for name in names:
        try:
            rows = [Entry(Row(note=f"Skipped: {skipped}"))] if skipped else entries(name, series)
        except NotApplicableError as reason:
            rows = [Entry(inapplicable(reason))]
        yield from ((name, entry) for entry in rows)


def _reason_to_skip(variable: Variable, series: Series) -> str:
    if variable.is_level:
        return "it is a dummy for a level of a category."
    if not series.seen.any():
        return "no unit is seen in two consecutive periods."
    if is_common(series.values):
        return "it is common to all units."
    if is_common(series.values.T):
        return "it is constant in every unit."
    return ""


def _merged_warnings(
    labels: list[tuple[str, str, str]], entries: list[Entry]
) -> list[WarningMessage]:
    """Return each distinct warning once, naming all the series whose tests gave it."""
    affected: dict[WarningMessage, dict[str, str]] = {}
    for (term, transform, _), entry in zip(labels, entries, strict=True):
        series = term if transform == "level" else f"diff({term})"
        for warning in entry.warnings:
            affected.setdefault(warning, {}).setdefault(series, term)
    return [
        replace(
            warning,
            text=f"Pre-tests of {listing(term_of)}: {warning.text}",
            terms=list(dict.fromkeys(term_of.values())),
        )
        for warning, term_of in affected.items()
    ]


def _tabulate(labels: list[tuple[str, str, str]], entries: list[Entry], units: Array) -> Artifact:
    dim, rows = "pretest_row", [entry.row for entry in entries]
    terms, transforms, names = zip(*labels, strict=True)
    # Names of their own: the same tests may follow the fit, on fewer units.
    further = {
        f"pretest_{name}": (
            " ".join(f"pretest_{each}" for each in dims.split()),
            values,
            description,
        )
        for name, (dims, values, description) in stacked(entries, "row").items()
    }
    return make_artifact(
        coords={"pretest_unit": ("pretest_unit", units, "unit")},
        warnings=_merged_warnings(labels, entries),
        pretest_term=(dim, text(terms), "the term, as written"),
        pretest_transform=(dim, text(transforms), "level or difference"),
        pretest=(dim, text(names), "the test's name"),
        pretest_lags=(dim, [float(entry.lags) for entry in entries], "its lag order, if any"),
        pretest_statistic=(dim, [float(r.statistic) for r in rows], "NaN if it does not apply"),
        pretest_p_value=(dim, [float(r.p_value) for r in rows], "NaN where there is none"),
        pretest_finding=(dim, text(r.finding for r in rows), "the verdict in words"),
        pretest_note=(dim, text(r.note for r in rows), "how it was done, or why it does not apply"),
        **further,
        **_variants(entries),
    )


def _variants(entries: list[Entry]) -> Fields:
    """Return the variants along a dimension of their own, so that they move no main row."""
    found = [(j, row) for j, entry in enumerate(entries) for row in entry.others]
    if not found:
        return {}
    dim, (positions, rows) = "pretest_variant_row", zip(*found, strict=True)
    return {
        "pretest_variant": (dim, text(r.variant for r in rows), "the variant's name"),
        "pretest_variant_of": (dim, list(positions), "the position of its main row"),
        "pretest_variant_statistic": (dim, [float(r.statistic) for r in rows], "its statistic"),
        "pretest_variant_p_value": (dim, [float(r.p_value) for r in rows], "its p-value, if any"),
        "pretest_variant_note": (dim, text(r.note for r in rows), "what sets it apart"),
    }

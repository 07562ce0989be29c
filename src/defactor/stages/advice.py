"""Finds which estimators would run on a model, so that no message recommends a refused one."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import DefactorError, listing
from defactor.messages import Rank, WarningMessage
from defactor.methods.lag_bootstrap import LevelForm, require_options
from defactor.model.sample import Sample, masked
from defactor.model.terms import Terms
from defactor.numerics.identities import is_common
from defactor.numerics.regression import integer_root
from defactor.stages.call import Request, choices, parameters
from defactor.stages.catalogue import ESTIMATORS, find_estimator


def would_run(name: str, data: Artifact) -> bool:
    """Return whether an estimator would take these data under its defaults.

    The answer comes from its traits, and is no when in doubt.
    """
    traits, terms, sample = find_estimator(name).traits, Terms.of(data), Sample.of(data)
    k, observed = len(terms.names), data.sizes["observed_factor"]
    lengths = np.sort(sample.mask.sum(axis=1))
    lengths = lengths[lengths > 0]
    periods, n_units = int(lengths[len(lengths) // 4]), len(lengths)
    if sample.n_missing and not traits.unbalanced:
        return False
    x = masked(values_of(data, "x"), sample.mask)
    if any(is_common(np.diff(series)) for series in x):
        return False  # effects or averages would absorb it
    columns = k + observed + 1
    if traits.instruments:
        instruments = 3 * int(terms.current.sum())
        if instruments < k or n_units <= instruments:
            return False
        periods -= 2 + 2 * sample.n_missing // n_units
        columns = observed + 6 + (instruments if traits.slopes == "by unit" else 0)
    if traits.removes == "averages":
        lags = integer_root(int(lengths[-1]) + int(terms.lag.max(initial=0)) + 1, 3) * terms.dynamic
        periods, columns = periods - lags, columns + k + 1 + lags
    if traits.slopes == "by unit":
        varies = np.fmax.reduce(x, axis=2) > np.fmin.reduce(x, axis=2)
        if varies.all(axis=0).sum() < max(n_units / 2, 2):
            return False
    return periods > columns + 1 and n_units > 3


def dynamic_bias(request: Request, design: Artifact) -> WarningMessage:
    """Return the warning that a lagged outcome biases this estimator, with alternatives."""
    terms, name = Terms.of(design), request.name
    suited = (each for each in ESTIMATORS if each != name and find_estimator(each).traits.dynamics)
    remedy = (
        f"These estimators allow for that, and take this panel: {others}."
        if (others := listing(runnable(suited, design)))
        else "No estimator here that allows for that suits this panel; the bias shrinks as the "
        "number of periods grows."
    )
    return WarningMessage(
        "dynamic_bias",
        Rank.BIAS,
        f"{listing(terms.names[terms.past])} is a lag of the outcome or is built from its past, so "
        f"the {name} estimate is biased and nothing here corrects that. {remedy}"
        + bootstrap_advice(request, design),
        terms.names[terms.past],
    )


def bootstrap_advice(request: Request, design: Artifact) -> str:
    """Return a sentence, after a space, that names `bias: bootstrap` if it suits the model."""
    if LevelForm.find(design) is None:
        return ""
    given = {key: value for key, value in request.given.items() if key != "calibrate"}
    try:
        require_options(given)
    except DefactorError:
        return ""
    without = ", without `calibrate`," if request.given.get("calibrate") else ""
    if _takes_bootstrap(request.name):
        with suppress(DefactorError):
            request.estimator.implies(given | {"bias": "bootstrap"})
            return f" `bias: bootstrap`{without} removes the bias that the lag causes."
    others = (name for name in ESTIMATORS if name != request.name and _takes_bootstrap(name))
    plain = [name for name in others if not find_estimator(name).traits.long_run]
    with_averages = [name for name in plain if find_estimator(name).traits.removes == "averages"]
    if not (suited := listing(runnable(with_averages, design))):
        return ""
    return f" `bias: bootstrap`{without} removes the bias that the lag causes in {suited}."


def _takes_bootstrap(name: str) -> bool:
    found = parameters(find_estimator(name).correct)
    return any(each.name == "bias" and "bootstrap" in choices(each.annotation) for each in found)


def runnable(names: Iterable[str], design: Artifact) -> list[str]:
    """Return those of the named estimators that would run on this design."""
    return [name for name in names if would_run(name, design)]

"""Local projections (Jordà 2005): the same regression for the outcome at each later horizon."""

import re
from collections.abc import Mapping
from typing import Any

from defactor.artifact import Artifact, values_of
from defactor.errors import DefactorError, counted
from defactor.formula.expression import parse_expression
from defactor.formula.terms import parse_formula
from defactor.inference.clusters import Clusters
from defactor.messages import Rank, WarningMessage
from defactor.model.estimator import Traits
from defactor.model.terms import Terms

# A formula's two sides. A quoted name or text may hold a tilde of its own.
_SIDES = re.compile(r"""((?:`[^`]*`|"[^"]*"|'[^']*'|[^~])*)~(.*)""", re.DOTALL)
_REFUSED = {
    "responses": "the projections are the responses",
    "calibrate": "its simulated errors would not overlap as those of a projection do",
}


def at_horizon(given: Mapping[str, Any], traits: Traits, horizon: int) -> dict[str, Any]:
    """Return the options of a model's projection at one horizon, or refuse a model without any.

    They include `horizon`, which the stage `correct` reads and no user sets.
    """
    if traits.long_run or not traits.linear_mean:
        fits = "a long-run relation" if traits.long_run else "no linear model for the mean"
        raise DefactorError(
            f"`horizons` does not go with the estimator {given['estimator']}, which fits {fits}. "
            f"Use fe, ccep or ccemg{', or `responses` instead' if traits.long_run else ''}."
        )
    for option, reason in _REFUSED.items():
        if given.get(option) is not None and given[option] is not False:
            raise DefactorError(f"`horizons` does not go with `{option}`: {reason}. Remove one.")
    regressors, sides = parse_formula(given["formula"])[1], _SIDES.fullmatch(given["formula"])
    assert sides is not None
    outcome, terms = _ahead(sides[1].strip(), horizon, given.get("define") or {}), sides[2].strip()
    defaults = {"averages": [outcome, terms] if regressors else [outcome], "py": 0}
    return {
        **(defaults if traits.removes == "averages" else {}),
        **given,
        "formula": f"{outcome} ~ {terms}",
        "horizon": horizon,
    }


def _ahead(outcome: str, horizon: int, define: Mapping[str, str]) -> str:
    """Return the outcome `horizon` periods later. A change becomes that since the period before."""
    if not horizon:
        return outcome
    meant, names = outcome, dict(define)
    while True:
        if meant.strip("`") in names:
            meant = names.pop(meant.strip("`")).strip()
        elif inner := _argument(meant, "I") or _argument(meant, ""):
            meant = inner
        else:
            break
    if level := _argument(meant, "diff"):
        return f"I(lead({level}, {horizon}) - lag({level}))"
    return f"lead({outcome}, {horizon})"


def _argument(source: str, function: str) -> str:
    """Return v if the source is function(v), and otherwise an empty string."""
    if not (found := re.fullmatch(rf"{function}\s*\((.*)\)", source, re.DOTALL)):
        return ""
    try:
        parse_expression(found[1])
    except DefactorError:  # as in diff(a) - diff(b), whose brackets are not one pair
        return ""
    return found[1].strip()


def overlap_warnings(
    result: Artifact, vcov: str, clusters: Clusters, horizon: int
) -> list[WarningMessage]:
    """Warn of a variance that does not allow for the overlap of a projection's errors."""
    remedy = "Use `vcov: cluster`, or under common shocks `cluster: [unit, time]` or `vcov: dk`."
    if vcov == "dk" and (window := int(values_of(result, "bias_lags"))) < horizon:
        flawed = f"a window of {counted(window, 'lag')}"
        remedy = "Set `bias_lags` above the last horizon."
    elif vcov in ("iid", "robust", "ml") or not clusters.by_units:
        flawed = f"`vcov: {vcov}`" if clusters.by_units else "clustering by period alone"
    else:
        return []
    message = (
        f"The errors of a local projection overlap from one period to the next, which {flawed} "
        f"does not allow for, so these standard errors may be far too small. {remedy}"
    )
    return [WarningMessage("overlapping_errors", Rank.BIAS, message)]


def projection_bias(terms: Terms) -> WarningMessage:
    """Return the warning that the outcome's past biases an uncorrected projection."""
    return WarningMessage(
        "dynamic_bias",
        Rank.BIAS,
        "A local projection on the outcome's past is biased in a short panel, and more so at later "
        "horizons, so its intervals may cover far too little. Use ccep with `bias: jackknife`, "
        "and with `averages: none` if there are no common shocks.",
        terms.names[terms.past],
    )

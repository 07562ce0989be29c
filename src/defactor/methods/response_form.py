"""Writes a fitted dynamic model in levels, from which its responses over time follow."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import DefactorError, counted, listing
from defactor.formula.definitions import with_used_names
from defactor.formula.expression import quoted
from defactor.messages import Rank, WarningMessage
from defactor.methods.cce.long_run import n_long_run
from defactor.model.dynamics import Dynamics, polynomials
from defactor.model.terms import Terms
from defactor.typedefs import Array

KINDS = ("impulse", "cumulative")
USE_PROJECTIONS = "Local projections, by `horizons`, need no model of the dynamics."
# How far back a term of `short_run` is compared with sums of changes, up to a year of months.
WINDOWS = (0, 1, 4, 12)
# The weight of each lagged change in a term, by the regressor's position and the lag.
Changes = dict[tuple[int, int], float]


def refusal(reason: str) -> DefactorError:
    """Return the error for a model that has no responses. `reason` includes the remedy."""
    return DefactorError(f"This model implies no `responses`: {reason}", option="responses")


@dataclass(frozen=True)
class ResponseForm:
    """The model as a(L) y = b(L) x for each regressor x, where a and b are linear in the slopes.

    The methods take the reported rows on any leading axes. These may be complex numbers.
    """

    regressors: Array
    outcome: Array  # (lag,): the outcome, in lags of y
    past: Array  # (term, lag): each term, in lags of y
    outcome_in_regressor: Array  # (regressor, lag)
    terms_in_regressor: Array  # (regressor, term, lag)
    n_long_run: int = 0  # the leading rows that are long-run effects, and not slopes
    warnings: tuple[WarningMessage, ...] = ()
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, design: Artifact, demeaned: Artifact, define: Mapping[str, str] | None
    ) -> "ResponseForm":
        """Return the form, or refuse a model that has none. Both artifacts have the same terms."""
        is_dynamic = values_of(demeaned, "predetermined").any()
        if not is_dynamic:
            raise refusal(
                "it has no lag of the outcome. Add one, such as lag(y), or use csardl or pmg. "
                + USE_PROJECTIONS
            )
        if "part" in demeaned:
            return _error_correction_form(design, demeaned)
        if "term_by_lag" not in demeaned:
            raise refusal(
                "an earlier release stored it without its lag polynomials. Fit it again, as "
                "`defactor run` does."
            )
        return _written_form(Dynamics.of(demeaned), Terms.of(demeaned), define)

    def slopes(self, rows: Array) -> Array:
        """Return the regression's slopes: -phi theta for a long-run effect, and 1 + phi for phi."""
        if not (k := self.n_long_run):
            return rows
        phi = rows[..., k : k + 1]
        return np.concatenate([-phi * rows[..., :k], 1 + phi, rows[..., k + 1 :]], axis=-1)

    def largest_roots(self, rows: Array) -> Array:
        """Return the largest modulus among the roots of the dynamics. Below 1 they are stable."""
        own = self.outcome - self.slopes(rows) @ self.past
        return np.apply_along_axis(lambda a: np.abs(np.roots(a)).max(initial=0), -1, own)

    def paths(self, rows: Array, last: int) -> Array:
        """Return the responses, flattened in the order of regressor, kind and horizon."""
        slopes = self.slopes(rows)
        a = (self.outcome - slopes @ self.past)[..., None, :]
        b = np.tensordot(slopes, self.terms_in_regressor, (-1, 1)) - self.outcome_in_regressor
        impulse = np.zeros((*b.shape[:-1], last + 1), dtype=b.dtype)
        impulse[..., : b.shape[-1]] = b[..., : last + 1]
        for horizon in range(last + 1):
            for lag in range(1, min(horizon + 1, a.shape[-1])):
                impulse[..., horizon] -= a[..., lag] * impulse[..., horizon - lag]
            impulse[..., horizon] /= a[..., 0]
        both = np.stack([impulse, impulse.cumsum(axis=-1)], axis=-2)
        return both.reshape(*rows.shape[:-1], -1)


def _written_form(
    dynamics: Dynamics, terms: Terms, define: Mapping[str, str] | None
) -> ResponseForm:
    """Return the form of a model whose formula spells out its lags."""
    if not dynamics.terms.any():
        raise refusal(
            f"the outcome's past enters through {listing(terms.names[terms.past])}, and not by "
            f"plain lags alone. Write it as lags, such as lag(y). {USE_PROJECTIONS}"
        )
    kept = dynamics.weights.any(axis=1)  # the effects may have absorbed a level
    if not kept.any():
        raise refusal(
            "no regressor has a long-run effect, as when each enters only as a change. Add a "
            f"regressor in levels. {USE_PROJECTIONS}"
        )
    names, notes = dynamics.regressors[kept], []
    table = np.concatenate([dynamics.outcome_by_lag[:, None], dynamics.terms_by_lag], axis=1)[kept]
    for name, series in zip(names, table, strict=True):
        start = int(series.any(axis=0).argmax())
        if dynamics.lags[start] < 0:
            earliest = terms.names[series[1:, start] != 0]
            _refuse_leads([term for term in earliest if _spells_a_lead(term, define)])
            notes.append(
                f"In the responses to {name}, horizon 0 is the first period in which that "
                f"regressor enters the model, {counted(-int(dynamics.lags[start]), 'period')} "
                f"before {name} itself moves."
            )
        series[:] = np.roll(series, -start, axis=1)
    others = terms.names[~terms.past & ~table[:, 1:].any(axis=(0, 2))]
    warning = WarningMessage(
        "no_response",
        Rank.OTHER,
        f"There is no response to {listing(others)}, which has no long-run effect of its own. To "
        "get one, add the variable in levels, or use local projections.",
        others,
    )
    return ResponseForm(
        names,
        dynamics.outcome,
        dynamics.terms,
        table[:, 0],
        table[:, 1:],
        warnings=(warning,) if len(others) else (),
        notes=tuple(notes),
    )


def _spells_a_lead(term: str, define: Mapping[str, str] | None) -> bool:
    """Return whether the term, or a definition that it uses, is written with a lead."""
    used = with_used_names({"formula": term, "define": define}).get("define", {})
    return any(re.search(r"\blead\s*\(|,\s*-\s*\d", text) for text in (term, *used.values()))


def _error_correction_form(design: Artifact, demeaned: Artifact) -> ResponseForm:
    """Return the form of a model whose rows are the long run, the adjustment and the short run."""
    k, past = n_long_run(demeaned), polynomials(demeaned)
    names, x = values_of(demeaned, "term"), values_of(design, "x")
    changes: dict[tuple[int, int, int], float] = {}
    for term in np.flatnonzero(~past.any(axis=1))[k:]:
        found = (
            _named_change(names[term], names[:k])
            or _ready_made_change(x[term], x[:k])
            or _sum_of_changes(x[term], x[:k])
        )
        changes |= {(int(term), *change): weight for change, weight in found.items()}
    _refuse_leads([names[term] for term, _, lag in changes if lag < 0])
    table = np.zeros((k, len(names), max((lag for _, _, lag in changes), default=0) + 2))
    table[range(k), range(k), 0] = 1.0
    for (row, regressor, lag), weight in changes.items():
        table[regressor, row, lag : lag + 2] += weight, -weight
    outcome = np.eye(past.shape[1])[0]
    return ResponseForm(names[:k], outcome, past, np.zeros_like(table[:, 0]), table, k)


def _named_change(term: str, regressors: Array) -> Changes:
    """Return the lagged change that the term is, if it is named as `lags` names one."""
    for position, name in enumerate(regressors.tolist()):
        change = rf"diff\((?:{re.escape(name)}|{re.escape(quoted(name))})\)"
        if re.fullmatch(change, term):
            return {(position, 0): 1.0}
        if found := re.fullmatch(rf"lag\({change}(?:,(\d+))?\)", term):
            return {(position, int(found[1] or 1)): 1.0}
    return {}


def _ready_made_change(values: Array, regressors: Array) -> Changes:
    """Return the lagged change of which a term of `short_run` is a multiple, if there is one."""
    changes, periods = np.diff(regressors, axis=-1, prepend=np.nan), values.shape[-1]
    for lag in sorted(range(-(periods // 2), periods // 2), key=abs):
        own = values[:, max(lag, 0) : periods + min(lag, 0)]
        for position, change in enumerate(changes[..., max(-lag, 0) : periods - max(lag, 0)]):
            both = ~np.isnan(own + change)
            if both.sum() > 2 and (weights := _exact_weights(own[both], change[both][:, None])):
                return {(position, lag): weights[0]}
    return {}


def _sum_of_changes(values: Array, regressors: Array) -> Changes:
    """Return the lagged changes of which a term is a weighted sum, as x - lag(x, 2) is."""
    changes, periods = np.diff(regressors, axis=-1, prepend=np.nan), values.shape[-1]
    for window in (window for window in WINDOWS if window < periods):
        keys = list(np.ndindex(len(regressors), window + 1))
        lagged = np.stack([changes[j, :, window - lag : periods - lag] for j, lag in keys], -1)
        own = values[:, window:]
        both = ~np.isnan(own + lagged.sum(axis=-1))
        weights = _exact_weights(own[both], lagged[both])
        # Too few distinct rows would fit any term exactly.
        if weights and len(np.unique(lagged[both], axis=0)) > 2 * len(keys):
            return {(j, lag): weight for (j, lag), weight in zip(keys, weights, strict=True)}
    return {}


def _exact_weights(values: Array, columns: Array) -> list[float]:
    """Return the weights by which the columns add up to the values, but for rounding, or none."""
    if not (size := np.abs(values).max(initial=0)):
        return []
    weights = np.linalg.lstsq(columns, values, rcond=None)[0]
    return list(weights) if np.abs(values - columns @ weights).max() <= 1e-4 * size else []


def _refuse_leads(leads: list[str]) -> None:
    if leads:
        raise refusal(
            f"{listing(leads)} is a lead, so the outcome would respond before the regressor "
            "moves. Remove that term, or `responses`."
        )

"""Works out a dynamic model's lag polynomials, from its spelling and from its data."""

import numpy as np

from defactor.artifact import text
from defactor.formula.expression import Expression, columns
from defactor.formula.linear import Form, Part, combined, shifted, varying
from defactor.model.design.builder import DesignBuilder
from defactor.model.dynamics import Dynamics
from defactor.model.terms import Terms
from defactor.numerics.identities import is_common, relations
from defactor.typedefs import Array

# The search for ready-made changes and sums tries each part at this many lags, if parts are few.
WINDOW = 3
MOST_PARTS = 40
ZERO = 1e-7


def lag_polynomials(builder: DesignBuilder) -> Dynamics:
    """Write the outcome and each term as polynomials in the lags of a few base series.

    The first base is v (see `model.dynamics`), and the others are the regressors.
    """
    terms = builder.terms
    forms = _aligned(_substituted(_forms(builder), builder))
    parts = list(dict.fromkeys(part for form in forms for part, _ in form))
    first = min(lag for form in forms for _, lag in form)
    table = np.zeros((len(forms), max(lag for f in forms for _, lag in f) - first + 1, len(parts)))
    for row, form in zip(table, forms, strict=True):
        for (part, lag), value in form.items():
            row[lag - first, parts.index(part)] = value
    now = int(table[0].any(axis=1).argmax())
    basis, completed = _basis(table, now, terms.past)
    series = table @ np.linalg.inv(basis)  # (series, lag, base); the first base is v
    series[np.abs(series) < ZERO * np.abs(series).max(axis=(1, 2), keepdims=True)] = 0.0
    mixes = bool((series.any(axis=2).sum(axis=1) > 1).any())

    own, differenced = series[:, now:, 0], 0
    if not (terms.past & ~terms.own_lags).any():
        own, differenced = _plain_lags(series, terms)
    while own[0].any() and _vanishes(own).all():
        own, differenced = own.cumsum(axis=1), differenced + 1
    read = {leaf.name for leaf in columns(builder.outcome.expression)}
    hidden = any(read <= {leaf.name for leaf in columns(parts[j])} for j in completed)
    nonlinear = (terms.past & ~terms.own_lags).any() and hidden
    if nonlinear or not own[1:][terms.past].any(axis=1).all() or series[1:, : now + 1, 0].any():
        own = own * (np.arange(len(own)) == 0)[:, None]

    change = np.append([1.0, -1.0], np.zeros(own.shape[1]))[: max(own.shape[1], 2)]
    level = (np.count_nonzero(series[1:], axis=(1, 2)) == 1) & own[1:, 1:2].any(axis=1)
    corrects = own.shape[1] > 1 and np.allclose(own[0], change) and level.any()
    names, weights, by_lag = _regressor_polynomials(series, terms, differenced, now)
    return Dynamics(
        outcome=own[0],
        terms=own[1:],
        regressors=names,
        weights=weights,
        lags=np.arange(1 - series.shape[1], series.shape[1]),
        outcome_by_lag=by_lag[:, 0],
        terms_by_lag=by_lag[:, 1:],
        error_correction=bool(corrects),
        mixes_lags=mixes,
        copy_of=builder.copy_of,
    )


def _forms(builder: DesignBuilder) -> list[Form]:
    """Return the linear forms of the outcome and the terms, with ready-made lags as lags."""
    forms = [varying(term.expression) for term in (builder.outcome, *builder.regressors)]
    for j, (source, copy) in sorted(builder.copies.items(), key=lambda item: item[1][1].lag):
        origin = builder.outcome if source is None else builder.regressors[source]
        value = combined((copy.scale, shifted(varying(origin.expression), copy.lag)))
        if len(forms[j + 1]) == 1:
            (((part, lag), weight),) = forms[j + 1].items()
            forms = _replaced(forms, part, combined((1 / weight, shifted(value, -lag))))
        else:
            forms[j + 1] = value
    return forms


def _replaced(forms: list[Form], part: Expression, value: Form) -> list[Form]:
    """Substitute `value` for `part`, at every lag, in each form."""

    def replaced(key: Part) -> Form:
        return shifted(value, key[1]) if key[0] == part else {key: 1.0}

    return [combined(*((weight, replaced(key)) for key, weight in form.items())) for form in forms]


def _substituted(forms: list[Form], builder: DesignBuilder) -> list[Form]:
    """Rewrite each part that the data show to be made of others, such as g = diff(y)."""
    searched = (
        form
        for form, level in zip(forms, [False, *builder.terms.is_level], strict=True)
        if not level
    )
    parts = list(dict.fromkeys(part for form in searched for part, _ in form))
    if not 1 < len(parts) <= MOST_PARTS:
        return forms
    values = np.array([builder.evaluator.evaluate(part) for part in parts])
    common = [is_common(series[:3]) and is_common(series) for series in values]
    live, in_outcome = list(range(len(parts))), len({part for part, _ in forms[0]})
    while len(live) > 1:
        trial = [(j, lag) for lag in range(WINDOW) for j in live]
        for column, weights in relations(values, trial).items():
            relation = {trial[j]: weights[j] for j in np.flatnonzero(weights)} | {trial[column]: -1}
            involved = [j for j, _ in relation]
            once = [key for key in relation if involved.count(key[0]) == 1]
            # A short panel has few values of a common series, which then fit one another by chance.
            if once and not all(common[j] for j in involved):
                # The outcome first: in g ~ lag(ec), only that shows ec to be its level.
                gone, lag = max(once, key=lambda key: (key[0] < in_outcome, key))
                pivot = -relation.pop((gone, lag))
                value = {(parts[j], at - lag): w / pivot for (j, at), w in relation.items()}
                forms = _replaced(forms, parts[gone], value)
                live.remove(gone)
                break
        else:
            break
    return forms


def _aligned(forms: list[Form]) -> list[Form]:
    """Date each part of the outcome by the outcome, since a ready-made lag enters it as a lead."""
    starts: dict[Expression, int] = {}
    for part, lag in forms[0]:
        starts[part] = min(lag, starts.get(part, lag))
    now = min(starts.values(), default=0)
    return [
        {(part, lag - starts.get(part, now) + now): value for (part, lag), value in form.items()}
        for form in forms
    ]


def _basis(table: Array, now: int, past: Array) -> tuple[Array, list[int]]:
    """Return a basis of v, the regressors and any single parts needed, and those parts."""
    others = table[1:][~past]
    simple_first = np.argsort(others.any(axis=2).sum(axis=1), kind="stable")
    named = [table[0, now], *(row for j in simple_first for row in others[j] if row.any())]
    identity = np.eye(table.shape[2])
    # In log(y/n) ~ lag(log(y)), it is n that stands beside the outcome.
    spare = np.argsort(table[1:][past].any(axis=(0, 1)), kind="stable")
    basis, completed, unspanned = [], [], identity
    for row, part in [*((row, None) for row in named), *((identity[j], int(j)) for j in spare)]:
        left = unspanned @ row
        if left @ left > ZERO**2 * (row @ row):
            unspanned = unspanned - np.outer(left, left) / (left @ left)
            basis.append(row)
            completed += [] if part is None else [part]
    return np.array(basis), completed


def _plain_lags(series: Array, terms: Terms) -> tuple[Array, int]:
    """Return the polynomials of a model in which the outcome's past enters only by plain lags.

    Then v is the outcome itself. The second value says how often the outcome is differenced.
    """
    differenced, outcome = 0, series[0].T
    while outcome.any() and _vanishes(outcome).all() and differenced < outcome.shape[1]:
        outcome, differenced = outcome.cumsum(axis=1), differenced + 1
    own = np.zeros((len(series), terms.lag[terms.own_lags].max() + 1))
    own[0, 0] = 1.0
    for j in np.flatnonzero(terms.own_lags):
        own[j + 1, terms.lag[j]] = _leading(series[j + 1]) / _leading(series[0])
    series[np.append(True, terms.own_lags)] = 0.0
    return own, differenced


def _leading(polynomial: Array) -> float:
    return float(polynomial.flat[np.flatnonzero(polynomial)[0]])


def _vanishes(polynomials: Array) -> Array:
    """Return whether each polynomial is zero at L = 1, as that of a difference is."""
    return np.abs(polynomials.sum(axis=-1)) <= 1e-5 * np.abs(polynomials).sum(axis=-1)


def _regressor_polynomials(
    series: Array, terms: Terms, differenced: int, now: int
) -> tuple[Array, Array, Array]:
    """Return the regressors that have a long-run effect, and the polynomials in each of them.

    The terms' polynomials come evaluated at 1, by (regressor, term), and then whole, by (regressor,
    series, lag), where the first series is the outcome. The middle lag is that of the term after
    which the regressor is named.
    """
    found, depth = {}, series.shape[1]
    for base in range(1, series.shape[2]):
        polynomials = series[:, :, base]
        for _ in range(differenced):  # in diff(y) ~ diff(x), a change acts on a change
            if _vanishes(polynomials).all():
                polynomials = polynomials.cumsum(axis=1)
        sums = polynomials.sum(axis=1) * ~_vanishes(polynomials)
        alone = ~np.delete(series[1:], base, axis=2).any(axis=(1, 2))
        if len(namers := np.flatnonzero(alone & (sums[1:] != 0))) and not sums[0]:
            nonzero = polynomials[1:] != 0
            starts = nonzero.argmax(axis=1)
            name = min(namers, key=lambda j: (nonzero[j].sum(), starts[j] < now, starts[j]))
            scale, padding = sums[1:][name], (depth - 1 - starts[name], starts[name])
            centred = np.pad(polynomials / scale, ((0, 0), padding))
            found[name] = (namers[0], sums[1:] / scale, centred)
    order = sorted(found, key=lambda name: found[name][0])
    weights = np.array([found[name][1] for name in order]).reshape(len(order), len(terms.names))
    by_lag = np.reshape(
        [found[name][2] for name in order], (len(order), len(series), 2 * depth - 1)
    )
    return text(terms.names[order]), weights, by_lag

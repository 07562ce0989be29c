"""Forms the cross-section averages of the CCE estimators: their series, sample and lags."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from defactor.artifact import Artifact, Fields, make_artifact, text, values_of
from defactor.errors import DefactorError, listing
from defactor.formula.evaluate import shift
from defactor.formula.linear import same_meaning
from defactor.messages import Rank, WarningMessage
from defactor.methods.cce.comparison import ALTERNATIVES
from defactor.model.design.builder import DesignBuilder
from defactor.model.dynamics import Dynamics
from defactor.model.terms import Terms
from defactor.numerics.averages import (
    average_components,
    has_gaps,
    period_effects,
    scaled_averages,
    whitening,
)
from defactor.numerics.completion import completed_averages
from defactor.numerics.regression import integer_root
from defactor.typedefs import Array

GapAverages = Literal["raw", "adjusted", "completed"]
AverageOver = Literal["all", "sample"] | None
Chosen = str | list[str]  # all, none, or terms
FEWEST_AVERAGED = 5


def list_averages(builder: DesignBuilder, averages: Chosen, average_over: AverageOver) -> None:
    """Add the terms that `averages` lists, and any rows that `average_over` names, to the design.

    An observation need not have these terms. It needs only their averages.
    """
    if average_over == "all":
        builder.needs_every_unit = True
        present = values_of(builder.panel, "present")
        builder.fields["present"] = ("unit time", present, "whether the data have the row")
    if isinstance(averages, str):
        return
    terms = list({term.expression: term for term in builder.resolve(averages)}.values())
    values = [builder.evaluator.evaluate(term.expression) for term in terms]
    own = [same_meaning(term.expression, builder.outcome.expression) for term in terms]
    builder.coords["listed"] = ("listed", text(term.name for term in terms), "term to be averaged")
    builder.fields |= {
        "listed_values": (
            "listed unit time",
            np.reshape(values, (-1, *builder.evaluator.shape)),
            "their values",
        ),
        "listed_outcome": ("listed", np.array(own, dtype=bool), "whether it is the outcome"),
    }


@dataclass(frozen=True)
class Averaging:
    """Which terms `averages: all` averages in a model, and over which observations."""

    base: Array  # the observations over which averages run
    supplied: int  # the periods that count for the default lags
    current: Array  # terms whose averages take `px` lags
    further: Array  # terms whose averages take none
    lag_periods: int  # periods that the model's own lags take from the start of a sample
    differenced: bool = False  # the outcome is a change, which reaches a period further back
    rows: AverageOver = None  # the option `average_over`

    def over(self, design: Artifact, rows: AverageOver) -> "Averaging":
        """Return the same terms, averaged over the rows that `average_over` names, if any."""
        if rows is None:
            return self
        base = values_of(design, "present" if rows == "all" else "sample")
        return replace(self, base=base, rows=rows)

    @classmethod
    def static(cls, design: Artifact) -> "Averaging":
        """Average every term over the estimation sample."""
        sample, every = values_of(design, "sample"), np.ones(design.sizes["term"], dtype=bool)
        return cls(sample, int(sample.any(axis=0).sum()), every, ~every, 0)

    @classmethod
    def of_levels(cls, design: Artifact, current: Array, lag_periods: int) -> "Averaging":
        """Average the `current` terms over the observations that have them and the outcome."""
        base = ~np.isnan(values_of(design, "y") + values_of(design, "x")[current].sum(axis=0))
        supplied = base
        if "kept" in design:
            # Like other lags, those of the averages may reach into periods that `sample` omits.
            kept = values_of(design, "kept")
            supplied = base & kept
            base = base & (kept | np.outer(kept.any(axis=1), ~kept.any(axis=0)))
        return cls(
            base, int(supplied.any(axis=0).sum()), current, np.zeros_like(current), lag_periods
        )

    @classmethod
    def of(cls, design: Artifact, px: int) -> "Averaging":
        """Average every term as written, unless a lag under `py` or `px` already covers it."""
        terms = Terms.of(design)
        if not terms.dynamic:
            return cls.static(design)
        differenced = Dynamics.of(design).error_correction
        covered = np.isin(terms.lag_of, terms.names[terms.current]) & (terms.lag <= px)
        lag_periods = max(int((terms.lag + differenced * terms.own_lags).max()), 1)
        levels = cls.of_levels(design, terms.current, lag_periods)
        return replace(levels, further=~(terms.own_lags | covered), differenced=differenced)

    @property
    def cube_root(self) -> int:
        """The default number of lags: the cube root of the number of periods, rounded down."""
        return integer_root(self.supplied + self.differenced, 3) - self.differenced


def form_averages(
    design: Artifact,
    demeaned: Artifact,
    averaging: Averaging,
    averages: Chosen,
    given: tuple[int | None, int | None],
    defaults: tuple[int, int],
    gap_averages: str,
    factors: int | str = 0,
) -> Artifact:
    """Return the counts artifact that holds the averages and their lags.

    `given` holds the user's `py` and `px`, and `defaults` the values for those left unset.
    """
    py, px = (
        default if lags is None else lags for lags, default in zip(given, defaults, strict=True)
    )
    names, stack, kinds = _series(design, averaging, averages)
    depths = np.array([{"py": py, "px": px}.get(kind, 0) for kind in kinds], dtype=int)
    if depths.max(initial=0) >= averaging.supplied:
        raise DefactorError(
            f"`py` and `px` must be below the {averaging.supplied} periods supplied."
        )
    warnings = [
        WarningMessage(
            "option_without_effect",
            Rank.OTHER,
            f"`{name}: {lags}` has no effect, since no average of {whose} is taken. Remove it, or "
            "change `averages`.",
        )
        for name, lags, whose in zip(
            ("py", "px"), given, ("the outcome", "another term"), strict=True
        )
        if lags and name not in kinds
    ]
    warnings += [
        WarningMessage(
            "option_without_effect",
            Rank.OTHER,
            f"`{name}` has no effect, since no average is taken. Remove it, or set `averages`.",
        )
        for name, is_set in (
            ("average_weights", "average_weights" in design),
            ("average_over", averaging.rows),
        )
        if is_set and not names
    ]
    base, used = averaging.base, np.isin(values_of(design, "period"), values_of(demeaned, "period"))
    lacking = np.isnan(stack).any(axis=0) & base
    masks = (base & ~np.isnan(stack)) if lacking.any() else base[None]
    versions, spreads = _means(design, names, stack, masks, gap_averages)
    warnings += _warn_if_thin(design, masks, used, depths) if names else []
    if not isinstance(averages, str):
        warnings += _warn_if_absent(design, names, masks, used)
    fields: Fields = {}
    if factors:
        _require_regular(design, factors, depths)
        sample = np.asarray(masks.all(axis=0))
        versions, fields = _regularised(versions, gap_averages, stack, sample, factors)
        names = [f"component {j + 1}" for j in range(len(versions[0]))]
        spreads, depths = np.ones(len(names)), np.zeros(len(names), dtype=int)
    wanted = [(j, lag) for j, depth in enumerate(depths) for lag in range(depth + 1)]
    own, *other = (
        np.reshape([shift(means[j], lag)[used] for j, lag in wanted], (-1, used.sum()))
        for means in versions
    )
    for (prefix, kind), means in zip(ALTERNATIVES[gap_averages].items(), other, strict=False):
        fields[f"{prefix}_averages"] = ("average time", means, f"under `gap_averages: {kind}`")
    lost = max(
        depths.max(initial=0),
        py + averaging.differenced if "py" in kinds else 0,
        averaging.lag_periods,
    )
    if averaging.rows == "sample":  # the averages' lags start only where the sample does
        lost = averaging.lag_periods + depths.max(initial=0)
    labels = [f"lag({names[j]}, {lag})" if lag else names[j] for j, lag in wanted]
    unlagged = Terms.of(design).dynamic and names and not depths.any()
    note = "No average is lagged, though CCE needs such lags with a lagged outcome."
    counts = make_artifact(
        demeaned,
        coords={"average": ("average", text(labels), "the term that is averaged")},
        warnings=warnings,
        notes=[note] if unlagged else [],
        n_factors=(
            "",
            len(names) if factors else 0,
            "the averages' components, if only some are kept",
        ),
        averages=("average time", own, "cross-section averages"),
        average_scale=("average", [spreads[j] for j, _ in wanted], "pooled sd of the term"),
        py=("", py, "lags of the outcome's average"),
        px=("", px, "lags of the regressors' averages"),
        lost_periods=("", lost, "periods that lags take from the start of a sample"),
        **fields,
    )
    counts.attrs["gap_averages"] = gap_averages
    return counts


def hold_averages(counts: Artifact, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that fix the lags in a bootstrap, whose draws may have fewer periods."""
    held = {name: int(values_of(counts, name)) for name in ("py", "px") if name in counts}
    return held | ({"factors": int(values_of(counts, "n_factors"))} if "factors" in given else {})


def _series(
    design: Artifact, averaging: Averaging, averages: Chosen
) -> tuple[list[str], Array, list[str]]:
    """Return the names and values of what is averaged, and the option that gives each its lags."""
    y, x = values_of(design, "y"), values_of(design, "x")
    if averages == "none":
        return [], x[:0], []
    if averages != "all":
        kinds = ["py" if own else "px" for own in values_of(design, "listed_outcome")]
        return values_of(design, "listed").tolist(), values_of(design, "listed_values"), kinds
    chosen = averaging.current | averaging.further
    names = [design.attrs["outcome"], *values_of(design, "term")[chosen].tolist()]
    kinds = ["py", *("px" if current else "" for current in averaging.current[chosen])]
    return names, np.concatenate([y[None], x if chosen.all() else x[chosen]]), kinds


def _means(
    design: Artifact, names: list[str], stack: Array, masks: Array, gap_averages: str
) -> tuple[list[Array], Array]:
    """Return the averages and the series' standard deviations.

    In an unbalanced panel the list of averages goes on with the `ALTERNATIVES` to `gap_averages`.
    """
    if not names:
        return [stack[:, 0]], np.empty(0)
    weights = values_of(design, "average_weights") if "average_weights" in design else None
    for name, mask in zip(names, masks, strict=False):
        if not mask.any():
            raise DefactorError(f"'{name}' is missing in every cell. Remove it from `averages`.")
    means, spreads = scaled_averages(stack, masks, weights)
    if weights is not None and (masks.any(axis=1) & np.isnan(means)).any():
        raise DefactorError(
            "In some period, no unit that is seen has a positive weight in the averages. Change "
            "`average_weights`, or leave that period out with `sample`."
        )
    if not any(map(has_gaps, masks)):
        return [means], spreads
    parts = zip(np.split(stack, len(masks)), masks, strict=True)
    kinds = {
        "raw": means,
        "adjusted": np.concatenate([period_effects(*part, weights) for part in parts]),
        "completed": completed_averages(stack, masks, values_of(design, "observed"), weights),
    }
    return [kinds[kind] for kind in (gap_averages, *ALTERNATIVES[gap_averages].values())], spreads


def _warn_if_thin(
    design: Artifact, masks: Array, used: Array, depths: Array
) -> list[WarningMessage]:
    counts = masks.sum(axis=1)
    # A period's average enters if that period is used, or one within its lags after it.
    enters = np.array([np.convolve(used, np.ones(depth + 1))[depth:] > 0 for depth in depths])
    if not (thin := ((counts > 0) & (counts < FEWEST_AVERAGED) & enters).any(axis=0)).any():
        return []
    return [
        WarningMessage(
            "thin_averages",
            Rank.OTHER,
            f"The averages rest on fewer than {FEWEST_AVERAGED} units in "
            f"{listing(values_of(design, 'time')[thin])}, where they hold those units' own errors "
            "more than the factors. Leave such periods out with `periods` or `sample`, or add "
            "units.",
        )
    ]


def _warn_if_absent(
    design: Artifact, names: list[str], masks: Array, used: Array
) -> list[WarningMessage]:
    return [
        WarningMessage(
            "missing_average",
            Rank.OTHER,
            f"No unit has {name} in {listing(values_of(design, 'time')[absent])}, so the cells "
            "that need that average leave the sample. To keep them, remove it from `averages`.",
            [name],
        )
        for name, absent in zip(names, used & ~masks.any(axis=1), strict=False)
        if absent.any()
    ]


def _require_regular(design: Artifact, factors: int | str, depths: Array) -> None:
    """Refuse `factors` where the principal components of the averages are not defined."""
    for applies, obstacle in (
        (Terms.of(design).dynamic, "a lagged outcome"),
        (depths.any(), "lagged averages"),
        ("average_weights" in design, "`average_weights`"),
    ):
        if applies:
            raise DefactorError(
                f"`factors: {factors}` keeps the averages' leading components, which is not "
                f"defined with {obstacle}. Remove `factors`."
            )
    if max(factors if isinstance(factors, int) else 0, 1) > len(depths):
        raise DefactorError(
            f"`factors: {factors}` needs more averages than the {len(depths)} that there are. "
            "Lower it, or add to `averages`."
        )


def _regularised(
    versions: list[Array], gap_averages: str, stack: Array, sample: Array, factors: int | str
) -> tuple[list[Array], Fields]:
    """Replace the averages by their leading principal components."""
    kinds = (gap_averages, *ALTERNATIVES[gap_averages].values())[: len(versions)]
    try:
        whiten = [
            whitening(stack, sample, exact=kind == "completed" and has_gaps(sample))
            for kind in kinds
        ]
    except np.linalg.LinAlgError:
        raise DefactorError(
            "`factors` needs averaged terms that vary across units and are not collinear. Change "
            "`averages`, or remove `factors`."
        ) from None
    found = list(map(average_components, versions, whiten))
    mu, counts = found[0][1], sample.sum(axis=0)
    mock = float(np.mean(1 / counts[counts > 0]))  # the size of an average of noise
    ratios = mu / np.maximum(np.append(mu[1:], mock), mock)
    count = factors if isinstance(factors, int) else int(ratios.argmax()) + 1
    fields = {
        "eigenvalues": ("rank", mu, "eigenvalues of the whitened averages"),
        "mock_eigenvalue": ("", mock, "what an average of pure noise would have"),
    }
    return [components[:count] for components, _ in found], fields

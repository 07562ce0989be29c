"""Write the sentences on what was found, with which the report opens."""

from collections.abc import Iterable, Mapping

import numpy as np

from defactor.errors import counted
from defactor.formatting import figure, percent
from defactor.model.terms import PARTS, Terms
from defactor.report.fitted import Fitted, records_of
from defactor.report.labels import Labels
from defactor.report.text.details import quantile_label

MOST_FINDINGS = 3

Models = Mapping[str, Fitted]
# The model's name, the slope, the ends of its interval, whether a calibration gave them, and any
# bias that they allow for.
Estimate = tuple[str, float, float, float, bool, str]


def findings(models: Models, label: Labels, first: Iterable[str]) -> list[str]:
    """Return a sentence for each of the few estimates that most models have.

    The terms in `first` come before the others.
    """
    slopes: dict[tuple[str, str, str], list[Estimate]] = {}  # by subject, term and outcome
    spellings, levels = label.spellings, dict[tuple[str, str, str], set[float]]()
    for name, model in models.items():
        terms = Terms.of(model.artifacts["design"]) if model.roles else None
        omitted = set() if terms is None else set(terms.names[terms.past | terms.is_level])
        omitted |= {term for term, part in model.parts.items() if part != PARTS["long_run"]}
        slope = "short-run slope" if model.short_run else "slope"
        kind = "long-run effect" if model.parts else slope
        outcome = spellings.first(model.outcome)
        for row in records_of(model.slopes()):
            if row["term"] not in omitted and not np.isnan(row["estimate"]):
                tau, ends = quantile_label(row["quantile"]), model.calibrated.get(row["term"], row)
                source = f"{name}, q = {tau}" if tau else name
                entry = (
                    source,
                    row["estimate"],
                    ends["conf_low"],
                    ends["conf_high"],
                    ends is not row,
                    model.allowance,
                )
                term = spellings.first(row["term"])
                of, on = label(term, [model]), label(outcome, [model])
                if model.is_slope(row["term"]):
                    subject = f"The {kind} of {of} on {on}"
                else:
                    subject = f"The estimate of {of} for {on}"
                slopes.setdefault((subject, term, outcome), []).append(entry)
                levels.setdefault((subject, term, outcome), set()).add(model.number("level"))
    lead = list(dict.fromkeys(map(spellings.meaning, first)))

    def place(term: str) -> int:
        return [*lead, spellings.meaning(term)].index(spellings.meaning(term)) if lead else 0

    ranked = sorted(slopes, key=lambda key: (place(key[1]), -len(slopes[key])))
    return [
        _finding(key[0], slopes[key], " or ".join(map(percent, sorted(levels[key]))))
        for key in ranked[:MOST_FINDINGS]
    ]


def _finding(subject: str, estimates: list[Estimate], level: str) -> str:
    source, slopes, lows, highs, calibrated, allowances = (
        np.array(each) for each in zip(*estimates, strict=True)
    )
    if len(estimates) == 1:
        kind = "calibration recommends the" if calibrated[0] else "its"
        widened = f", which allows for {allowances[0]}" if allowances[0] else ""
        return (
            f"{subject} is {figure(slopes[0], 3)} ({source[0]}); {kind} {level} interval "
            f"{'' if calibrated[0] else 'is '}[{figure(lows[0], 3)}, {figure(highs[0], 3)}]"
            f"{widened}."
        )
    sides = {
        "lies above 0": lows > 0,
        "lies below 0": highs < 0,
        "holds 0": (lows <= 0) & (highs >= 0),
    }
    counts = " and ".join(
        f"{side} in {'all' if found.all() else f'{found.sum():,}'}"
        for side, found in sides.items()
        if found.any()
    )
    which = ", the recommended one where calibrated," if calibrated.any() else ""
    widened = "".join(
        f" In {(allowances == each).sum():,} of them it allows for {each}."
        for each in dict.fromkeys(filter(None, allowances))
    )
    least, most = slopes.argmin(), slopes.argmax()
    return (
        f"{subject} runs from {figure(slopes[least], 3)} ({source[least]}) to "
        f"{figure(slopes[most], 3)} ({source[most]}) in {counted(len(slopes), 'estimate')}. Its "
        f"{level} interval{which} {counts}.{widened}"
    )

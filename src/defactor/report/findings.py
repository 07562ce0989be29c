"""The report's opening: what was found, and what to doubt, worst first. By fixed rules."""

import re
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from defactor.errors import counted
from defactor.formatting import figure, percent
from defactor.labelled import values_of
from defactor.model.terms import PARTS, Terms
from defactor.report.advice import doubts_of
from defactor.report.details import quantile_label
from defactor.report.fitted import Fitted, records_of
from defactor.report.messages import Message, Said, gathered
from defactor.stages.stage import ROLES

MOST_FINDINGS = 3
# A warning that says that the estimate itself may be wrong, and one that only offers another way.
GRAVE = re.compile(
    r"bias|spurious|mean nothing|misses the truth|no true minimum|unreliable|weak|Report \["
)
SUGGESTION = re.compile(r"Consider `")

Models = Mapping[str, Fitted]
Estimate = tuple[str, float, float, float, bool]  # whose, the slope, its interval, if calibrated


def findings(models: Models, label: Callable[[str], str], first: Iterable[str]) -> list[str]:
    """A sentence for each of the slopes that most models have. The terms of `first` lead."""
    slopes: dict[tuple[str, str, str], list[Estimate]] = {}
    for name, model in models.items():
        terms, calibrated = Terms.of(model.artifacts["design"]) if model.roles else None, {}
        if "calibration" in model.artifacts:
            calibrated = {
                row["term"]: row
                for row in records_of(model.calibration().dropna(subset="conf_low"))
            }
        aside = set() if terms is None else set(terms.names[terms.past | terms.is_level])
        aside |= {term for term, part in model.parts.items() if part != PARTS["long_run"]}
        lags = terms is not None and (
            terms.dynamic or values_of(model.artifacts["design"], "lag").any()
        )
        kind = "long-run effect" if model.parts else "short-run slope" if lags else "slope"
        for row in records_of(model.tidy()):
            if row["term"] not in aside:
                tau, ends = quantile_label(row["quantile"]), calibrated.get(row["term"], row)
                whose = f"{name}, q = {tau}" if tau else name
                entry = (
                    whose,
                    row["estimate"],
                    ends["conf_low"],
                    ends["conf_high"],
                    ends is not row,
                )
                slopes.setdefault((kind, row["term"], model.outcome), []).append(entry)
    lead = [label(term) for term in first]
    ranked = sorted(slopes, key=lambda key: (label(key[1]) not in lead, -len(slopes[key])))
    levels = " or ".join(dict.fromkeys(percent(model.number("level")) for model in models.values()))
    return [
        _finding(
            f"The {kind} of {label(term)} on {label(outcome)}", slopes[kind, term, outcome], levels
        )
        for kind, term, outcome in ranked[:MOST_FINDINGS]
    ]


def _finding(subject: str, estimates: list[Estimate], level: str) -> str:
    whose, slopes, lows, highs, calibrated = (
        np.array(each) for each in zip(*estimates, strict=True)
    )
    if len(estimates) == 1:
        kind = "calibration recommends the" if calibrated[0] else "its"
        return (
            f"{subject} is {figure(slopes[0], 3)} ({whose[0]}); {kind} {level} interval "
            f"{'is ' * (not calibrated[0])}[{figure(lows[0], 3)}, {figure(highs[0], 3)}]."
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
    which = ", the recommended one where calibrated," * bool(calibrated.any())
    least, most = slopes.argmin(), slopes.argmax()
    return (
        f"{subject} runs from {figure(slopes[least], 3)} ({whose[least]}) to "
        f"{figure(slopes[most], 3)} ({whose[most]}) in {counted(len(slopes), 'estimate')}. Its "
        f"{level} interval{which} {counts}."
    )


def alarms_of(models: Models) -> list[Message]:
    """Each has an interval to report, so none stands for another."""
    said = {name: model.messages("warnings", ("calibration",)) for name, model in models.items()}
    return gathered(said, alike=False)


def warnings_of(models: Models, of_grids: Said) -> list[Message]:
    """But for the models' alarms, worst first."""
    roles = tuple(role for role in ROLES[1:] if role != "calibration")
    said = {name: model.messages("cautions", roles) for name, model in models.items()}
    return sorted(gathered({**said, **of_grids}), key=_gravity)


def doubts(models: Models, of_data: Iterable[str], of_grids: Said) -> list[Message]:
    """Alarms; warnings of bias; rejected tests; warnings on the data; the rest; suggestions."""
    ranked = [
        *((message, _gravity(message)) for message in warnings_of(models, of_grids)),
        *((message, 1) for message in gathered({n: doubts_of(m) for n, m in models.items()})),
        *((Message(text, []), 2) for text in of_data),
    ]
    return [*alarms_of(models), *(message for message, _ in sorted(ranked, key=lambda p: p[1]))]


def _gravity(message: Message) -> int:
    return 4 if SUGGESTION.search(message.text) else 0 if GRAVE.search(message.text) else 3

"""Warnings as data, so that no logic has to read their wording, and how artifacts store them."""

import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any


class Rank(IntEnum):
    """How serious a warning is. The report and the terminal list the lowest values first."""

    CALIBRATION = 0  # simulation showed that the reported interval does not cover, or it failed
    BIAS = 1  # the estimate itself may be wrong
    TEST = 2  # a test speaks against the model
    DATA = 3  # the data file may not mean what it was read as
    OTHER = 4  # anything else that changes how the numbers should be read
    ADVICE = 5  # another choice of options would probably be better
    LOSS = 6  # it only accounts for observations that the data lack


@dataclass(frozen=True)
class WarningMessage:
    """A warning about a model or its data.

    Parameters
    ----------
    kind : str
        A name in snake case that stays the same when the text is reworded, such as
        "weak_instruments". Code that must recognise a warning looks at this.
    rank : Rank
        How serious the problem is.
    text : str
        What is wrong and what to do about it, in whole sentences.
    terms : collection of str, optional
        The terms that it is about. Leave it out if it concerns the whole model.
    """

    kind: str
    rank: Rank
    text: str
    terms: Collection[str] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.rank, Rank):
            raise TypeError("A warning is WarningMessage(kind, rank, text), with a `Rank` second.")
        terms = [self.terms] if isinstance(self.terms, str) else self.terms
        object.__setattr__(self, "terms", tuple(map(str, terms)))

    def __str__(self) -> str:
        return self.text


# Releases 0.1.0 and 0.3.0 stored only the text of a warning. That text can no longer change, so
# these phrases of theirs give its kind and rank. Each is long enough not to be a user's own name.
RELEASED_PHRASES = {
    "estimate is biased and nothing here corrects that": ("dynamic_bias", Rank.BIAS),
    "so a regression in levels may be spurious": ("spurious_levels", Rank.BIAS),
    "There are weak instruments: ": ("weak_instruments", Rank.BIAS),
    "The count may be too low, and the interval then misses": ("more_factors", Rank.BIAS),
    "so the slopes may be no true minimum": ("diverging_loading", Rank.BIAS),
    "so there is no long run and these effects mean nothing": ("no_long_run", Rank.BIAS),
    "holds the outcome's future, and so its present error": ("outcome_lead", Rank.BIAS),
    "treated as exogenous, which biases every slope": ("undeclared_outcome_lag", Rank.BIAS),
    "have heavy tails, and their mean is unreliable": ("heavy_tailed_slopes", Rank.BIAS),
    "the lag of the outcome, so its slope may be unreliable": ("unidentified_lag", Rank.BIAS),
    "The first-step estimate has an asymptotic bias": ("first_step_bias", Rank.BIAS),
    "so the estimate may be badly biased": ("thin_tail", Rank.BIAS),
    "With drift, a large bias remains.": ("drifting_series", Rank.BIAS),
    "The jackknife's halves have fewer than twice": ("jackknife_overshoots", Rank.BIAS),
    "too small. Consider `": ("errors_too_small", Rank.ADVICE),
    "can cover too little. Consider `": ("errors_too_small", Rank.ADVICE),
}
# Whatever these stages warned of has one rank.
RELEASED_STAGES = {"ingest": Rank.DATA, "calibrate": Rank.CALIBRATION}
UNKNOWN_KIND = "unclassified"


def encode_warnings(warnings: Iterable[WarningMessage]) -> dict[str, str]:
    """Return the attributes in which an artifact stores these warnings.

    `warnings` is a JSON list of the texts, as in every release. `warning_details` has the kind,
    rank and terms of each.
    """
    warnings = list(warnings)
    details = [
        {"kind": each.kind, "rank": each.rank.name.lower(), "terms": each.terms}
        for each in warnings
    ]
    return {
        "warnings": json.dumps([each.text for each in warnings], ensure_ascii=False),
        "warning_details": json.dumps(details, ensure_ascii=False),
    }


def decode_warnings(attrs: Mapping[str, Any]) -> list[WarningMessage]:
    """Return the warnings that an artifact's attributes hold, whichever release wrote them."""
    texts = json.loads(attrs.get("warnings", "[]"))
    details = json.loads(attrs.get("warning_details", "[]"))
    if len(details) != len(texts):
        return [_from_released_text(text, attrs) for text in texts]
    return [
        WarningMessage(each["kind"], Rank[each["rank"].upper()], text, each["terms"])
        for text, each in zip(texts, details, strict=True)
    ]


def _from_released_text(text: str, attrs: Mapping[str, Any]) -> WarningMessage:
    if text in json.loads(attrs.get("losses", "[]")):
        return WarningMessage(UNKNOWN_KIND, Rank.LOSS, text)
    if attrs.get("stage") in RELEASED_STAGES:
        return WarningMessage(UNKNOWN_KIND, RELEASED_STAGES[attrs["stage"]], text)
    matches = (found for phrase, found in RELEASED_PHRASES.items() if phrase in text)
    return WarningMessage(*next(matches, (UNKNOWN_KIND, Rank.OTHER)), text)

"""Checks what an estimator's functions return, so that a mistake is named where it was made.

These are mistakes in the code, not in the user's model, so none is a `DefactorError`.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from defactor.artifact import Artifact
from defactor.errors import listing
from defactor.inference.scores import Corrected, Scores, UnitScores
from defactor.stages.call import Request

ALWAYS_STORED = ("uncorrected", "residuals", "sample")
# The other ingredients, `refits` and `likelihood`, may be left to the stage.
FILLED_IN = ("units", "observations", "grams", "mean_group_scores", "series")


def checked_estimate(result: Any, request: Request) -> Artifact:
    """Return what `estimate` returned, if it holds all that the later stages read."""
    function = f"`estimate` of the estimator {request.name}"
    if not isinstance(result, Artifact) or not all(name in result for name in ALWAYS_STORED):
        raise TypeError(f"{function} must return make_artifact(demeaned, **fit_fields(...), ...).")
    if request.estimator.traits.slopes == "by unit" and "unit_slopes" not in result:
        raise TypeError(
            f'{function} must store unit_slopes=("unit term", values, description), since its '
            'traits declare slopes="by unit".'
        )
    return result


def checked_correction(final: Any, request: Request) -> Corrected:
    """Return what `correct` returned, if that is a `Corrected`."""
    if not isinstance(final, Corrected):
        raise TypeError(
            f"`correct` of the estimator {request.name} must return Corrected(slopes, scores, "
            "details)."
        )
    return final


def require_ingredients(scores: Scores, needs: Collection[str]) -> None:
    """Check that the ingredients that a variance `needs` are there, and that they fit together."""
    if "grams" in needs and scores.unit_changes is not None:
        return
    if absent := [name for name in FILLED_IN if name in needs and getattr(scores, name) is None]:
        raise TypeError(
            f"The estimator's `correct` leaves {listing(absent)} out of its Scores, but the "
            "variance needs that. Fill it in, or change the declared `provides` and `vcov`."
        )
    if "units" not in needs:
        return
    if not isinstance(scores.units, UnitScores):
        raise TypeError("The estimator's `correct` must wrap the units' scores in UnitScores(...).")
    bread, found = np.shape(scores.bread), np.shape(scores.units.values)
    if len(bread) != 2 or bread[0] != bread[1]:
        raise ValueError(f"The Scores have a bread of shape {bread}, not (term, term).")
    if found[-2:] != (expected := (len(scores.sample.mask), bread[0])):
        raise ValueError(
            f"The UnitScores have the shape {found}, but the sample and the bread ask for (unit, "
            f"term) = {expected}. If the estimator drops units, pass `sample.among(kept)`."
        )

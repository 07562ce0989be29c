"""The units that are too short to take part in a test of equal slopes."""

from defactor.artifact import Artifact, values_of
from defactor.errors import counted, listing
from defactor.typedefs import Array

RULE = (
    "a unit needs more observations than coefficients, and at least a quarter as many to spare as "
    "the average unit"
)


def too_many_left_out(kept: Array) -> str:
    """Return the reason to refuse a test if over half of the units are not `kept`, or else ""."""
    if kept.sum() >= max(len(kept) / 2, 2):
        return ""
    return f"Only {kept.sum():,} of {len(kept):,} units can be fitted on their own: {RULE}."


def left_out(data: Artifact, kept: Array, results: str) -> str:
    """Return the sentence that names the units left out of these `results`, or "" if none is."""
    if kept.all():
        return ""
    return (
        f"Left {counted((~kept).sum(), 'unit')} out of {results}, though not out of the averages "
        f"or the pooled fit, since {RULE}: {listing(values_of(data, 'unit')[~kept], 30)}."
    )

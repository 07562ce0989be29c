"""The estimates that a procedure gives on simulated panels."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from defactor.artifact import text
from defactor.typedefs import Array


@dataclass(frozen=True)
class Draws:
    """A procedure's results on simulated panels. Each array's first axis is the draw."""

    slopes: Array  # (draw, term); NaN where the draw failed
    errors: Array
    critical: Array  # (draw,): the multiple of the errors that the reported interval spans
    counts: Array
    failures: Array  # why each failed; empty if it did not

    @classmethod
    def of(
        cls,
        slopes: Array,
        errors: Array,
        critical: Array | float,
        counts: Array | int,
        reason: str = "A slope or its variance is undefined.",
    ) -> "Draws":
        """Collect the results. A draw without finite slopes and errors fails for `reason`."""
        valid = np.isfinite(slopes + errors).all(axis=1) & (errors > 0).all(axis=1)
        mask = np.where(valid, 1.0, np.nan)
        return cls(
            slopes * mask[:, None],
            errors * mask[:, None],
            critical * mask,
            counts * mask,
            text("" if each else reason for each in valid),
        )

    @classmethod
    def failure(cls, n_terms: int, reason: str) -> "Draws":
        """Return one draw that failed for `reason`."""
        blank = np.full((1, n_terms), np.nan)
        return cls.of(blank, blank, np.nan, 0, reason)

    @classmethod
    def joined(cls, parts: Sequence["Draws"]) -> "Draws":
        """Concatenate several sets of draws."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @property
    def valid(self) -> Array:
        """Which draws did not fail."""
        return np.asarray(self.failures == "")

    def ratios(self, truth: Array) -> Array:
        """Return the absolute t-ratios about the true slopes."""
        return np.abs(self.slopes - truth) / self.errors

    def describe_failures(self) -> str:
        """Return a sentence on how many draws failed, with the commonest reason."""
        reasons = Counter(self.failures[~self.valid].tolist())
        return (
            f"{reasons.total()} of {len(self.failures)} draws failed, most often thus: "
            f"{reasons.most_common(1)[0][0]}"
        )

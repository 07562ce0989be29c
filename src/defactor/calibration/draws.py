"""What a procedure gives on simulated panels."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from defactor.artifact import text
from defactor.typedefs import Array


@dataclass(frozen=True)
class Draws:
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
        """`reason` is that of any draw whose numbers are not sound."""
        sound = np.isfinite(slopes + errors).all(axis=1) & (errors > 0).all(axis=1)
        mask = np.where(sound, 1.0, np.nan)
        return cls(
            slopes * mask[:, None],
            errors * mask[:, None],
            critical * mask,
            counts * mask,
            text("" if each else reason for each in sound),
        )

    @classmethod
    def failure(cls, n_terms: int, reason: str) -> "Draws":
        blank = np.full((1, n_terms), np.nan)
        return cls.of(blank, blank, np.nan, 0, reason)

    @classmethod
    def joined(cls, parts: Sequence["Draws"]) -> "Draws":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @property
    def sound(self) -> Array:
        return np.asarray(self.failures == "")

    def ratios(self, truth: Array) -> Array:
        return np.abs(self.slopes - truth) / self.errors

    def trouble(self) -> str:
        """How many failed, and the commonest reason."""
        reasons = Counter(self.failures[~self.sound].tolist())
        return (
            f"{reasons.total()} of {len(self.failures)} draws failed, most often thus: "
            f"{reasons.most_common(1)[0][0]}"
        )

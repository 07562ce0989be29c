"""What a test declares, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import isnan, nan
from operator import itemgetter
from typing import Any

from defactor.artifact import Artifact, Fields
from defactor.errors import NotApplicableError
from defactor.formatting import p_phrase
from defactor.messages import WarningMessage
from defactor.model.checks import fits_exactly
from defactor.model.estimator import Tables, Traits


def size_of(level: float) -> float:
    """1 - level, rounded: in floats 1 - 0.9 is below 0.1, and a bootstrap p-value can be 0.1."""
    return round(1 - level, 12)


@dataclass(frozen=True)
class Row:
    statistic: float = nan
    p_value: float = nan
    df: float = nan
    distribution: str = ""
    note: str = ""
    quantile: float = nan
    variant: str = ""  # empty for the row that `tests()` shows
    finding: str = ""  # what these data show, in words; it opens the note and ends the reading


def inapplicable(reason: NotApplicableError) -> Row:
    return Row(note=f"Does not apply. {reason}")


@dataclass(frozen=True)
class Entry:
    """A row, with the further numbers that are stored for it."""

    row: Row
    fields: Fields = field(default_factory=dict)
    warnings: tuple[WarningMessage, ...] = ()
    lags: float = nan


@dataclass(frozen=True)
class Outcome:
    rows: list[Row]
    details: Artifact | None = None  # with any warnings and notes
    null: str = ""  # where it depends on the options


# Of the estimators that it is given by name, those that would run on the model.
Runnable = Callable[..., list[str]]


@dataclass(frozen=True)
class Need:
    """A condition on the estimator, and the reason that is given where it fails."""

    holds: Callable[[Traits], bool]
    reason: str


@dataclass(frozen=True)
class Interpretation:
    """What follows "the test" in a sentence, after a rejection and after none."""

    rejected: str
    not_rejected: str

    def __call__(self, rows: Sequence[Row], null: str, size: float, rejects: bool) -> str:
        first = rows[0]
        verdicts = {row.p_value <= size for row in rows if not row.variant and row.p_value >= 0}
        parts = (
            f"({p_phrase(first.p_value)})",
            self.rejected if rejects else self.not_rejected,
            first.finding,
            "The verdict changes with the number of lags." if len(verdicts) > 1 else "",
        )
        return " ".join(filter(None, parts))

    def at_five(self, subject: str, row: Row) -> str:
        """For a pre-test, which knows of no model and so of no `level`."""
        return f"At 5%, {subject} {self.rejected if row.p_value <= 0.05 else self.not_rejected}"


@dataclass(frozen=True)
class Diagnostic:
    """A test. `run` has the signature of a stage function, and returns an `Outcome`."""

    null: str
    run: Callable[..., Outcome] | None  # None if it never follows a fit
    # From its stored rows, the one shown first, its null and the size, to its verdict in words.
    # None if it has no p-value: its row's finding is then the verdict.
    interpretation: Callable[[Sequence[Row], str, float, bool], str] | None
    # Its short name in a table. The default is made from its module's name.
    label: str = ""
    needs: tuple[Need, ...] = ()
    balanced: str | None = None  # the artifact, if any, whose sample must have no gaps
    dynamics: bool = True  # whether it takes a model with a lag of the outcome
    time_effects: bool = True  # whether it takes a fit that removed them
    least_units: int = 0
    needs_slopes: bool = False  # whether the reported rows must be the regressors' slopes
    # Tests that join the defaults, after all others, wherever this one is a default.
    brings: tuple[str, ...] = ()
    # A stage function: whether these data call for the test, where it is only a default.
    as_default: Callable[..., bool] | None = None
    # The same test of one variable, `series`. It returns an `Entry` for each row.
    pretest: Callable[..., list[Entry]] | None = None
    # Work that several tests have in common. It is done once, and `run` takes it as `shared`.
    shared: Callable[..., Any] | None = None
    tables: Tables = field(default_factory=dict)
    # What follows "the test" if it speaks against the model: by rejecting, unless it should.
    concern: str = ""
    should_reject: bool = False
    deciding_row: Callable[[Sequence[Row]], Row] = itemgetter(0)
    # As in `Traits`, for its statistic on a fit that has the trait.
    scale_free: bool = True
    level_free: bool = True
    order_free: bool = True

    def rejects(self, rows: Sequence[Row], size: float) -> bool:
        """Return whether the test rejects at significance level `size`.

        `rows` are the test's stored rows, starting with the one that `tests()` shows.
        """
        return bool(self.deciding_row(rows).p_value <= size)

    def verdict(self, rows: Sequence[Row], null: str, size: float) -> str:
        """Return the words that follow "the test" in its verdict, or "" if it has no p-value."""
        if self.interpretation is None or isnan(rows[0].p_value):
            return ""
        return self.interpretation(rows, null, size, self.rejects(rows, size))

    def objection(self, traits: Traits) -> str | None:
        if self.run is None:
            return "It is for variables, not for a fit. List it under `pretests`."
        for need in self.needs:
            if not need.holds(traits):
                return need.reason
        if self.needs_slopes and not traits.rows_are_slopes:
            return "It is for the regressors' slopes, and this estimator reports other effects."
        return None


NOT_POOLING = "This is not evidence for pooling: the test can have little power."
NO_NOISE = "The model fits exactly, so its residuals are only rounding error."


NO_TERMS = "The formula has no regressor."


def require_plain(design: Artifact, corrected: Artifact, test: str) -> None:
    """For a test of the units' slopes that takes the units as independent and alike."""
    if not design.sizes["term"]:
        raise NotApplicableError(NO_TERMS)
    if "weights" in design or "cluster" in corrected.attrs:
        raise NotApplicableError(
            f"{test} treats the units as independent and of equal weight, so it does not go with "
            "`weights` or `cluster`."
        )


def require_noise(corrected: Artifact) -> None:
    if fits_exactly(corrected):
        raise NotApplicableError(NO_NOISE)

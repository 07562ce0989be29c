"""What a diagnostic test declares, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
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
    """Return the significance level 1 - `level`, rounded.

    In floating point 1 - 0.9 is just below 0.1, and a bootstrap p-value can be exactly 0.1.
    """
    return round(1 - level, 12)


@dataclass(frozen=True)
class Row:
    """One row of the table of tests.

    Parameters
    ----------
    statistic, p_value, df : float, optional
        Each is NaN if the test has none.
    distribution : str, optional
        Where the p-value comes from, such as "chi-square(2)".
    note : str, optional
        How to read the row, or why the test does not apply.
    quantile : float, optional
        The quantile that the row is about, after a quantile regression.
    variant : str, optional
        Empty for a row that `Result.tests()` shows. Otherwise it names a variant of the test that
        is stored for reference. The name is a stored key, so it must not be reworded.
    finding : str, optional
        A sentence on what these data show. It begins the stored note and ends the verdict.
    lags : float, optional
        The lag order that the row used, or the mean of the units' orders.
    name : str, optional
        The row's name in the tables, if the test has several statistics. It must be listed in
        `Diagnostic.row_names`.
    """

    statistic: float = nan
    p_value: float = nan
    df: float = nan
    distribution: str = ""
    note: str = ""
    quantile: float = nan
    variant: str = ""
    finding: str = ""
    lags: float = nan
    name: str = ""


def inapplicable(reason: NotApplicableError) -> Row:
    """Return the row that says why a test does not apply."""
    return Row(note=f"Does not apply. {reason}")


@dataclass(frozen=True)
class Entry:
    """A test's result at one lag order: its row, and the arrays and warnings to store.

    `others` are its further rows, such as the variants.
    """

    row: Row
    fields: Fields = field(default_factory=dict)
    warnings: tuple[WarningMessage, ...] = ()
    lags: float = nan
    others: tuple[Row, ...] = ()

    @property
    def rows(self) -> list[Row]:
        """Its row and then the others, which have the same lag order."""
        return [self.row, *(replace(row, lags=self.row.lags) for row in self.others)]


@dataclass(frozen=True)
class Outcome:
    """What a test's `run` returns.

    Parameters
    ----------
    rows : list of Row
        Its rows in the table of tests.
    details : Artifact, optional
        Further variables to store, with any warnings and notes. Build it with `make_artifact`.
    null : str, optional
        The null hypothesis, if it depends on the options. It replaces `Diagnostic.null`.
    """

    rows: list[Row]
    details: Artifact | None = None
    null: str = ""


# A function that takes names of estimators, and returns those that could fit the same model.
Runnable = Callable[..., list[str]]


@dataclass(frozen=True)
class Need:
    """A condition that an estimator must meet for a test to follow it.

    Parameters
    ----------
    holds : callable
        Takes the estimator's `Traits`, and returns whether the condition is met.
    reason : str
        The sentence that the user sees if it is not.
    """

    holds: Callable[[Traits], bool]
    reason: str


@dataclass(frozen=True)
class Interpretation:
    """The wording of a test's verdict. Each text continues "At 5%, the ... test (p = ...)".

    Parameters
    ----------
    rejected : str
        The rest of the sentence after a rejection, such as "rejects equal slopes."
    not_rejected : str
        The rest of the sentence otherwise. It should begin with "does not".
    """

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

    def at_five_percent(self, subject: str, row: Row) -> str:
        """Return a pre-test's verdict at 5%. It belongs to no model, so it has no `level`."""
        return f"At 5%, {subject} {self.rejected if row.p_value <= 0.05 else self.not_rejected}"


@dataclass(frozen=True)
class Diagnostic:
    """The declaration of a test. Each module in `diagnostics/` defines one as `TEST`.

    Parameters
    ----------
    null : str
        The null hypothesis, as a clause such as "the slopes are constant over time".
    run : callable or None
        Runs the test after a fit and returns an `Outcome`. It is a stage function: its positional
        parameters name the artifacts that it reads, and its keyword-only parameters are its
        options. It may also name `variables`, the design on the observations of the pre-tests. It
        raises `NotApplicableError` if the data do not suit it. None for a test that is only a
        pre-test.
    interpretation : Interpretation, callable or None
        Words the verdict. It is called with the stored rows, the null, the significance level and
        the result of `rejects`. None for a test without a p-value, whose row's `finding` is then
        the verdict.
    label : str, optional
        Its short name in a table. The default is made from its module's name.
    row_names : tuple of str, optional
        The names of its rows, if it has several statistics. A table's `stats` accepts each.
    needs : tuple of Need, optional
        The conditions on the estimator.
    balanced : str, optional
        The name of an artifact whose sample must be balanced.
    why_balanced : str, optional
        A sentence that tells the user why.
    dynamics : bool, default True
        Whether it accepts a model with a lag of the outcome.
    time_effects : bool, default True
        Whether it accepts a fit that removed time effects.
    min_units : int, optional
        The smallest number of units that it accepts.
    needs_slopes : bool, default False
        Whether it matches the reported rows with the regressors one for one, and so cannot follow
        an estimator that reports other effects.
    after_imputation : bool, default False
        Whether it can follow an estimator that imputes treated observations.
    brings : tuple of str, optional
        Tests that are appended to an estimator's default tests whenever this one is among them.
    as_default : callable, optional
        A stage function that returns whether these data call for the test. It is consulted only if
        the test is a default that the user did not list.
    pretest : callable, optional
        Runs the same test on one variable, passed as `series`, and returns a list of `Entry`.
    paired : bool, default False
        Whether the pre-test is of a regressor together with the outcome, passed as `outcome`.
    shared : callable, optional
        A stage function for work that several tests have in common. It is called once, and `run`
        receives its result as `shared`.
    tables : mapping, optional
        Further tables for the summary, as in `Estimator.tables`.
    concern : str, optional
        What the report's opening says, after "the ... test", if the test speaks against the model.
        A test without one never appears there.
    should_reject : bool, default False
        Whether it is a failure to reject that speaks against the model, as for cointegration.
    deciding_row : callable, optional
        Picks, from the stored rows, the one whose p-value decides. The default is the first.
    scale_free, level_free, order_free : bool, default True
        Whether the statistic has the invariance of the same name in `Traits`, whenever the
        estimator has it.
    """

    null: str
    run: Callable[..., Outcome] | None
    interpretation: Callable[[Sequence[Row], str, float, bool], str] | None
    label: str = ""
    row_names: tuple[str, ...] = ()
    needs: tuple[Need, ...] = ()
    balanced: str | None = None
    why_balanced: str = ""
    dynamics: bool = True
    time_effects: bool = True
    min_units: int = 0
    needs_slopes: bool = False
    after_imputation: bool = False
    brings: tuple[str, ...] = ()
    as_default: Callable[..., bool] | None = None
    pretest: Callable[..., list[Entry]] | None = None
    paired: bool = False
    shared: Callable[..., Any] | None = None
    tables: Tables = field(default_factory=dict)
    concern: str = ""
    should_reject: bool = False
    deciding_row: Callable[[Sequence[Row]], Row] = itemgetter(0)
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
        """Return why the test cannot follow an estimator with these traits, or None if it can."""
        if self.run is None:
            return "It is for variables, not for a fit. List it under `pretests`."
        for need in self.needs:
            if not need.holds(traits):
                return need.reason
        if traits.imputes and not self.after_imputation:
            return "It needs a fit to every observation, and this one predicts the treated ones."
        if self.needs_slopes and not traits.rows_are_slopes:
            return "It is for the regressors' slopes, and this estimator reports other effects."
        return None


NOT_POOLING = "This is not evidence for pooling: the test can have little power."
NO_NOISE = "The model fits exactly, so its residuals are only rounding error."


NO_TERMS = "The formula has no regressor."


def require_plain(design: Artifact, corrected: Artifact, test: str) -> None:
    """Refuse a model that has no regressor, or has weights or clusters.

    This is for tests of the units' slopes that treat the units as independent and of equal weight.
    """
    if not design.sizes["term"]:
        raise NotApplicableError(NO_TERMS)
    if "weights" in design or "cluster" in corrected.attrs:
        raise NotApplicableError(
            f"{test} treats the units as independent and of equal weight, so it does not go with "
            "`weights` or `cluster`."
        )


def require_noise(corrected: Artifact) -> None:
    """Refuse a model that fits exactly, since its residuals are only rounding error."""
    if fits_exactly(corrected):
        raise NotApplicableError(NO_NOISE)

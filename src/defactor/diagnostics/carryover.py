"""Tests for an average effect in the periods just after a treatment has ended."""

from defactor.artifact import Artifact, values_of
from defactor.methods.diagnostics.held_out import NEEDS, held_out_test
from defactor.model.diagnostic import Diagnostic, Interpretation, Outcome


def run(corrected: Artifact) -> Outcome:
    """Return the test that the correct stage has stored."""
    return held_out_test(corrected, "carryover", "Those periods were held out of the fit.")


def as_default(corrected: Artifact, *, placebo_periods: int = 3) -> bool:
    """Return whether a treatment ends, and the model holds out any period after it."""
    return placebo_periods > 0 and bool(values_of(corrected, "treatment_ends"))


TEST = Diagnostic(
    "there is no effect on average in the periods just after treatment ends",
    run,
    Interpretation(
        "finds an effect after treatment ended, so those periods are no clean controls. Count them "
        "as treated.",
        "does not find an effect after treatment ended.",
    ),
    needs=NEEDS,
    after_imputation=True,
    as_default=as_default,
    concern="finds an effect after treatment ended",
)

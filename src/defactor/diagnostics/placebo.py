"""Tests for an average effect in the periods just before treatment, which the fit did not see."""

from defactor.artifact import Artifact
from defactor.methods.diagnostics.held_out import NEEDS, has_held_out_periods, held_out_test
from defactor.model.diagnostic import Diagnostic, Interpretation, Outcome


def run(corrected: Artifact) -> Outcome:
    """Return the test that the correct stage has stored."""
    return held_out_test(corrected, "placebo", "Those periods were held out of the fit.")


TEST = Diagnostic(
    "there is no effect on average in the periods just before treatment",
    run,
    Interpretation(
        "finds an effect before treatment began. The treatment may be anticipated, or the model "
        "may miss a trend.",
        "does not find an effect before treatment began. That proves little: it misses a weak "
        "factor that is tied to treatment.",
    ),
    needs=NEEDS,
    after_imputation=True,
    as_default=has_held_out_periods,
    concern="finds an effect before treatment began",
)

"""Tests jointly for an effect in each of the periods just before treatment."""

from defactor.artifact import Artifact
from defactor.methods.diagnostics.held_out import NEEDS, has_held_out_periods, held_out_test
from defactor.model.diagnostic import Diagnostic, Interpretation, Outcome


def run(corrected: Artifact) -> Outcome:
    """Return the test that the correct stage has stored."""
    return held_out_test(
        corrected, "pretrend", "Those periods were held out of the fit.", joint=True
    )


TEST = Diagnostic(
    "there is no effect in any of the periods just before treatment",
    run,
    Interpretation(
        "finds that the treated units left their forecast before treatment began.",
        "does not find that the treated units left their forecast before treatment began. That "
        "proves little.",
    ),
    needs=NEEDS,
    after_imputation=True,
    as_default=has_held_out_periods,
    concern="finds a trend before treatment began",
)

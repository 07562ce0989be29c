"""The Delta test that the sieve coefficients are the same in every unit.

Unlike D, it cannot be dominated by one unit. Its validity is supported only by simulation.
"""

from scipy.special import ndtr

from defactor.methods.sieve.bootstrap import NEEDS, Bootstrap, bootstrap, tables
from defactor.model.diagnostic import NOT_POOLING, Diagnostic, Interpretation, Outcome, Row


def run(shared: Bootstrap, *, level: float = 0.95) -> Outcome:
    """Report the sieve Delta with its bootstrap p-value."""
    statistic, probability = shared.result("sieve_delta")
    note = (
        f"p-value from the {shared.source}; supported by simulation only. A non-rejection is not "
        "evidence for pooling."
    )
    reference = "For reference only: it over-rejects under serial correlation."
    rows = [
        Row(statistic, probability, distribution=shared.source, note=note),
        Row(statistic, ndtr(-statistic), distribution="normal", note=reference, variant="normal"),
    ]
    return Outcome(rows, shared.details("sieve_delta", level, []))


TEST = Diagnostic(
    null="every unit has the same sieve coefficients",
    run=run,
    shared=bootstrap,
    needs=NEEDS,
    tables=tables("sieve_delta"),
    interpretation=Interpretation(
        "rejects equal sieve coefficients, so the units' curves appear to differ.",
        f"does not reject equal sieve coefficients. {NOT_POOLING}",
    ),
    concern="rejects one curve for all units",
)

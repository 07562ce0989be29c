"""Im, Pesaran and Shin's (2003) test of unit roots, with a bootstrap for common shocks."""

from defactor.methods.diagnostics.adf import INTERPRETATION, NULL, entries
from defactor.methods.diagnostics.nulls import Nulls
from defactor.methods.diagnostics.sign_bootstrap import sign_draws
from defactor.model.diagnostic import Diagnostic, Entry
from defactor.model.series import Series
from defactor.typedefs import Deterministic, LagOrders


def pretest(
    series: Series,
    shared: Nulls,
    *,
    test_lags: LagOrders = None,
    max_lags: int | None = None,
    deterministic: Deterministic = "trend",
) -> list[Entry]:
    """Test one variable at each lag order."""
    return entries("ips", series, shared, test_lags, max_lags, deterministic)


TEST = Diagnostic(
    null=NULL, run=None, pretest=pretest, shared=sign_draws, interpretation=INTERPRETATION
)

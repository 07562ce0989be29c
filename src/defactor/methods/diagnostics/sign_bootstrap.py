"""What the tests with a sign bootstrap share: ips, fisher, westerlund and granger.

Each period gets one random sign for all units, which keeps their correlation and their gaps.
"""

import numpy as np

from defactor.errors import counted, listing
from defactor.messages import Rank, WarningMessage
from defactor.methods.diagnostics.nulls import Nulls
from defactor.model.series import Series
from defactor.numerics.diagnostics.unit_regressions import Walks
from defactor.numerics.lags import centred
from defactor.typedefs import Array

MIN_UNITS = 2
TEXTBOOK = "The textbook p-value, which assumes that the units are independent."


def sign_draws(*, draws: int = 999, seed: int = 0) -> Nulls:
    """Return the settings of the bootstrap. A test names this as its `shared` function."""
    return Nulls(draws, seed)


def signs_for(shared: Nulls, series: Series) -> Array:
    """Return a fair sign for each draw and period."""
    return shared.generator().choice([-1.0, 1.0], (shared.draws, series.values.shape[1]))


def source_of(shared: Nulls) -> str:
    """Return the text for a row's `distribution`."""
    return f"{shared.draws:,} bootstrap draws"


def bootstrap_note(shared: Nulls) -> str:
    """Return the sentence that tells our p-value from the textbook one."""
    return (
        f"The p-value is not the textbook one: it comes from {source_of(shared)} that allow for "
        "common shocks."
    )


def bootstrap_warnings(shared: Nulls, walks: Walks, units: Array) -> tuple[WarningMessage, ...]:
    """Return the warnings on the draws, naming any of the tested `units` whose draws explode."""
    names = units[walks.changes.explosive()]
    if not len(names):
        return tuple(shared.warnings)
    text = (
        f"The bootstrap's draws explode in {counted(len(names), 'unit')} ({listing(names, 5)}), "
        "whose changes have an autoregressive root above 1. So its p-values can be far off. Take "
        "logarithms, use fewer lags, or leave such units out with `exclude_units`."
    )
    return (*shared.warnings, WarningMessage("explosive_draws", Rank.OTHER, text))


def prepared(series: Series, *, centre: bool = True) -> Array:
    """Return the values with 0 in the gaps, and in a unit that varies only by rounding error."""
    deviations = centred(series.values, series.seen)
    varies = np.abs(deviations).max(axis=1) > 1e-12 * np.abs(series.filled).max(axis=1)
    return (deviations if centre else series.filled) * varies[:, None]

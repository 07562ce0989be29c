"""What the tests on held-out observations share. The correct stage has made their forecasts."""

import numpy as np
from scipy.special import fdtrc, stdtr

from defactor.artifact import Artifact, values_of
from defactor.model.diagnostic import Need, Outcome, Row

NEEDS = (Need(lambda traits: traits.imputes, "It is for the counterfactual estimator."),)


def held_out_test(corrected: Artifact, name: str, note: str, *, joint: bool = False) -> Outcome:
    """Return the stored test as a t-ratio, or as an F statistic if it is `joint`.

    One that could not be formed has an empty row with the reason.
    """
    statistic, size, df = (
        float(values_of(corrected, f"{name}_{part}")) for part in ("statistic", "rows", "df")
    )
    if np.isnan(statistic):
        return Outcome(
            [Row(note=f"It cannot be formed. {values_of(corrected, f'{name}_obstacle')}")]
        )
    p_value = fdtrc(size, df, statistic) if joint else 2 * stdtr(df, -abs(statistic))
    distribution = f"F({size:g}, {df:.4g})" if joint else f"t({df:.4g})"
    note = f"{note} Referred to {distribution}."
    return Outcome([Row(statistic, float(p_value), size if joint else df, distribution, note)])


def has_held_out_periods(*, placebo_periods: int = 3) -> bool:
    """Return whether the model holds out any period."""
    return placebo_periods > 0

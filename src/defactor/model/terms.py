"""The terms and their roles. The design stage decides them; everything later reads them here."""

from dataclasses import dataclass

import numpy as np

from defactor.artifact import Artifact, Fields, values_of
from defactor.typedefs import Array

EXOGENOUS, ENDOGENOUS, PAST = "exogenous", "endogenous", "the outcome's past"
# The parts of a long-run model, and their headings.
PARTS = {"long_run": "Long run", "adjustment": "Adjustment", "short_run": "Short run"}


def has_instruments(data: Artifact) -> bool:
    """Return whether the model has instruments. Some estimators use only listed ones."""
    return "is_instrument" in data


@dataclass(frozen=True)
class Terms:
    """A model's regressors and their roles. Each array has one entry for each regressor."""

    outcome: str
    names: Array
    lag_of: Array  # the outcome or regressor of which each is a lag; else the term itself
    lag: Array  # the number of periods in that lag
    past: Array  # whether each holds the outcome's past
    endogenous: Array  # whether it does not, and yet is not among the instruments
    period_dummy: Array  # whether it marks a single period
    is_level: Array  # whether it is a dummy that a category made
    implied: Array  # whether a*b supplied it, as a part of a:b

    @classmethod
    def of(cls, data: Artifact) -> "Terms":
        """Read the terms from a design or a demeaned artifact."""
        names = (
            "term",
            "lag_of",
            "lag",
            "predetermined",
            "endogenous",
            "period_dummy",
            "is_level",
            "implied",
        )
        return cls(data.attrs["outcome"], *(values_of(data, name) for name in names))

    @property
    def dynamic(self) -> bool:
        """Whether any term holds the outcome's past."""
        return bool(self.past.any())

    @property
    def own_lags(self) -> Array:
        """Which terms are plain lags of the outcome."""
        return np.asarray(self.lag_of == self.outcome)

    @property
    def current(self) -> Array:
        """Which terms are neither the outcome's past nor a lag of another term."""
        return ~self.past & (self.lag == 0)

    @property
    def optional(self) -> Array:
        """Which terms the user did not write out, so that the effects may absorb them."""
        return np.asarray(self.is_level | self.implied)

    @property
    def instrumented(self) -> Array:
        """Which terms need an instrument other than themselves."""
        return np.asarray(self.past | self.endogenous)

    @property
    def roles(self) -> Array:
        """Each term's role, in words."""
        return np.where(self.past, PAST, np.where(self.endogenous, ENDOGENOUS, EXOGENOUS))

    def fields(self) -> Fields:
        """Return the roles as fields of the design."""
        origin = "the outcome or regressor of which the term is a lag; else the term itself"
        return {
            "lag_of": ("term", self.lag_of, origin),
            "lag": ("term", self.lag, "the number of periods in that lag"),
            "predetermined": ("term", self.past, "whether it is built from the outcome's past"),
            "endogenous": ("term", self.endogenous, "whether the instruments leave it out"),
            "is_level": ("term", self.is_level, "whether it is a level of a category"),
            "implied": ("term", self.implied, "whether a*b supplied it, as a part of a:b"),
            "period_dummy": ("term", self.period_dummy, "whether it marks a single period"),
        }

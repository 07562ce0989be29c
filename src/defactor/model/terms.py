"""The terms and their roles. The design stage decides them; everything later reads them here."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from defactor.labelled import Fields, values_of
from defactor.vocabulary import Array


@dataclass(frozen=True)
class Terms:
    outcome: str
    names: Array
    lag_of: Array  # the outcome or regressor of which each is a lag; else the term itself
    lag: Array
    past: Array  # whether each holds the outcome's past

    @classmethod
    def of(cls, data: xr.Dataset) -> "Terms":
        """From a design or a demeaned artifact."""
        stored = (values_of(data, name) for name in ("term", "lag_of", "lag", "predetermined"))
        return cls(data.attrs["outcome"], *stored)

    @property
    def dynamic(self) -> bool:
        return bool(self.past.any())

    @property
    def own_lags(self) -> Array:
        """Which terms are plain lags of the outcome."""
        return np.asarray(self.lag_of == self.outcome)

    def fields(self) -> Fields:
        origin = "the outcome or regressor of which the term is a lag; else the term itself"
        return {
            "lag_of": ("term", self.lag_of, origin),
            "lag": ("term", self.lag, "the number of periods in that lag"),
            "predetermined": (
                "term",
                self.past,
                "whether the term is built from the outcome's past",
            ),
        }

"""Data-generating processes for simulations. Each is seeded, and returns a Dataset for `fit`."""

from defactor.simulation.dynamic import dynamic_panel
from defactor.simulation.linear import linear_panel
from defactor.simulation.planted import planted_panel
from defactor.simulation.poolability import poolability_panel
from defactor.simulation.quantile import quantile_panel

__all__ = ["dynamic_panel", "linear_panel", "planted_panel", "poolability_panel", "quantile_panel"]

"""Supplies what an earlier release did not store with its results. These tables never change."""

import json
from typing import Any

from defactor.artifact import Artifact

# The options that each estimator fixed in releases 0.1.0 and 0.3.0. Where a stage of such a result
# read the option, the stored value replaces this one.
_NO_FACTORS = {"factors": 0, "bias": "none"}
_BY_UNIT = {"effects": "unit", "factors": 0}
_DEFAULT_OPTIONS: dict[str, dict[str, Any]] = {
    "amg": _BY_UNIT | _NO_FACTORS,
    "ccemg": _BY_UNIT,
    "ccep": _BY_UNIT | _NO_FACTORS,
    "csardl": _BY_UNIT | _NO_FACTORS,
    "csdl": _BY_UNIT,
    "fe": _NO_FACTORS,
    "iv": {"bias": "none"},
    "ivmg": {"bias": "none"},
    "mg": _NO_FACTORS,
    "pmg": _BY_UNIT | _NO_FACTORS | {"averages": "none"},
    "qmle": {"effects": "unit"},
    "sieve": {"effects": "unit", "bias": "none"},
}


def default_options(estimator: str, estimate: Artifact) -> dict[str, Any]:
    """Return the estimator's own defaults as they were when this estimate was made."""
    stored = estimate.attrs.get("default_options")
    return dict(_DEFAULT_OPTIONS.get(estimator, {}) if stored is None else json.loads(stored))

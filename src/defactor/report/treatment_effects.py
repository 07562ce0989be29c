"""The tables of treatment effects that a counterfactual fit has stored."""

import re

import numpy as np
import pandas as pd

from defactor.artifact import Artifacts, values_of
from defactor.errors import DefactorError, listing

# For each grouping, its key columns and the stored variables that hold them.
KEYS = {
    "event": {"event_time": "event_time"},
    "cohort": {"cohort": "time"},
    "time": {"time": "time"},
    "unit": {"unit": "unit"},
    "cell": {"unit": "unit", "time": "time"},
}
COLUMNS = (
    *("estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high", "df", "vcov"),
    *("n_units", "n_cells", "observed", "counterfactual"),
)


def has_effects(artifacts: Artifacts) -> bool:
    """Return whether the model has tables of treatment effects."""
    return "effect_by" in artifacts["corrected"]


def treatment_effects(artifacts: Artifacts, by: str) -> pd.DataFrame:
    """Return the effects under one grouping, with its keys in the data's own labels."""
    if not has_effects(artifacts):
        raise DefactorError("This model has no treatment effects. Use `estimator: counterfactual`.")
    if not isinstance(by, str) or by not in KEYS:
        raise DefactorError(f"`by` is one of {listing(KEYS, 5)}, not {by!r}.")
    design, corrected = artifacts["design"], artifacts["corrected"]
    rows = values_of(corrected, "effect_by") == by
    is_whole = {
        "event_time": True,
        "time": values_of(design, "time").dtype.kind == "i",
        "unit": all(re.fullmatch(r"0|-?[1-9]\d{0,17}", unit) for unit in values_of(design, "unit")),
    }
    table = {}
    for name, stored in (KEYS[by] | dict(zip(COLUMNS, COLUMNS, strict=True))).items():
        values = values_of(corrected, f"effect_{stored}")[rows]
        table[name] = values.astype(np.int64) if is_whole.get(stored) else values
    return pd.DataFrame(table)


def all_effects(artifacts: Artifacts) -> pd.DataFrame:
    """Return the effects under every grouping but that by observation, with the column `by`."""
    keys = ["event_time", "cohort", "time", "unit"]
    tables = []
    for by in (by for by in KEYS if by != "cell"):
        table = treatment_effects(artifacts, by)
        # A nullable type keeps whole numbers whole in a column that other rows leave empty.
        whole = table[list(KEYS[by])].select_dtypes("integer").columns
        tables.append(table.astype(dict.fromkeys(whole, "Int64")).assign(by=by))
    return pd.concat(tables).reindex(columns=["by", *keys, *COLUMNS])

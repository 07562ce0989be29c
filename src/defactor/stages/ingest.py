"""The ingest stage: reads files or data frames onto one grid of units by calendar periods."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from defactor.artifact import Artifact
from defactor.ingest.reader import Source, read_panel

# The reading options that are needed to find a row of a long table in the panel again.
KEYS = ("unit", "time", "where", "date_order", "frequency")


def ingest(sources: Sequence[Source], options: Mapping[str, Any]) -> Artifact:
    """Return the panel, with the options that locate a row of the data in it."""
    panel = read_panel(sources, options)
    first = {**options, **(options.get("per_file") or [{}])[0]}
    keys = {name: first[name] for name in KEYS if first.get(name) is not None}
    # A few rows may not show the calendar that the whole file does.
    keys = {"frequency": panel.attrs["frequency"]} | keys
    panel.attrs["keys"] = json.dumps(keys, ensure_ascii=False, sort_keys=True)
    return panel

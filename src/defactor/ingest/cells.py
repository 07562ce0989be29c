"""A source's values by unit and period, whatever its layout was."""

from dataclasses import dataclass, field

from defactor.ingest.table import Log
from defactor.vocabulary import Array


@dataclass
class Batch:
    """Series that share their cells. The codes broadcast to the shape of the values."""

    unit: Array
    time: Array
    rows: Array
    values: dict[str, Array]


@dataclass
class Cells:
    log: Log
    units: list[str]
    times: list[str]
    time_rows: Array  # the row in which each period first stands
    unit_columns: list[str]
    time_column: str
    batches: list[Batch] = field(default_factory=list)
    unusable: dict[str, str] = field(default_factory=dict)  # column: why it cannot be a number

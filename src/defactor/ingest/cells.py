"""A source's values by unit and period, whatever its layout was."""

from dataclasses import dataclass, field

from defactor.ingest.table import Log, Settings, Table
from defactor.typedefs import Array


@dataclass
class TextColumn:
    codes: Array  # into the levels; -1 where missing
    levels: list[str]
    own_order: bool = False  # that of a Categorical


@dataclass
class Batch:
    """Series that share their cells. The codes broadcast to the shape of the values."""

    unit: Array
    time: Array
    rows: Array
    values: dict[str, Array]
    texts: dict[str, TextColumn] = field(default_factory=dict)


@dataclass
class Cells:
    log: Log
    settings: Settings
    units: list[str]
    times: list[str]
    time_rows: Array  # the row in which each period first stands
    unit_columns: list[str]
    time_column: str
    batches: list[Batch] = field(default_factory=list)
    unusable: dict[str, str] = field(default_factory=dict)  # column: why it cannot be a number
    by_unit: dict[str, TextColumn] = field(default_factory=dict)  # a code for each unit
    by_time: dict[str, Array] = field(default_factory=dict)  # the parts of a period in two columns
    attrs: dict[str, dict[str, str]] = field(default_factory=dict)  # labels, by column
    spare: Table | None = None  # the columns that might tell duplicate rows apart

"""Holds one source's values by unit and period, whatever the layout of its table was."""

from dataclasses import dataclass, field
from typing import Literal

from defactor.ingest.table import Log, Settings, Table
from defactor.typedefs import Array


@dataclass
class TextColumn:
    """A column of text, stored as integer codes into a list of levels."""

    codes: Array  # positions in `levels`; -1 where the value is missing
    levels: list[str]
    own_order: bool = False  # whether the levels keep the order of a pandas Categorical
    declared: list[str] | None = None  # every category of an ordered Categorical, in its order
    # "codes" are mostly numbers, with some text. A "spelling" is a numeric column's own text.
    role: Literal["text", "codes", "spelling"] = "text"


@dataclass
class Batch:
    """Series that have values for the same units and periods.

    `unit` and `time` are positions in `Cells.units` and `Cells.times`, and `rows` are row numbers
    for error messages. All three broadcast to the shape of the values.
    """

    unit: Array
    time: Array
    rows: Array
    values: dict[str, Array]
    texts: dict[str, TextColumn] = field(default_factory=dict)


@dataclass
class Cells:
    """Everything that was read from one source, before it is placed on the panel's grid."""

    log: Log
    settings: Settings
    units: list[str]
    times: list[str]
    time_rows: Array  # the row in which each period first occurs
    unit_columns: list[str]
    time_column: str
    batches: list[Batch] = field(default_factory=list)
    unusable: dict[str, str] = field(default_factory=dict)  # column: why it cannot be a number
    by_unit: dict[str, TextColumn] = field(default_factory=dict)  # text with one code per unit
    by_time: dict[str, Array] = field(default_factory=dict)  # the parts of a period in two columns
    written_parts: dict[str, list[str]] = field(default_factory=dict)  # those parts' own text
    # the positions of periods that are a year and an unnamed part of it, which no label tells
    positions: Array | None = None
    trimmed_ids: list[str] = field(default_factory=list)  # the unit columns that lost their ".0"
    # each column's label and value labels
    attrs: dict[str, dict[str, str]] = field(default_factory=dict)
    spare: Table | None = None  # the columns that might tell duplicate rows apart

"""Handles data frames of any library that narwhals knows."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from defactor.typedefs import Array


def to_pandas(frame: Any) -> pd.DataFrame | None:
    """Return the data frame as a pandas one, or None if it is not a data frame."""
    if isinstance(frame, pd.DataFrame):
        return frame
    import narwhals

    wrapped = narwhals.from_native(frame, pass_through=True)
    if isinstance(wrapped, narwhals.LazyFrame):
        wrapped = wrapped.collect()
    return wrapped.to_pandas() if isinstance(wrapped, narwhals.DataFrame) else None


def with_columns(frame: Any, columns: Mapping[str, Array]) -> Any:
    """Return a new data frame of the same library, with these columns added."""
    if isinstance(frame, pd.DataFrame):
        return frame.assign(**columns)
    import narwhals

    wrapped = narwhals.from_native(frame)
    lazy = isinstance(wrapped, narwhals.LazyFrame)
    eager = wrapped.collect() if lazy else wrapped
    series = (narwhals.new_series(n, v, backend=eager.implementation) for n, v in columns.items())
    result = eager.with_columns(s.fill_nan(None) if s.dtype.is_float() else s for s in series)
    return (result.lazy() if lazy else result).to_native()

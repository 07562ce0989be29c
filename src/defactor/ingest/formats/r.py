"""Reads R's .rds and .rda files. rdata parses them, and only data frames are converted."""

import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from defactor.errors import listing, suggestion
from defactor.ingest.columns import tidy_name
from defactor.ingest.limits import check_unpacked, check_values
from defactor.ingest.table import Log, Settings, Table

_MARK = re.compile(rb"(RD[XBA][23]\r?\n)?(X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d+\r?\n)")
_LATIN1, _UTF8 = 1 << 2, 1 << 3


def is_r(content: bytes) -> bool:
    """Return whether the content starts like a serialised R object."""
    return bool(_MARK.match(content))


def read_r(content: bytes, packed_bytes: int, settings: Settings, log: Log) -> Table:
    """Return the file's only data frame, or the one that the option `member` names, as a table."""
    try:
        parsed = _parse(content, packed_bytes, log)
    except (NotImplementedError, KeyError, RecursionError) as error:
        raise log.refusal(
            f"it is damaged or cut short, or holds an R object that cannot be read "
            f"({str(error)[:80]}). In R, save the data frame alone, with saveRDS()."
        ) from None
    convert = _Converter(settings.encoding or parsed.extra.encoding or "utf-8", log)
    objects = (
        dict(convert.pairs(parsed.object)) if content.startswith(b"RD") else {"": parsed.object}
    )
    frames = {name: item for name, item in objects.items() if "data.frame" in convert.classes(item)}
    if not frames:
        raise log.refusal("it holds no data frame. In R, save the result of as.data.frame().")
    if settings.member in frames:
        return convert.table(frames[settings.member])
    # `member` may have named this file within a zip archive.
    wanted = settings.member if not re.search(r"(?i)\.rd(a|ata)$", settings.member or "") else None
    if wanted and "" not in frames:
        raise log.refusal(f"it has no data frame '{wanted}'. {suggestion(wanted, frames)}")
    if len(frames) > 1:
        raise log.refusal(f"it holds the data frames {listing(frames, 40)}. Set `member` to one.")
    ((name, frame),) = frames.items()
    if len(objects) > 1:
        log.note(f"read the data frame '{name}' (option `member`).")
    return convert.table(frame)


def _parse(content: bytes, packed_bytes: int, log: Log) -> Any:
    from rdata import parser

    expanded = 0

    def sequence(state: Any) -> tuple[Any, Any]:
        """Expand a sequence such as 1:n, which R stores as three numbers.

        rdata's own version has no limit on n, and makes a descending sequence too short.
        """
        nonlocal expanded
        length, start, step = state.value
        expanded += 8 * int(length)
        check_unpacked(expanded, packed_bytes, log)
        info = parser.RObjectInfo(parser.RObjectType.REAL, False, False, False, 0, 0)
        return info, start + step * np.arange(int(length))

    sequences = dict.fromkeys((b"compact_intseq", b"compact_realseq"), sequence)
    # rdata warns of names and tags. This filter stays, since `catch_warnings` is not thread-safe.
    warnings.filterwarnings(
        "ignore", category=UserWarning, module=r"rdata\.|defactor\.ingest\.formats\.r$"
    )
    return parser.parse_data(
        content, altrep_constructor_dict={**parser.DEFAULT_ALTREP_MAP, **sequences}
    )


class _Converter:
    """Converts the objects that rdata has parsed to Python and pandas values."""

    def __init__(self, encoding: str, log: Log) -> None:
        self.encoding, self.log = encoding, log
        self.warned_of_encoding = False

    def text(self, item: Any) -> str | None:
        """Decode one R string. R's NA gives None."""
        if item.value is None:
            return None
        flags = item.info.gp
        encoding = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self.encoding
        try:
            return str(item.value.decode(encoding))
        except (UnicodeError, LookupError):
            message = "some text has no known encoding, and was read as cp1252 (option `encoding`)."
            if not self.warned_of_encoding:
                self.warned_of_encoding = True
                self.log.warn("guessed_encoding", message)
            return str(item.value.decode("cp1252", "replace"))

    def texts(self, item: Any) -> list[str | None]:
        """Decode a character vector. Any other object gives an empty list."""
        return list(map(self.text, item.value)) if item and item.info.type.name == "STR" else []

    def pairs(self, chain: Any) -> Iterator[tuple[str, Any]]:
        """Yield the names and values of an R pairlist."""
        while chain is not None and chain.info.type.name == "LIST":
            symbol = chain.tag.referenced_object or chain.tag
            item, chain = chain.value
            yield str(self.text(symbol.value)), item

    def attributes(self, item: Any) -> dict[str, Any]:
        return dict(self.pairs(item.attributes))

    def classes(self, item: Any) -> list[str | None]:
        return self.texts(self.attributes(item).get("class"))

    def table(self, frame: Any) -> Table:
        """Convert a data frame, with its labels.

        List and matrix columns are skipped with a warning.
        """
        names = [tidy_name(name) for name in self.texts(self.attributes(frame).get("names"))]
        table, skipped = Table([], [], np.empty(0, dtype=int)), []
        for name, item in zip(names, frame.value, strict=True):
            attributes = self.attributes(item)
            is_matrix = "dim" in attributes and np.prod(attributes["dim"].value[1:]) != 1
            if is_matrix or item.info.type.name not in ("LGL", "INT", "REAL", "STR"):
                skipped.append(name)
                continue
            table.names.append(name)
            table.columns.append(self.column(item, attributes))
            if label := next(iter(self.texts(attributes.get("label"))), None):
                table.labels[name] = label
            if labels := attributes.get("labels"):  # as the package haven leaves them
                words = map(tidy_name, self.texts(self.attributes(labels).get("names")))
                table.value_labels[name] = dict(zip(self.column(labels, {}), words, strict=False))
        if row_names := self.texts(self.attributes(frame).get("row.names")):
            table.names.insert(0, "")  # where write.csv would put them
            table.columns.insert(0, pd.Series(row_names, dtype="str"))
        if skipped:
            self.log.warn(
                "skipped_nested_columns",
                f"skipped {listing(skipped)}: a list or a matrix is not one column.",
            )
        (height,) = {len(column) for column in table.columns} or {0}
        check_values(height * len(names), self.log)
        table.rows = np.arange(1, height + 1)
        return table

    def column(self, item: Any, attributes: dict[str, Any]) -> pd.Series:
        """Convert one vector according to its R class, such as factor or Date."""
        if item.info.type.name == "STR":
            return pd.Series(self.texts(item), dtype="str")
        classes = self.texts(attributes.get("class"))
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            values = np.ma.filled(np.ma.asarray(item.value).astype(float), np.nan)
            values[np.isnan(values)] = np.nan
        if "integer64" in classes:  # the package bit64 keeps whole numbers in the bytes of doubles
            whole = item.value.view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
        if "factor" in classes:
            recode, levels = pd.factorize(np.array(self.texts(attributes["levels"]), dtype=object))
            codes = np.append(-1, recode)[np.nan_to_num(values).astype(int)]
            return pd.Series(pd.Categorical.from_codes(codes, levels, ordered="ordered" in classes))
        if "Date" in classes:
            return pd.Series(np.floor(values).astype("datetime64[D]"))
        if "POSIXct" in classes:
            # Without a time zone, a date is midnight wherever the file was written. Rounding to the
            # nearest midnight in UTC recovers the day.
            zone = next(iter(self.texts(attributes.get("tzone"))), None)
            moments = pd.Series(pd.to_datetime(values, unit="s", utc=True))
            moments = moments.dt.tz_convert(zone) if zone else moments.dt.round("D")
            return moments.dt.tz_localize(None)
        if "na_values" in attributes:  # SPSS's declared missing values, kept by haven
            values[np.isin(values, attributes["na_values"].value)] = np.nan
        if "na_range" in attributes:
            low, high = attributes["na_range"].value
            values[(low <= values) & (values <= high)] = np.nan
        return pd.Series(values)

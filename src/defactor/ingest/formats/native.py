"""Runs the compiled file readers in a separate process.

A damaged file can crash such a reader, as some SPSS files crash ReadStat, and Python cannot catch
that. This file is also the child process's script, so it imports nothing from the package.
"""

import io
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from typing import Any


class NativeError(Exception):
    """The reader failed in the child process."""


class EncryptedError(NativeError):
    """The workbook is protected by a password."""


class TooLargeError(Exception):
    """The file has too many cells. The exception's argument is their number."""


def read_in_subprocess(
    reader: str, content: bytes, most_cells: int, encoding: str | None = None
) -> Any:
    """Run `_xls` or `_readstat` in a child process, and return its plain Python or numpy result."""
    paths = os.pathsep.join(filter(None, sys.path))
    try:
        done = subprocess.run(
            [sys.executable, "-P", __file__, reader, str(most_cells), encoding or ""],
            input=content,
            capture_output=True,
            env=os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
            timeout=20 * _seconds(content),
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise NativeError("its reader did not finish") from None
    if done.returncode:
        raise NativeError("its reader crashed or did not finish")
    kind, result = pickle.loads(done.stdout)
    if kind == "done":
        return result
    if kind == "TooLargeError":
        raise TooLargeError(result)
    error_type = EncryptedError if kind == "PasswordError" else NativeError
    raise error_type(f"{kind}: {result}")


def _seconds(content: bytes) -> int:
    """Return the limit on processor time, which is many times what an undamaged file needs."""
    return 10 + 5 * len(content) // 2**20


def _xls(content: bytes, most_cells: int) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book, sheets, cells = CalamineWorkbook.from_filelike(io.BytesIO(content)), {}, 0
    for facts in book.sheets_metadata:
        if facts.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(facts.name)
            if (cells := cells + sheet.total_height * sheet.total_width) > most_cells:
                raise TooLargeError(cells)
            sheets[facts.name] = sheet.to_python(skip_empty_area=False)
    return sheets


def _readstat(reader: str, content: bytes, most_cells: int, encoding: str | None) -> dict[str, Any]:
    import numpy as np
    import pyreadstat

    def read(**options: Any) -> Any:
        function = getattr(pyreadstat, reader)
        return function(io.BytesIO(content), encoding=encoding, output_format="dict", **options)

    facts = read(metadataonly=True)[1]
    width, height = max(facts.number_columns, 1), facts.number_rows or 0
    if width * height > most_cells:
        raise TooLargeError(width * height)
    # A header need not count the rows. SPSS's declared missing values come back as missing.
    columns, facts = read(row_limit=0 if height > 0 else most_cells // width + 1)
    for name, cells in columns.items():
        if width * len(cells) > most_cells:
            raise TooLargeError(width * len(cells))
        if set(map(type, cells)) <= {float, int, np.float64, type(None)}:
            columns[name] = np.array(cells, dtype=float)
    return {
        "columns": columns,
        "labels": facts.column_names_to_labels,
        "value_labels": facts.variable_value_labels,
        "row_bytes": sum(facts.variable_storage_width.values()),
    }


def _limit_resources(content: bytes) -> None:
    if sys.platform != "win32":
        import resource

        for limit, most in (
            (resource.RLIMIT_CORE, 0),
            (resource.RLIMIT_CPU, _seconds(content)),
            (resource.RLIMIT_AS, 2**31 + 500 * len(content)),
        ):
            resource.setrlimit(limit, (most, most))


def _main(reader: str, most_cells: str, encoding: str) -> None:
    content, cells = sys.stdin.buffer.read(), int(most_cells)
    with suppress(ValueError, OSError):  # not every system allows such limits
        _limit_resources(content)
    try:
        if reader == "xls":
            answer: Any = "done", _xls(content, cells)
        else:
            answer = "done", _readstat(reader, content, cells, encoding or None)
    except TooLargeError as error:
        answer = "TooLargeError", error.args[0]
    except BaseException as error:  # a Rust panic does not derive from Exception
        answer = type(error).__name__, str(error)
    pickle.dump(answer, sys.stdout.buffer)


if __name__ == "__main__":
    _main(*sys.argv[1:])

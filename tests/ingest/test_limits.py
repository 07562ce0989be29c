"""Oversized input is refused by its own message, in a process that has no memory to waste."""

import gzip
import subprocess
import sys
import zipfile

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
from panels import fit, invented

from defactor import DefactorError

CAPPED = """
import resource, sys, psutil, defactor
defactor.fit
cap = psutil.Process().memory_info().vms + 1500 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sys.argv[1:]:
    try:
        defactor.fit(path, "y ~ x", "id", "year")
    except defactor.DefactorError as error:
        print(error)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
@pytest.mark.slow
def test_limits_under_a_memory_cap(tmp_path):
    rows = np.arange(200_000)
    pd.DataFrame({"id": rows % 20_000, "year": rows, "y": 1}).to_csv(tmp_path / "row_id.csv")
    pd.DataFrame({"id": rows // 4, "year": [2000, 2001, 2002, 20100] * 50_000, "y": 1}).to_csv(
        tmp_path / "typo.csv"
    )
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"0" * 2**24) * 300)
    with zipfile.ZipFile(tmp_path / "bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", b"0" * 2**27)
    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as file:
        for name in ("id", "year"):
            file.createDimension(name, 10**6)
        file.createVariable("y", "f8", ("id", "year"), zlib=True)
    book = openpyxl.Workbook()
    book.active.append(["id", "year", "y"])
    book.active["XFD100000"] = 1
    book.save(tmp_path / "far.xlsx")
    expected = {
        "row_id.csv": "200,000 periods in 'year' would be almost empty",
        "typo.csv": "20100 lies far",
        "bomb.gz": "unpacks to more than the limit",
        "bomb.zip": "unpacks to more than the limit",
        "huge.nc": "over the limit of 500,000,000",
        "far.xlsx": "over the limit of 50,000,000",
    }
    command = [sys.executable, "-c", CAPPED, *expected]
    *lines, megabytes = subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()
    for line, phrase in zip(lines, expected.values(), strict=True):
        assert phrase in line
    assert int(megabytes) < 1000


@pytest.mark.parametrize("role", ["unit", "time"])
def test_a_row_id_is_named_in_a_small_panel_too(role):
    with pytest.raises(DefactorError, match="'row' looks like a row id"):
        fit(invented(5, 6).assign(row=range(30)), **{role: "row"})


def test_a_grid_over_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("defactor.ingest.grid.MAX_GRID_CELLS", 599)
    with pytest.raises(DefactorError, match="over the limit of 599 cells"):
        fit(invented())


def test_a_plain_file_over_the_limit_is_told_its_size(tmp_path):
    with (tmp_path / "p.csv").open("wb") as file:
        file.truncate(5 * 2**29)
    with pytest.raises(DefactorError, match=r"2\.50 GiB .* over the limit of 2 GiB") as refusal:
        fit(tmp_path / "p.csv")
    assert "unpack" not in str(refusal.value)


def test_a_long_header_is_read_whole(tmp_path):
    names = ["id", "year", *(f"a_rather_long_name_{n}" for n in range(100_002))]
    (tmp_path / "p.csv").write_text(",".join(names) + "\n" + ",".join("1" * len(names)))
    with pytest.raises(DefactorError, match="100,004 columns, over the limit of 100,000 columns"):
        fit(tmp_path / "p.csv")

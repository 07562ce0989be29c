"""python benchmarks/reading.py: prints the table of times in docs/input.md."""

import resource
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

RANDOM = np.random.default_rng(0)
AREAS = [first + second for first in "BCDFGHKL" for second in "BCDFGHKL"]


def crossed(**keys):
    return pd.MultiIndex.from_product(list(keys.values()), names=list(keys)).to_frame(index=False)


def long(path, units, periods):
    frame = crossed(id=range(units), year=range(2020 - periods, 2020))
    frame[["y", "x"]] = RANDOM.normal(size=(len(frame), 2)).round(4)
    (frame.to_csv if path.suffix == ".csv" else frame.to_excel)(path, index=False)
    return path


def across(path, periods, **dimensions):
    """As the BIS has it: dimensions, a series key, and then the periods, with gaps."""
    keys = crossed(**dimensions)
    values = RANDOM.normal(100, 10, (len(keys), len(periods))).round(2)
    values[RANDOM.random(values.shape) < 0.4] = np.nan
    keys["Series"] = keys.agg(":".join, axis=1)
    keys.join(pd.DataFrame(values, columns=periods.astype(str))).to_csv(path, index=False)
    return path


def formatted(path):
    plain = long(path.with_stem("plain"), 10, 10)
    rows = "".join(f'<row r="{n}"><c r="A{n}" s="0"/></row>' for n in range(102, 2**20 + 1))
    end = b"</sheetData>"
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(end, rows.encode() + end))
    return path


def seconds(path):
    """The processor time of the whole command, the best of three."""
    times = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            command = [sys.executable, "-m", "defactor", "init", path]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            times.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return min(times)


def main(folder):
    months = pd.period_range("1913", periods=1300, freq="M")
    days = pd.period_range("1960", periods=24_000, freq="D")
    files = {
        "100 rows": long(folder / "small.csv", 10, 10),
        "640 series by 1,300 months across": across(
            folder / "months.csv", months, REF_AREA=AREAS, TYPE=[*"NR"], BASKET=[*"ABCDE"]
        ),
        "40 series by 24,000 days across": across(folder / "days.csv", days, REF_AREA=AREAS[:40]),
        "a sheet with a million empty formatted rows": formatted(folder / "formatted.xlsx"),
        "a million rows": long(folder / "large.csv", 10_000, 100),
    }
    print("| file | size | `defactor init` |\n|---|---|---|")
    for name, path in files.items():
        print(
            f"| {name} | {path.stat().st_size / 1e6:.1f} MB | {seconds(path):.1f} s |", flush=True
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))

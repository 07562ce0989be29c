"""What a run keeps in memory is always what the file holds."""

import os

import pytest

from defactor import netcdf
from defactor.artifact import annotate, make_artifact, values_of
from defactor.messages import Rank, WarningMessage
from defactor.pipeline.cache.artifacts import Memory, save
from defactor.pipeline.cache.records import Recipe


def store(folder, memory, slopes):
    dataset = make_artifact(slopes=("term", slopes, "slopes"))
    save(dataset, folder, "a.nc", Recipe("estimate", {}, [], {}, {}, {}), {}, memory)
    return folder / "a.nc"


@pytest.mark.parametrize("writer", ["this run", "another"])
def test_no_reader_changes_what_the_next_one_gets(writer, tmp_path, monkeypatch):
    memory = Memory()
    path = store(tmp_path, memory if writer == "this run" else Memory(), [1.0, 2.0])
    first = annotate(memory.load(path), warnings=[WarningMessage("mine", Rank.OTHER, "Mine.")])
    first.variables["slopes"].attrs["description"] = "mine"
    with pytest.raises(ValueError, match="read-only"):
        values_of(first, "slopes")[0] = 9
    monkeypatch.delattr(netcdf, "read")  # so the second is from memory
    second = memory.load(path)
    assert second.attrs["warnings"] == "[]"
    assert second.variables["slopes"].attrs == {"description": "slopes"}
    assert values_of(second, "slopes").tolist() == [1, 2]


def test_a_file_is_read_again_if_only_its_content_changed(tmp_path):
    memory = Memory()
    before = store(tmp_path, memory, [1.0, 2.0]).stat()
    path = store(tmp_path, Memory(), [3.0, 4.0])
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size
    assert values_of(memory.load(path), "slopes").tolist() == [3, 4]

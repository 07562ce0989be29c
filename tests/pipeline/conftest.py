import shutil

import pytest
from studies import EVERYTHING, Folder


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A completed run. Read it, never change it."""
    folder = Folder(tmp_path_factory.mktemp("finished")).create()
    assert folder.run("--cores", 1) == EVERYTHING
    return folder


@pytest.fixture
def study(finished, tmp_path):
    """A copy of it to edit."""
    return Folder(shutil.copytree(finished.path, tmp_path / "study"))

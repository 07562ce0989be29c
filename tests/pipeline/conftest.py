import shutil

import pytest
from studies import EVERYTHING, Folder

from defactor.pipeline.files import checksum
from defactor.report import jobs
from defactor.report.publish import Report


@pytest.fixture(scope="session")
def drawings():
    """Drawing is most of a small run's time, so the same numbers are drawn only once here.

    That a second drawing has the same bytes is left to the tests that start a real process.
    """
    known, draw, plot = {}, jobs.draw, Report.plot

    def figures(study, step):
        key = tuple(checksum(study.results / path) for path in step.inputs.values())
        if key not in known:
            known[key] = {name.rpartition("/")[2]: v for name, v in draw(study, step).items()}
        return {step.output.replace("figures.json", name): v for name, v in known[key].items()}

    def slopes(report, stem, models):
        key = stem, *((name, model.tidy().to_csv()) for name, model in models.items())
        if key not in known:
            known[key] = plot(report, stem, models)
        return known[key]

    def remember(patch):
        patch.setattr(jobs, "draw", figures)
        patch.setattr(Report, "plot", slopes)

    return remember


@pytest.fixture(autouse=True)
def drawn_once(drawings):
    with pytest.MonkeyPatch.context() as patch:
        drawings(patch)
        yield patch


@pytest.fixture(scope="session")
def finished(tmp_path_factory, drawings):
    """A completed run. Read it, never change it."""
    folder = Folder(tmp_path_factory.mktemp("finished")).create()
    with pytest.MonkeyPatch.context() as patch:
        drawings(patch)
        assert folder.run("--cores", 1) == EVERYTHING
    return folder


@pytest.fixture
def study(finished, tmp_path):
    """A copy of it to edit."""
    return Folder(shutil.copytree(finished.path, tmp_path / "study"))

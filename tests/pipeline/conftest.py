"""Most of a small run's time goes on drawing and on rereading the same bytes. These tests are about
which steps run, so they share what has been read, parsed and published, and a figure is a digest of
what it would show. A test that needs the real things calls `quick.undo()`.
"""

import copy
import hashlib
import shutil

import pytest
import snakemake.cli
from studies import EVERYTHING, Folder

from defactor.pipeline import study as studies
from defactor.pipeline.cache import artifacts
from defactor.pipeline.cache.code import Sources
from defactor.report import grid_files, jobs
from defactor.report.publish import Report


def digests(stems, contents):
    digest = hashlib.sha256(b"".join(contents)).hexdigest()
    content = f'<g id="figure_1">{digest}\n'.encode()  # by which a figure is known as ours
    return {f"{stem}.{kind}": content for stem in stems for kind in ("svg", "pdf")}


def draw(study, step):
    stems = [step.output.replace("figures.json", kind) for kind in ("factors", "correction")]
    return digests(stems, ((study.results / path).read_bytes() for path in step.inputs.values()))


def plot(report, stem, models):
    return digests(
        [stem], (f"{n}{m['corrected'].attrs['key']}".encode() for n, m in models.items())
    )


@pytest.fixture(scope="session")
def quicken():
    sources, memory, versions = Sources(), artifacts.Memory(), artifacts.library_versions()

    publish, parse, known = jobs.publish, snakemake.cli.parse_args, {}

    def published(study, checksums, failures):
        key = repr((study.steps["report.json"].options, checksums, failures))
        return known.get(key) or known.setdefault(key, publish(study, checksums, failures))

    def parsed(words):
        if words[-1] != "mtime":  # not the launcher's own flags, which no folder affects
            return parse(words)
        parser, settings = known.get(repr(words)) or known.setdefault(repr(words), parse(words))
        return parser, copy.deepcopy(settings)

    def apply(patch):
        patch.setattr(jobs, "publish", published)
        patch.setattr(snakemake.cli, "parse_args", parsed)
        patch.setattr(jobs, "draw", draw)
        patch.setattr(Report, "plot", plot)
        patch.setattr(grid_files, "specification_curve", lambda *shown: repr(shown).encode())
        patch.setattr(grid_files, "figure_files", lambda drawn: digests(drawn, drawn.values()))
        patch.setattr(studies, "Sources", lambda: sources)
        patch.setattr(artifacts, "Memory", lambda: memory)  # which is keyed by content
        patch.setattr(
            artifacts, "library_versions", lambda: versions | {"defactor": artifacts.__version__}
        )

    return apply


@pytest.fixture(autouse=True)
def quick(quicken):
    with pytest.MonkeyPatch.context() as patch:
        quicken(patch)
        yield patch


@pytest.fixture(scope="session")
def finished(tmp_path_factory, quicken):
    """A completed run. Read it, never change it."""
    folder = Folder(tmp_path_factory.mktemp("finished")).create()
    with pytest.MonkeyPatch.context() as patch:
        quicken(patch)
        assert folder.run("--cores", 1) == EVERYTHING
    return folder


@pytest.fixture
def study(finished, tmp_path):
    """A copy of it to edit."""
    return Folder(shutil.copytree(finished.path, tmp_path / "study"))

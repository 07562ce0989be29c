"""One study. Run this file by itself, as a `module`, or by `include`: see docs/reruns.md.

An included file shares its names with the workflow around it, so ours start with an underscore.
"""

from defactor.pipeline.snakemake.workflow import attach as _attach
from defactor.report import jobs as _reporter

_study = _attach(workflow, workflow.snakefile, config, _reporter)

# A larger workflow has its own folder and its own handlers.
if _study.alone:

    workdir: _study.study.root

    onstart:
        _study.session.start()

    onsuccess:
        _study.session.close()

    onerror:
        _study.session.recover()


rule:
    name:
        _study.target
    localrule: True
    input:
        _study.targets(),


include: "workflow/stages.smk"

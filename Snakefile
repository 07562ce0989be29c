"""One study: `snakemake` reads config.yaml, or the file given with --configfile."""

from defactor.pipeline.workflow import DUE, REPORT_FILES, attach
from defactor.report import jobs as reporter

pipeline = attach(workflow, config, reporter)


workdir: pipeline.study.root


include: "workflow/stages.smk"


localrules:
    all,
    due,
    report,


rule all:
    default_target: True
    input:
        pipeline.targets(),


rule due:
    """Sets off the steps that are out of date. Its output is back-dated whenever this file is read."""
    input:
        ".snakemake",
    output:
        touch(DUE),


onstart:
    pipeline.start()


onsuccess:
    pipeline.finish()


onerror:
    pipeline.recover()

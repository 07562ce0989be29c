"""`defactor audit`."""

from pathlib import Path

from defactor.cli.status import label
from defactor.errors import DefactorError, counted
from defactor.pipeline import audit as checks
from defactor.pipeline.plan import current_recipe
from defactor.pipeline.study import REPORT, Study
from defactor.pipeline.threads import force_one_thread


def audit(config: Path, recompute: bool) -> int:
    study = Study(config)
    findings = checks.check_chain(study)
    steps = checks.artifact_steps(study)
    force_one_thread()
    for step in steps if recompute else []:
        if faults := checks.recompute(study, step):
            findings.setdefault(step.output, []).extend(faults)
    if REPORT not in findings:
        findings |= _check_report(study, recompute)
    for name, faults in findings.items():
        print(f"{label(name)}: {'; '.join(faults)}")
    if findings:
        print(f"The audit failed, with {counted(len(findings), 'finding')}.")
        return 1
    print(f"The audit passed: the config, the data, {len(steps)} artifacts and the tables agree.")
    if recompute:
        print(
            f"Each stage was recomputed, to a relative tolerance of {checks.RELATIVE:g} plus "
            f"{checks.FLOOR:g} of the variable's largest value "
            f"({checks.SEARCH_FLOOR:g} for searches)."
        )
    return 0


def _check_report(study: Study, recompute: bool) -> checks.Findings:
    """The tables, and with `recompute` the page's text, must say what the artifacts say."""
    from defactor.report.publish import Report, without_images

    report = Report(study, current_recipe(study, study.steps[REPORT]).inputs, {})
    try:
        expected = report.tables()
        if recompute:
            expected["report.html"] = report.files()["report.html"]
    except (DefactorError, KeyError, ValueError) as error:
        return {REPORT: [f"cannot be drawn from the artifacts: {error}"]}
    return {
        name: ["does not match the artifacts"]
        for name, content in expected.items()
        if not (path := study.results / name).is_file()
        or without_images(path.read_bytes()) != without_images(content)
    }

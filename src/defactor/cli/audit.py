"""Implements `defactor audit`, which checks the stored results against the data and the config."""

from pathlib import Path

from defactor import __version__
from defactor.cli.status import print_findings
from defactor.errors import DefactorError, counted, listing
from defactor.pipeline.audit import checks
from defactor.pipeline.audit.old_release import CHECKED_TABLES, OldReleaseStudy, find_old_release
from defactor.pipeline.cache.plan import current_recipe, strays
from defactor.pipeline.cache.records import REPORT
from defactor.pipeline.stored import load_model
from defactor.pipeline.study import Study
from defactor.pipeline.threads import force_one_thread


def audit(config: Path, recompute: bool) -> int:
    """Print the audit's findings and return the exit status, which is 1 if there are any."""
    study = Study(config)
    force_one_thread()
    if old := find_old_release(study):
        print(f"These results were made by defactor {old.release}, and this is {__version__}.")
        findings, count = _check_old_release(old, recompute)
    else:
        findings, count = _check_current(study, recompute)
    print_findings(findings)
    unlisted = strays(study)
    # For this release's results, those that are surely ours are among the findings.
    if unchecked := sorted([*unlisted.doubtful, *(unlisted.ours if old else [])]):
        print(f"Not checked, since no record lists them: {listing(unchecked, 100)}.")
    if findings:
        print(f"The audit failed, with {counted(len(findings), 'finding')}.")
        return 1
    print(f"The audit passed: the config, the data, {count} artifacts and the tables agree.")
    if recompute and old:
        print(
            f"This release recomputed every model from the data, to a tolerance of "
            f"{checks.RELATIVE:g}: no number differs."
        )
    elif recompute:
        print(
            f"Each stage was recomputed, to a relative tolerance of {checks.RELATIVE:g} plus "
            f"{checks.FLOOR:g} of the variable's largest value "
            f"({checks.SEARCH_FLOOR:g} for searches)."
        )
    return 0


def _check_current(study: Study, recompute: bool) -> tuple[checks.Findings, int]:
    """Audit results made by this release. Return the findings and the number of artifacts."""
    findings, steps = checks.check_chain(study), checks.artifact_steps(study)
    for step in steps if recompute else []:
        if reasons := checks.recompute(study, step):
            findings.setdefault(step.output, []).extend(reasons)
    for name, reasons in checks.recheck_refusals(study).items() if recompute else ():
        findings.setdefault(name, []).extend(reasons)
    if REPORT not in findings:
        findings |= _check_report(study, recompute)
    return findings, len(steps)


def _check_report(study: Study, recompute: bool) -> checks.Findings:
    """Check that the tables, and with `recompute` the HTML page, agree with the artifacts."""
    from defactor.report.publish import Report, comparable

    report = Report(study, current_recipe(study, study.steps[REPORT]).inputs, {})
    try:
        expected = report.tables()
        for grid in report.grids.values():
            expected |= grid.tables()
        if recompute:
            expected["report.html"] = report.files()["report.html"]
    except (DefactorError, KeyError, ValueError) as error:
        return {REPORT: [f"cannot be drawn from the artifacts: {error}"]}
    return {
        name: ["does not match the artifacts"]
        for name, content in expected.items()
        if not (path := study.results / name).is_file()
        or comparable(path.read_bytes()) != comparable(content)
    }


def _check_old_release(old: OldReleaseStudy, recompute: bool) -> tuple[checks.Findings, int]:
    """Audit results made by another release. Return the findings and the number of artifacts."""
    findings = old.check_chain() or _check_old_tables(old)
    for name, reasons in old.recompute().items() if recompute else ():
        findings.setdefault(name, []).extend(reasons)
    files = (file for record in old.records.values() for file in record.files)
    return findings, sum(file.endswith(".nc") for file in files)


def _check_old_tables(old: OldReleaseStudy) -> checks.Findings:
    """Check the names and numbers in another release's tables, which cannot be redrawn exactly."""
    from defactor.report.fitted import Fitted
    from defactor.report.recheck import csv_matches

    study = old.study
    try:
        models = {name: Fitted(load_model(old.folder(name))) for name in old.fitted}
    except DefactorError as error:
        return {REPORT: [f"cannot be drawn from the artifacts: {error}"]}
    return {
        name: ["does not match the artifacts"]
        for name, table in zip(CHECKED_TABLES, (Fitted.tidy, Fitted.tests), strict=True)
        if (path := study.results / name).is_file()
        and not csv_matches(path, {model: table(fit) for model, fit in models.items()})
    }

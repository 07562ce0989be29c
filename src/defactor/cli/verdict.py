"""Prints the last lines of a run. It imports little, because an idle run uses it too."""

from pathlib import Path

from defactor.pipeline.files import shown_path

UP_TO_DATE = "Everything is up to date"


def print_verdict(results: Path, summary: str, verdict: str) -> None:
    """Print the summary table, the outcome of the run, and the path of the report."""
    print(f"{summary}\n{verdict}. The report is {shown_path(results / 'report.html')}", flush=True)

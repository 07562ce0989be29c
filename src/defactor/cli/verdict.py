"""How a run ends."""

from pathlib import Path

from defactor.pipeline.files import shown_path

UP_TO_DATE = "Everything is up to date"


def print_verdict(results: Path, summary: str, verdict: str) -> None:
    print(f"{summary}\n{verdict}. The report is {shown_path(results / 'report.html')}", flush=True)

"""The reader, called as `fit` calls it."""

from defactor.ingest.reader import read_panel
from defactor.labelled import messages
from defactor.options import ReadOptions, validate


def read(*sources, **options):
    checked = validate(ReadOptions, {"unit": "id", "time": "year", **options})
    return read_panel(sources, checked.model_dump(exclude_none=True))


def said(panel):
    return "\n".join(messages(panel, "warnings") + messages(panel, "notes"))

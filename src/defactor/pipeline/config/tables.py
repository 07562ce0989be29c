"""Finds the errors in a table's options that show before any model has run."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

from defactor.errors import DefactorError, suggestion
from defactor.options import ModelOptions, TableOptions
from defactor.stages.catalogue import find_estimator, require_statistic
from defactor.typedefs import MOST_COLUMNS

# Words in the names of rows that no formula spells.
SUPPLIED = {"adjustment", "common", "derived", "diff", "lag", "lead", "c", "i", "ref"}


def table_errors(
    table: TableOptions, models: Mapping[str, ModelOptions], tests: Sequence[str] | None
) -> Iterator[str]:
    """Yield a message for each error in a table's options.

    `models` are the table's models, and `tests` are the tests that they run. `tests` is None if a
    model is itself invalid, and the checks that depend on the models are then skipped.
    """
    for name in table.stats or []:
        try:
            require_statistic(name, tests)
        except DefactorError as error:
            yield str(error)
    if len(models) > MOST_COLUMNS:
        yield (
            f"it has {len(models):,} columns, and Word opens at most {MOST_COLUMNS}. Name fewer "
            "models, or single members of a grid."
        )
    if tests is None:
        return
    if table.below == "calibrated" and not any(model.calibrate for model in models.values()):
        yield "`below: calibrated` needs a model with `calibrate: true`."
    if not all(find_estimator(model.estimator).traits.rows_are_slopes for model in models.values()):
        return  # only the fit can tell the names of its rows
    texts = [text for model in models.values() for text in _row_sources(model)]
    known = {word for text in texts for word in _words(text)}
    for term in table.terms or []:
        for word in sorted(_words(re.sub(r"\[.*\]", "", term)) - known - SUPPLIED)[:1]:
            yield (
                f"`terms` names '{term}', but no formula or derived row of the table's models has "
                f"'{word}'. {suggestion(word, sorted(known))}"
            )


def _row_sources(model: ModelOptions) -> list[str]:
    """Return the texts from which a model's rows take their names."""
    intercept = ["Intercept"] if model.intercept else []
    return [model.formula, *(model.short_run or []), *intercept, *(model.derived or {})]


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W\d]\w*", unicodedata.normalize("NFC", text).casefold()))

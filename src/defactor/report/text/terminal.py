"""Write what `defactor run` prints: the estimates, the requested tests, and each message once."""

from collections.abc import Mapping, Sequence

from defactor.formatting import figure, probability, whole_number
from defactor.report.fitted import Fitted, records_of
from defactor.report.grids import GridResults
from defactor.report.text.calibration import calibration_interpretations
from defactor.report.text.concerns import Concerns
from defactor.report.text.details import (
    TextTable,
    allowance_notes,
    asked_tests,
    quantile_label,
    widened_interval,
)
from defactor.report.text.messages import TextsByModel, gathered
from defactor.report.text.pretests import pretests_table
from defactor.report.text.summary import bullets, render

Models = Mapping[str, Fitted]


def study_summary(
    models: Models,
    grids: Sequence[GridResults],
    data_messages: list[str],
    config_warnings: list[str],
) -> str:
    """Return the text summary of a study.

    `data_messages` are the panels' warnings and notes.
    """

    def each_once(texts: TextsByModel) -> list[str]:
        return list(map(str, gathered(texts, ignore_numbers=False)))

    tables = [_estimates(models), _tests(models)]
    by_model = {
        name: pretests_table(model.artifacts.get("pretests")) for name, model in models.items()
    }
    pretests = gathered(
        {n: [render(t)] if t.rows else [] for n, t in by_model.items()}, ignore_numbers=False
    )
    findings = {
        name: [
            f"{row['test']}: {row['finding'] or row['note']}"
            for row in asked_tests(model).values()
            if not row["p_value"] >= 0
        ]
        for name, model in models.items()
    }
    calibrated = {
        name: [*calibration_interpretations(model), *model.notes(["calibration"])]
        for name, model in models.items()
    }
    data = [
        *data_messages,
        *each_once({name: model.sample_losses(["design"]) for name, model in models.items()}),
        *each_once({name: model.notes(["design"]) for name, model in models.items()}),
    ]
    parts = [
        *(render(table.without_empty_columns()) for table in tables if table.rows),
        bullets("", [*allowance_notes(models), *each_once(findings)]),
        *(
            f"Pre-tests of {', '.join(each.models)}, with p-values in brackets\n{each.text}"
            for each in pretests
        ),
        bullets("Data", data),
        bullets("Calibration", each_once(calibrated)),
        bullets("Warnings", [*map(str, Concerns(models, grids).warnings()), *config_warnings]),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _estimates(models: Models) -> TextTable:
    rows = []
    for name, model in models.items():
        about = [name, model.estimator, model.factors, f"{model.number('n_obs'):,}"]
        estimates = [*records_of(model.tidy()), *records_of(model.derived())]
        if not estimates:
            rows.append([*about, *[""] * 6])
        for row in estimates:
            numbers = figure(row["estimate"]), figure(row["std_error"]), probability(row["p_value"])
            rows.append(
                [
                    *about,
                    row["term"],
                    quantile_label(row["quantile"]),
                    *numbers,
                    widened_interval(row),
                ]
            )
            about = [""] * len(about)
    header = ["model", "estimator", "factors", "obs", "term", "quantile", "estimate", "s.e.", "p"]
    return TextTable("", [*header, "interval"], rows, 5)


def _tests(models: Models) -> TextTable:
    rows = []
    for name, model in models.items():
        for j, (key, row) in enumerate(asked_tests(model).items()):
            numbers = (
                figure(row["statistic"], 3),
                whole_number(row["df"]),
                probability(row["p_value"]),
            )
            test = key.test + key.lag_suffix
            rows.append(
                [
                    name if j == 0 else "",
                    test,
                    row["null"],
                    quantile_label(row["quantile"]),
                    *numbers,
                ]
            )
    return TextTable("", ["model", "test", "null", "quantile", "statistic", "df", "p"], rows, 3)

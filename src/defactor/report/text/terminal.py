"""What `defactor run` prints: the estimates, the tests that she asked for, each message once."""

from collections.abc import Mapping, Sequence

from defactor.formatting import figure, probability, whole_number
from defactor.report.fitted import Fitted, records_of
from defactor.report.grids import GridResults
from defactor.report.text.calibration import calibration_readings
from defactor.report.text.concerns import Concerns
from defactor.report.text.details import TextTable, asked_tests, quantile_label
from defactor.report.text.messages import Said, gathered
from defactor.report.text.pretests import pretests_table
from defactor.report.text.summary import bullets, render

Models = Mapping[str, Fitted]


def study_summary(
    models: Models, grids: Sequence[GridResults], of_data: list[str], of_config: list[str]
) -> str:
    """`of_data` has the panels' warnings and notes, and `of_config` warnings on the config."""

    def told(said: Said) -> list[str]:
        return list(map(str, gathered(said, ignore_numbers=False)))

    tables = [_estimates(models), _tests(models)]
    before = {
        name: pretests_table(model.artifacts.get("pretests")) for name, model in models.items()
    }
    pretests = gathered(
        {n: [render(t)] if t.rows else [] for n, t in before.items()}, ignore_numbers=False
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
        name: [*calibration_readings(model), *model.notes(["calibration"])]
        for name, model in models.items()
    }
    data = [
        *of_data,
        *told({name: model.sample_losses(["design"]) for name, model in models.items()}),
        *told({name: model.notes(["design"]) for name, model in models.items()}),
    ]
    parts = [
        *(render(table.without_empty_columns()) for table in tables if table.rows),
        bullets("", told(findings)),
        *(
            f"Pre-tests of {', '.join(each.models)}, with p-values in brackets\n{each.text}"
            for each in pretests
        ),
        bullets("Data", data),
        bullets("Calibration", told(calibrated)),
        bullets("Warnings", [*map(str, Concerns(models, grids).warnings()), *of_config]),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _estimates(models: Models) -> TextTable:
    rows = []
    for name, model in models.items():
        about = [name, model.estimator, model.factors, f"{model.number('n_obs'):,}"]
        estimates = [*records_of(model.tidy()), *records_of(model.derived())]
        if not estimates:
            rows.append([*about, *[""] * 5])
        for row in estimates:
            numbers = figure(row["estimate"]), figure(row["std_error"]), probability(row["p_value"])
            rows.append([*about, row["term"], quantile_label(row["quantile"]), *numbers])
            about = [""] * len(about)
    header = ["model", "estimator", "factors", "obs", "term", "quantile", "estimate", "s.e.", "p"]
    return TextTable("", header, rows, 5)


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

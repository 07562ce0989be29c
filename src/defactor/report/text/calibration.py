"""Show a model's calibration as a table of text and in words."""

from defactor.calibration.interpretation import interpretations
from defactor.formatting import figure
from defactor.report.fitted import Fitted, records_of
from defactor.report.text.details import TextTable


def calibration_table(model: Fitted) -> TextTable:
    """Return the calibration's table, with a row for each term."""

    def interval(low: float, high: float) -> str:
        return f"[{figure(low)}, {figure(high)}]" if figure(low) else ""

    rows = [
        [
            row["term"],
            row["world"],
            figure(row["bias"]),
            figure(row["rmse"]),
            f"{row['coverage']:.1%}" if figure(row["coverage"]) else "",
            figure(row["many_estimate"]),
            interval(row["conf_low"], row["conf_high"]),
            "alarm" if row["alarm"] else "",
        ]
        for row in records_of(model.calibration())
    ]
    header = ["term", "world", "bias", "RMSE", "coverage", "many factors", "recommended", ""]
    return TextTable("Calibration", header, rows, 2).without_empty_columns()


def calibration_interpretations(model: Fitted) -> list[str]:
    """Return the calibration's conclusions, except the alarms, which are among the warnings."""
    if "calibration" not in model.artifacts:
        return []
    alarmed = set(model.calibration().query("alarm")["term"])
    sentences = interpretations(model.artifacts["calibration"], model.artifacts["corrected"])
    return [sentence for term, sentence in sentences.items() if term not in alarmed]

"""Presents a stored calibration as a table and in words. Neither says that a model is valid."""

import numpy as np
import pandas as pd

from defactor.artifact import Artifact, messages, values_of
from defactor.calibration.findings import NULL, TEST
from defactor.errors import counted
from defactor.formatting import figure, p_phrase, percent

# Release 0.3.0 did not store why the test has no verdict, but began a message with one of these.
RELEASED_NO_FACTOR_ADDED = "No factor was added"
RELEASED_NO_VERDICT = (
    "Missed factors were not checked",
    "There is no calibration",
    "Further factors were not tested",
    RELEASED_NO_FACTOR_ADDED,
)
# The columns of `Result.calibration()`, and the variables behind them.
COLUMNS = {
    "term": "term",
    "bias": "calibration_bias",
    "rmse": "calibration_rmse",
    "coverage": "calibration_coverage",
    "world": "calibration_world",
    "conf_low": "recommended_low",
    "conf_high": "recommended_high",
    "calibrated_low": "calibrated_low",
    "calibrated_high": "calibrated_high",
    "many_estimate": "many_estimate",
    "many_low": "many_low",
    "many_high": "many_high",
    "alarm": "calibration_alarm",
}


def calibration_frame(found: Artifact | None) -> pd.DataFrame:
    """Return the table of `Result.calibration()`, which is empty without a calibration."""
    kinds = {"term": str, "world": str, "alarm": bool}
    return pd.DataFrame(
        {
            column: np.empty(0, kinds.get(column, float))
            if found is None
            else values_of(found, name)
            for column, name in COLUMNS.items()
        }
    )


def stability_row(found: Artifact) -> dict[str, str | float]:
    """Return the test of stability as a row in the columns of the test stage's table."""
    p_value = float(values_of(found, "stability_p_value"))
    most = counted(int(values_of(found, "many_factors")), "factor")
    note = (
        f"It compares the slopes with those of a fit with {most}. No rejection is weak "
        "evidence: it misses many biased fits."
    )
    return {
        "test": TEST,
        "variant": "",
        "quantile": np.nan,
        "statistic": float(values_of(found, "stability_statistic")),
        "df": np.nan,
        "p_value": p_value,
        "note": _scope_of_test(found)[0] if np.isnan(p_value) else note,
        "null": NULL,
        "distribution": f"{values_of(found, 'draws_used')} simulated panels",
        "finding": "",
    }


def interpretations(found: Artifact, corrected: Artifact) -> dict[str, str]:
    """Return a sentence or two by term, or none if too many draws failed."""
    level, draws = (
        percent(float(values_of(corrected, "level"))),
        int(values_of(found, "draws_used")),
    )
    rejected, sentences = bool(values_of(found, "stability_rejects")), {}
    added = _scope_of_test(found)[1]
    rows = calibration_frame(found).to_dict("records")
    for row, estimate in zip(rows, values_of(corrected, "estimate"), strict=True):
        if np.isnan(row["conf_low"]):
            continue
        interval = f"[{figure(row['conf_low'], 3)}, {figure(row['conf_high'], 3)}]"
        share, checked = _share(row["coverage"]), not np.isnan(row["many_estimate"])
        held = (
            f"In {draws:,} panels simulated from yours, the {level} interval for {row['term']} "
            "held the true value"
        )
        if rejected and checked:
            p_value = p_phrase(float(values_of(found, "stability_p_value")))
            covers = (
                f" If those factors are real, the reported interval covers {share} of the time."
            )
            covers = covers if share else ""
            sentences[row["term"]] = (
                f"The slopes move when factors are added ({p_value}): {row['term']} goes from "
                f"{figure(estimate, 3)} to {figure(row['many_estimate'], 3)} with "
                f"{values_of(found, 'many_factors')}.{covers} Report {interval}, or "
                f"{found.attrs['remedy']} and calibrate again."
            )
        elif row["alarm"] and not rejected:
            sentences[row["term"]] = (
                f"{held} only {share} of the time, so the reported interval is too narrow or off "
                f"centre. Report {interval}.{found.attrs.get('dynamic_remedy', '')}"
            )
        else:
            further = " and for further factors" if checked and added else ""
            sentences[row["term"]] = (
                f"{held} {share} of the time. Allowing for that{further}, report {interval}."
            )
    if sentences and "blind_spot" in found.attrs:
        sentences[next(reversed(sentences))] += f" {found.attrs['blind_spot']}"
    return sentences


def _scope_of_test(found: Artifact) -> tuple[str, bool]:
    """Return why the test of stability has no verdict, if so, and whether it added any factor."""
    if "no_verdict" in found.attrs:
        return found.attrs["no_verdict"], bool(found.attrs["adds_factors"])
    texts = [*messages(found, "warnings"), *messages(found, "notes")]
    reason = next((each for each in texts if each.startswith(RELEASED_NO_VERDICT)), "")
    return reason, not any(each.startswith(RELEASED_NO_FACTOR_ADDED) for each in texts)


def _share(coverage: float) -> str:
    """Format a coverage as a percentage, which is 0% or 100% only if it is exactly that."""
    if np.isnan(coverage):
        return ""
    return f"{min(max(coverage, 0.01), 0.99) if 0 < coverage < 1 else coverage:.0%}"

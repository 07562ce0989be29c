"""Pesaran's CD test of cross-section dependence, and a form robust to serial correlation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from defactor.artifact import Artifact, Fields, make_artifact, values_of
from defactor.errors import NotApplicableError
from defactor.formatting import p_phrase
from defactor.methods.diagnostics.entries import sentences, two_sided
from defactor.model.diagnostic import (
    Diagnostic,
    Entry,
    Interpretation,
    Need,
    Outcome,
    Row,
    require_noise,
)
from defactor.model.estimator import Traits
from defactor.model.removed import Removed
from defactor.model.sample import filled
from defactor.model.series import Series
from defactor.numerics.diagnostics.correlation import Dependence, dependence
from defactor.numerics.lags import centred
from defactor.typedefs import CdForm

FOR_ERRORS = Interpretation(
    "finds errors that are correlated across units. If common shocks drive the regressors too, "
    "these slopes are biased: compare bai, which removes them.",
    "does not find correlation across units. It misses correlations that cancel on average.",
)
FOR_VARIABLES = Interpretation(
    "finds that the units move together.", "does not find that they move together."
)
DEMEANED = (
    "No p-value: CD is not standard normal once the period means have been subtracted, as they "
    "seem to have been. Use the raw series."
)


def run(
    traits: Traits,
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
    corrected: Artifact,
    *,
    cd_form: CdForm | None = None,
) -> Outcome:
    """Test the residuals, with no p-value if the fit estimated anything period by period."""
    require_noise(corrected)
    found = dependence(filled(estimate, "residuals"), values_of(estimate, "sample"))
    if not found.pairs:
        raise NotApplicableError("No two units have residuals that vary over two common periods.")
    rows = _rows(found, cd_form)
    if removed := Removed.of(traits, demeaned, counts).names:
        note = (
            f"No p-value: CD is not standard normal once {' and '.join(removed)} have been "
            "estimated period by period (Juodis and Reese 2022)."
        )
        rows = [
            Row(r.statistic, note=sentences(note, r.note), variant=r.variant, lags=r.lags)
            for r in rows
        ]
    return Outcome(rows, make_artifact(**_means(found)))


def pretest(series: Series, *, cd_form: CdForm | None = None) -> list[Entry]:
    """Test one variable. The verdict is that of the robust form, whichever form is shown."""
    found = dependence(centred(series.values, series.seen), series.seen)
    if not found.pairs:
        raise NotApplicableError("No two units have values that vary over two common periods.")
    shown, other = rows = _rows(found, cd_form)
    beside = f"The {other.variant} form is {other.statistic:.2f} ({p_phrase(other.p_value)})."
    fields = {
        "cd_plain": ("", found.plain, "CD as published"),
        "cd_robust": ("", found.robust, "CD divided by the root of its summed squares"),
        **_means(found),
    }
    if series.lacks_period_means:
        return [Entry(Row(shown.statistic, note=sentences(DEMEANED, shown.note)), fields)]
    verdict = FOR_VARIABLES.at_five_percent("its robust form", _robust(rows))
    return [Entry(replace(shown, finding=verdict, note=sentences(shown.note, beside)), fields)]


def _rows(found: Dependence, cd_form: CdForm | None) -> list[Row]:
    """Return the row of the chosen form, followed by the other form as a variant."""
    note = f"The mean correlation is {found.rho / found.pairs:.3f}"
    if not np.isnan(found.modulus):
        note += f", and the mean absolute one {found.modulus / found.pairs:.3f}"
    if cd_form == "robust":
        shown = two_sided(found.robust, f"The robust form. {note}.")
        return [shown, replace(two_sided(found.plain), variant="plain")]
    return [two_sided(found.plain, f"{note}."), replace(two_sided(found.robust), variant="robust")]


def _means(found: Dependence) -> Fields:
    return {
        "cd_mean_correlation": ("", found.rho / found.pairs, "the mean of rho over the pairs"),
        "cd_mean_absolute": ("", found.modulus / found.pairs, "the mean of |rho| over the pairs"),
    }


def _robust(rows: Sequence[Row]) -> Row:
    """Return the row of the robust form, which decides the verdict."""
    return next((row for row in rows if row.variant == "robust"), rows[0])


def interpret(rows: Sequence[Row], null: str, size: float, rejects: bool) -> str:
    """Word the verdict of the robust form, and say so if the plain form is the one shown."""
    robust = _robust(rows)
    aside = "This is its robust form: the plain one over-rejects under serial correlation."
    return sentences(FOR_ERRORS([robust], null, size, rejects), "" if robust is rows[0] else aside)


TEST = Diagnostic(
    null="the errors are uncorrelated across units",
    run=run,
    pretest=pretest,
    needs=(
        Need(
            lambda traits: not traits.by_quantile,
            "The CD test is for residuals of a mean, not of quantiles.",
        ),
    ),
    interpretation=interpret,
    deciding_row=_robust,
    brings=("cdw_plus",),
    concern="finds correlation across units left in the errors",
    label="CD",
)

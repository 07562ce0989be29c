"""Juodis and Reese's (2022) CDw+, which adds the unusually large correlations to CDw."""

import numpy as np

from defactor.artifact import Artifact
from defactor.errors import NotApplicableError, counted
from defactor.methods.diagnostics.entries import sentences, two_sided
from defactor.methods.diagnostics.residual_correlation import (
    NEEDS,
    NONE_FOUND,
    NULL,
    Form,
    ResidualCorrelations,
    residual_correlations,
)
from defactor.model.diagnostic import Diagnostic, Entry, Interpretation, Outcome
from defactor.model.estimator import Traits
from defactor.model.removed import Removed
from defactor.numerics.diagnostics.correlation import MANY_UNITS
from defactor.numerics.diagnostics.pairs import MOST_KEPT

MAX_NAMED_PAIRS = 5


def run(shared: ResidualCorrelations) -> Outcome:
    """Compute CDw+ in its plain and robust forms."""
    return shared.outcome(_measure)


def as_default(traits: Traits, demeaned: Artifact, counts: Artifact) -> bool:
    """Return whether to run by default: if cd has no p-value, or if the estimator fits factors."""
    if traits.removes != "factors" and not Removed.of(traits, demeaned, counts).names:
        return False
    if demeaned.sizes["unit"] > MANY_UNITS:
        raise NotApplicableError(
            f"It visits every pair of units, so it is a default only up to {MANY_UNITS:,} of them. "
            "List it under `tests` to run it."
        )
    return True


def _measure(form: Form) -> Entry:
    """Return the statistic of one form, with a finding that names the most correlated pairs."""
    pairs, found = form.pairs, form.pairs.screening
    first, second = form.units[found.largest[:, :2].astype(int).T]
    rho = found.largest[:, 2]
    finding = ""
    if found.count:
        named = "; ".join(
            f"{first[j]} and {second[j]} ({rho[j]:.2f})"
            for j in range(min(len(rho), MAX_NAMED_PAIRS))
        )
        verb = "stands" if found.count == 1 else "stand"
        some = ", most of all" if len(rho) > MAX_NAMED_PAIRS else ""
        finding = f"{counted(found.count, 'pair')} {verb} out{some}: {named}."
    elif pairs.longest <= 4 * np.log(pairs.n_units):
        finding = (
            f"No pair can stand out, since none has more than 4 ln N = "
            f"{4 * np.log(pairs.n_units):.1f} periods to spare. So this is cdw, which has little "
            "power."
        )
    kept = f"for the {MOST_KEPT:,} pairs, at most, that stand out furthest"
    fields = {
        "cdw_plus_pairs": ("", found.count, "the number of pairs of units that stand out"),
        "pair_first": ("pair", first, f"one unit, {kept}"),
        "pair_second": ("pair", second, "the other unit"),
        "pair_correlation": ("pair", rho, "the correlation of their residuals"),
    }
    note = sentences(form.note, "Its random part changes with `seed`.")
    return Entry(two_sided(found.signed + found.excess, note, finding), fields)


TEST = Diagnostic(
    null=NULL,
    run=run,
    shared=residual_correlations,
    needs=NEEDS,
    as_default=as_default,
    interpretation=Interpretation(
        "finds that correlation across units remains: try more factors or averages.", NONE_FOUND
    ),
    order_free=False,
    concern="finds correlation across units left in the errors",
    label="CDw+",
)

"""The correlations between the units' residuals, shared by cdw, cdw_plus and the exponent."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import NotApplicableError
from defactor.methods.diagnostics.entries import FEWER_LAGS, in_both_forms, sentences
from defactor.model.diagnostic import Entry, Need, Outcome, require_noise
from defactor.model.estimator import Traits
from defactor.model.removed import Removed
from defactor.model.sample import Sample
from defactor.model.series import Series, long_enough
from defactor.numerics.diagnostics.pairs import Pairs
from defactor.numerics.lags import centred, own_innovations
from defactor.numerics.regression import squares
from defactor.typedefs import Array, CdForm, LagOrders

SIGN_VECTORS = 30
NULL = "no correlation across units is left in the errors"
NONE_FOUND = (
    "does not find correlation left across units. Weak correlation between neighbours would be "
    "missed."
)
NEEDS = (
    Need(
        lambda traits: not traits.by_quantile,
        "It is for residuals of a mean, not of quantiles.",
    ),
)


@dataclass(frozen=True)
class Form:
    """The pairs of units under one form of the tests, plain or robust, with the units' labels."""

    pairs: Pairs
    units: Array
    note: str


@dataclass
class ResidualCorrelations:
    """A fit's residuals, with each form of their correlations computed when it is first needed."""

    residuals: Series
    lost: int  # the number of common series that the fit projected out of each unit
    lags: list[int]
    cd_form: CdForm | None
    signs: Array
    forms: dict[int | None, Form] = field(default_factory=dict)

    def outcome(self, measure: Callable[[Form], Entry]) -> Outcome:
        """Apply `measure` to the plain form and to each robust one, and return the rows."""
        return in_both_forms(self.cd_form, self.lags, lambda order: measure(self.form(order)))

    def form(self, order: int | None) -> Form:
        """Return the robust form with `order` lags, or the plain form if `order` is None.

        The robust form first removes each unit's own autoregression from its residuals.
        """
        if order not in self.forms:
            self.forms[order] = self._form(order)
        return self.forms[order]

    def _form(self, order: int | None) -> Form:
        series = self.residuals
        if order is None:
            values, mask = centred(series.values, series.seen), series.seen
            variation = squares(values)
            usable, lost = variation > 1e-24 * variation.mean(), 0
            note = "The plain form, which over-rejects under serial correlation."
        else:
            values, mask, regular = own_innovations(series.values, order)
            usable, lost = regular & long_enough(mask, order + 1), self.lost
            note = sentences(
                "The robust form, which is ours.",
                series.exclusion_note(usable, order + 1, FEWER_LAGS),
            )
        if usable.sum() > 1:
            pairs = Pairs(values[usable], mask[usable], lost, self.signs[usable])
            if pairs.count:
                return Form(pairs, series.units[usable], note)
        raise NotApplicableError(
            f"No two units have residuals that vary over {lost + 2} common periods."
        )


def residual_correlations(
    traits: Traits,
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
    corrected: Artifact,
    *,
    cd_form: CdForm | None = None,
    test_lags: LagOrders = None,
    seed: int = 0,
) -> ResidualCorrelations:
    """Prepare a fit's residuals. The tests name this as their `shared` function."""
    require_noise(corrected)
    residuals = Series.of(values_of(estimate, "residuals"), Sample.of(estimate))
    removed = Removed.of(traits, demeaned, counts)
    lost = 1 + demeaned.sizes["observed_factor"] + removed.averages + removed.factors
    lost += "process" in demeaned.attrs  # amg's common process, unless its slope is imposed
    signs = random_signs(len(residuals.units), seed)
    return ResidualCorrelations(residuals, lost, residuals.lags(test_lags), cd_form, signs)


def random_signs(n_units: int, seed: int) -> Array:
    """Return a matrix (unit, vector) of independent draws of -1 and 1."""
    return 2.0 * np.random.default_rng(seed).integers(0, 2, (n_units, SIGN_VECTORS)) - 1

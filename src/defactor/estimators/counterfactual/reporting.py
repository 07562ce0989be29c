"""The correct stage: the variance, the tables of effects, and the runs on held-out periods."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from defactor.artifact import Artifact, Fields, text, values_of
from defactor.errors import DefactorError
from defactor.estimators.counterfactual.fitting import best_fit, require_predictable, stored_fit
from defactor.estimators.counterfactual.pool import Pool
from defactor.estimators.counterfactual.selection import checked_pool
from defactor.estimators.counterfactual.setting import Setting
from defactor.estimators.counterfactual.timing import ATT
from defactor.estimators.counterfactual.variance import FEWEST_DONORS, Effects, Rows
from defactor.inference.scores import Corrected, Covariance, Scores, final_details
from defactor.messages import Rank, WarningMessage
from defactor.model.sample import Sample
from defactor.numerics.regression import full_rank
from defactor.typedefs import Array

VARIANCES = {
    "jackknife": "from a jackknife that refits the model without each group of units",
    "placebo": "from the controls' errors in the same forecasts, and a jackknife of the controls",
}
FEW_CONTROLS, FEW_TREATED = 20, 5
MEANING = (
    "A placebo interval is for the treated units' own effects, while a jackknife interval also "
    "counts how those differ. Both assume that the groups of units are independent."
)
COLUMNS = {
    "by": "what the row groups the treated observations by",
    "event_time": "periods since treatment began; negative for held-out periods before it",
    "time": "its period or cohort, if it has one",
    "unit": "its unit, if it has one",
    "estimate": "the average effect",
    "std_error": "its standard error",
    "statistic": "its t-ratio",
    "p_value": "the two-sided p-value for no effect",
    "conf_low": "the lower end of its interval",
    "conf_high": "the upper end of its interval",
    "df": "the degrees of freedom",
    "vcov": "the variance that it takes",
    "n_units": "its number of units",
    "n_cells": "its number of observations",
    "observed": "the mean outcome",
    "counterfactual": "the mean predicted outcome without treatment",
}


def correct(
    design: Artifact,
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
    *,
    chosen_vcov: str | None = None,
    placebo_periods: int = 3,
    level: float = 0.95,
) -> Corrected:
    """Return the estimates with their own covariance, and every table of effects."""
    setting, rho = Setting.settled(demeaned, counts), float(values_of(counts, "persistence"))
    pool = Pool(setting)
    effects = Effects(setting, pool, stored_fit(demeaned, estimate), rho)
    run = Run(demeaned, effects, pool, chosen_vcov, level)
    covariance, vcov = run.covariance()
    event_time, since = (values_of(demeaned, name) for name in ("event_time", "since_treatment"))
    earlier = run.holding_out((event_time < 0) & (event_time >= -placebo_periods))
    later = run.holding_out((since > 0) & (since <= placebo_periods))
    tables = [
        *([earlier.by_event()] if isinstance(earlier, Run) else []),
        run.by_event(),
        *run.other_tables(design),
    ]
    table = pd.concat(tables).reindex(columns=list(COLUMNS))
    fields: Fields = {
        f"effect_{name}": (
            "effect",
            text(table[name].fillna(""))
            if name in ("by", "time", "unit", "vcov")
            else table[name].to_numpy(),
            description,
        )
        for name, description in COLUMNS.items()
    }
    for name, held_out in (("placebo", earlier), ("carryover", later)):
        fields |= _test_fields(name, held_out if isinstance(held_out, str) else held_out.t_test())
    fields |= _test_fields("pretrend", earlier if isinstance(earlier, str) else earlier.f_test())
    fields["treatment_ends"] = ("", (setting.untreated & (since > 0)).any(), "whether it ever ends")
    rows = values_of(estimate, "uncorrected")
    scores = Scores(Sample.of(estimate), np.eye(len(rows)))
    return Corrected(rows, scores, final_details(estimate, **fields), variance=(vcov, covariance))


def _test_fields(name: str, found: tuple[float, float, float] | str) -> Fields:
    """Return a held-out test's statistic and degrees of freedom, or the reason that it has none."""
    values = (np.nan,) * 3 if isinstance(found, str) else found
    return {
        f"{name}_statistic": ("", values[0], "the statistic of the held-out test"),
        f"{name}_rows": ("", float(values[1]), "the number of rows that it tests"),
        f"{name}_df": ("", values[2], "the degrees of freedom of its denominator"),
        f"{name}_obstacle": (
            "",
            np.array(found if isinstance(found, str) else ""),
            "why there is none",
        ),
    }


@dataclass
class Run:
    """The effects of one setting, with the options under which they are reported."""

    data: Artifact
    effects: Effects
    pool: Pool
    vcov: str | None
    level: float

    def __post_init__(self) -> None:
        effects = self.effects
        self.overall = effects.rows(np.zeros(len(effects.gaps), dtype=int))
        self.jackknife = effects.takes_jackknife(self.overall, self.vcov)
        self.error, self.df = (
            float(each[0]) for each in effects.errors(self.overall, self.jackknife)
        )

    def covariance(self) -> tuple[Covariance, str]:
        """Return the covariance of the average effect and the slopes, and the variance's name."""
        jackknife, rows = bool(self.jackknife[0]), self.overall
        vcov, warnings = "jackknife" if jackknife else "placebo", []
        if np.isnan(self.error):
            raise DefactorError(self._why_no_error())
        if (controls := rows.control_groups[0]) < FEW_CONTROLS - 1e-9:
            other = " Compare `controls: untreated`." * (self.effects.setting.controls == "never")
            message = (
                f"There are few controls: {controls:.3g} effective groups, fewer than "
                f"{FEW_CONTROLS}. The interval of `att` then tends to be too narrow.{other}"
            )
            warnings.append(WarningMessage("few_controls", Rank.OTHER, message, [ATT]))
        if jackknife and (treated := rows.treated_groups[0]) < FEW_TREATED - 1e-9:
            other = " Compare `vcov: placebo`." * (self.effects.setting.clusters is None)
            message = (
                f"With {treated:.3g} effective treated groups, fewer than {FEW_TREATED}, the "
                f"jackknife's interval is wide.{other}"
            )
            warnings.append(WarningMessage("few_treated", Rank.OTHER, message, [ATT]))
        matrix = self.effects.covariance(rows, jackknife=jackknife, with_slopes=True)
        return Covariance(matrix, self.df, warnings, [MEANING], VARIANCES[vcov]), vcov

    def _why_no_error(self) -> str:
        several = self.overall.inside.sum() > 1
        if self.jackknife[0] and self.effects.setting.clusters is not None and not several:
            return (
                "Only one cluster is treated, so the jackknife has no variance. Average the data "
                "to clusters, and fit those as the units, without `cluster`."
            )
        if self.jackknife[0]:
            return "The jackknife needs two treated units, and some noise. Use `vcov: placebo`."
        remedy = "Use `vcov: jackknife`." if several else "Add controls, or narrow `periods`."
        return (
            f"The placebo variance needs some noise, and {FEWEST_DONORS} donors for each treated "
            f"observation: controls that are observed both then and in the unit's untreated "
            f"periods. {remedy}"
        )

    def holding_out(self, chosen: Array) -> "Run | str":
        """Return the run in which these untreated observations count as treated, or why none is."""
        fit, own = self.effects.fit, self.effects.setting
        setting, count = own.holding_out(chosen), fit.factors.shape[1]
        if not setting.treated.any():
            return "No untreated observation lies within `placebo_periods` of the treatment."
        if not (setting := setting.usable(count)).treated.any():
            return "Too few untreated periods are left. Lower `placebo_periods` or `factors`."
        try:
            same = np.array_equal(setting.pool, own.pool)
            pool = self.pool if same else checked_pool(setting, self.data)
            fit = fit if same else best_fit(setting, pool, count)[0]
            require_predictable(setting, fit, self.data)
            effects = Effects(setting, pool, fit, self.effects.persistence)
        except DefactorError as error:
            return f"The model cannot be fitted without the held-out periods. {error}"
        return Run(self.data, effects, pool, self.vcov, self.level)

    def _at_treated(self, name: str) -> Array:
        return values_of(self.data, name)[self.effects.units, self.effects.periods]

    def _grouped(self, keys: Array) -> tuple[Array, Rows]:
        """Return the distinct keys of the treated observations, apart from NaN, and their rows."""
        distinct = np.unique(keys[~np.isnan(keys)])
        return distinct, self.effects.rows(
            np.where(np.isnan(keys), -1, distinct.searchsorted(keys))
        )

    def by_event(self) -> pd.DataFrame:
        """Return the table of effects by event time."""
        keys, rows = self._grouped(self._at_treated("event_time"))
        return self._table(rows).assign(by="event", event_time=keys)

    def other_tables(self, design: Artifact) -> list[pd.DataFrame]:
        """Return the tables of effects by cohort, by period, by unit and by observation."""
        effects, tables = self.effects, []
        units, times = (text(values_of(self.data, axis)) for axis in ("unit", "time"))
        starts, rows = self._grouped(self._at_treated("cohort"))
        cohorts = values_of(design, "time")[values_of(design, "period").searchsorted(starts)]
        tables.append(self._table(rows).assign(by="cohort", time=text(cohorts)))
        for by, positions, labels in (
            ("time", effects.periods, times),
            ("unit", effects.units, units),
        ):
            keys, rows = self._grouped(positions * 1.0)
            tables.append(self._table(rows).assign(by=by, **{by: labels[keys.astype(int)]}))
        cells = self._table(effects.rows(np.arange(len(effects.gaps))))
        return [
            *tables,
            cells.assign(by="cell", unit=units[effects.units], time=times[effects.periods]),
        ]

    def _table(self, rows: Rows) -> pd.DataFrame:
        effects, estimates, shares = self.effects, rows.estimates, rows.shares
        jackknife = effects.takes_jackknife(rows, self.vcov)
        errors, df = effects.errors(rows, jackknife)
        margins, observed = (
            stdtrit(df, (1 + self.level) / 2) * errors,
            shares @ self._at_treated("y"),
        )
        sizes = np.diff(shares.indptr)
        pairs = np.unique(
            [np.arange(len(sizes)).repeat(sizes), effects.units[shares.indices]], axis=1
        )
        return pd.DataFrame(
            {
                "estimate": estimates,
                "std_error": errors,
                "statistic": estimates / errors,
                "p_value": 2 * stdtr(df, -np.abs(estimates / errors)),
                "conf_low": estimates - margins,
                "conf_high": estimates + margins,
                "df": df,
                "vcov": np.where(jackknife, "jackknife", "placebo"),
                "n_units": np.bincount(pairs[0], minlength=len(sizes)),
                "n_cells": sizes.astype(np.int64),
                "observed": observed,
                "counterfactual": observed - estimates,
            }
        )

    def t_test(self) -> tuple[float, float, float] | str:
        """Return the t-ratio of the average effect, 1 and its df, or why there is none."""
        if np.isnan(self.error):
            return self._why_no_error()
        return float(self.overall.estimates[0] / self.error), 1, self.df

    def f_test(self) -> tuple[float, float, float] | str:
        """Return Hotelling's F for the effects by event time and its df, or why there is none."""
        if np.isnan(self.error):
            return self._why_no_error()
        rows = self._grouped(self._at_treated("event_time"))[1]
        matrix = self.effects.covariance(rows, jackknife=bool(self.jackknife[0]))
        size, spare = len(matrix), self.df - len(matrix) + 1
        if (
            spare <= 0
            or np.isnan(matrix).any()
            or not full_rank(matrix)
            or np.linalg.eigvalsh(matrix)[0] <= 0
        ):
            return "The held-out effects have no joint variance. Lower `placebo_periods`."
        distance = rows.estimates @ np.linalg.solve(matrix, rows.estimates)
        return float(distance * spare / (size * self.df)), size, spare

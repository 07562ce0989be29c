"""Read one model's artifacts for the tables, the figures and the report."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from defactor.artifact import Artifact, Artifacts, messages, text, values_of, warnings_of
from defactor.calibration.interpretation import calibration_frame, stability_row
from defactor.errors import DefactorError
from defactor.inference.fit_statistics import fit_statistics
from defactor.inference.intercept import coefficient_table, has_intercept
from defactor.inference.intervals import COLUMNS, MAX_BIAS, allowance
from defactor.messages import Rank, WarningMessage
from defactor.methods.unit_rows import UnitRows
from defactor.model.estimator import Traits
from defactor.model.removed import n_averages
from defactor.model.row_keys import RowKey, row_keys
from defactor.model.sample import on_terms
from defactor.model.terms import PARTS, Terms
from defactor.options import FitOptions
from defactor.report.migrations import default_options
from defactor.stages.call import bind
from defactor.stages.catalogue import find_estimator
from defactor.stages.ingest import KEYS
from defactor.stages.stage import MODEL_ROLES, RESULT_ROLES, ROLES
from defactor.typedefs import Array


@dataclass(frozen=True)
class Fitted:
    """A fitted model's artifacts, by role, with the views of them that the report needs."""

    artifacts: Artifacts
    _datasets: dict[str, xr.Dataset] = field(default_factory=dict, init=False, repr=False)

    def __getitem__(self, role: str) -> xr.Dataset:
        """Return one artifact as a Dataset, which is built when it is first asked for."""
        if role not in self._datasets:
            self._datasets[role] = self.artifacts[role].to_dataset()
        return self._datasets[role]

    def find(self, name: str) -> xr.DataArray | None:
        """Return a result variable from the latest stage that stored it, or None if none did."""
        for role in reversed(RESULT_ROLES):
            # Unlike the Dataset, the artifact raises a clear error for a variable left unloaded.
            if role in self.artifacts and self.artifacts[role].data_vars.get(name) is not None:
                return self[role][name]
        return None

    def number(self, name: str) -> Any:
        """Return a scalar result as a Python number, or None if there is no such scalar."""
        stages = self._present(reversed(RESULT_ROLES))
        found = next((values_of(stage, name) for stage in stages if name in stage.data_vars), None)
        return None if found is None or found.ndim else found.item()

    @property
    def outcome(self) -> str:
        """The name of the outcome."""
        return str(self.artifacts["design"].attrs["outcome"])

    @property
    def estimator(self) -> str:
        """The estimator's name, as the user writes it."""
        return str(json.loads(self.artifacts["estimate"].attrs["options"])["estimator"])

    @property
    def title(self) -> str:
        """The estimator's full name."""
        return find_estimator(self.estimator).title

    @property
    def traits(self) -> Traits:
        """What the estimator declares about itself."""
        return find_estimator(self.estimator).traits

    @property
    def quantiles(self) -> list[float]:
        """The fitted quantiles, or a single NaN for a model of the mean."""
        if not self.traits.by_quantile:
            return [np.nan]
        return list(values_of(self.artifacts["corrected"], "quantile").tolist())

    @property
    def has_averages(self) -> bool:
        """Whether cross-section averages stand in for the factors."""
        return bool(n_averages(self.traits, self.artifacts["counts"]))

    @property
    def factor_count(self) -> int | None:
        """The number of factors, or None if one number would misdescribe the model."""
        traits = self.traits
        if self.has_averages or traits.removes == "a common process" or traits.instruments:
            return None
        return int(self.number("n_factors"))

    @property
    def factors(self) -> str:
        """What a table shows for the factors: their number, or what stands in for them."""
        if self.factor_count is not None:
            return str(self.factor_count)
        if self.has_averages:
            return "averages"
        if self.traits.removes == "a common process":
            return "process"
        in_error = f"{self.number('n_factors')} u, " if self.traits.removes == "factors" else ""
        return f"{in_error}{self['counts']['instrument_factor_count'].values.max()} x"

    def is_slope(self, term: str) -> bool:
        """Return whether a reported row is a regressor's slope, and not some other quantity."""
        return self.traits.rows_are_slopes or term in self._regressors

    @cached_property
    def _regressors(self) -> set[str]:
        return set(values_of(self.artifacts["design"], "term").tolist())

    @cached_property
    def parts(self) -> dict[str, str]:
        """Each row's heading if the model has a long and a short run, and otherwise nothing."""
        if (parts := self.find("part")) is None:
            return {}
        return {
            str(term): PARTS[part]
            for term, part in zip(parts["term"].values, parts.values, strict=True)
        }

    @property
    def variance(self) -> str:
        """The name of the variance. Release 0.1.0 stored none if the estimator had only one."""
        return str(self.options.get("vcov") or find_estimator(self.estimator).vcov)

    @property
    def allowance(self) -> str:
        """What the intervals allow for beyond the standard errors, such as "1 weak factor".

        If it is not empty, a standard error alone would mislead, so the interval is shown with it
        or in its place.
        """
        return allowance(self.artifacts["corrected"])

    @property
    def short_run(self) -> bool:
        """Whether the formula has lags, so that none of its slopes is a long-run effect."""
        lags = (values_of(self.artifacts["design"], name) for name in ("lag", "predetermined"))
        return not self.parts and any(each.any() for each in lags)

    @property
    def pooled(self) -> list[str]:
        """The terms with one slope for all units, in a model that averages the other slopes."""
        pooled = self.find("pooled")
        mixed = pooled is not None and self.traits.slopes == "by unit"
        return pooled["term"].values[pooled.values].tolist() if pooled is not None and mixed else []

    @property
    def keys(self) -> dict[str, Any]:
        """The reading options that identify a data row's unit and period.

        Release 0.1.0 stored them only with the panel.
        """
        stored = self.artifacts["design"].attrs.get("keys")
        panel = self.artifacts["panel"].attrs if "panel" in self.artifacts else {}
        options = json.loads(stored or panel.get("options", "{}"))
        return {name: options[name] for name in KEYS if name in options}

    @cached_property
    def roles(self) -> dict[str, str]:
        """Each regressor's role, such as "endogenous". Results of release 0.1.0 have none."""
        if "endogenous" not in self["design"]:
            return {}
        terms = Terms.of(self.artifacts["design"])
        return dict(zip(terms.names.tolist(), terms.roles.tolist(), strict=True))

    @cached_property
    def options(self) -> dict[str, Any]:
        """Every option in force, with the values that automatic defaults took."""
        options: dict[str, Any] = {"estimator": self.estimator}
        options |= default_options(self.estimator, self.artifacts["estimate"])
        for role in MODEL_ROLES:
            read = (
                json.loads(self.artifacts[role].attrs["options"]) if role in self.artifacts else {}
            )
            options |= read | (options if role in ("calibration", "pretests") else {})
        # A default test that these data did not call for has no row, and so is left out.
        options["tests"] = list(dict.fromkeys(self["tests"]["test"].values.tolist()))
        # Plain ccep reads none of these, and to give one of them would change its averages.
        unread = {"averages", "py", "px"} if options.get("as_written") else set()
        known = FitOptions.model_fields.keys() - unread
        options = {key: value for key, value in options.items() if key in known}
        if "variance" in self["corrected"].attrs:
            options["vcov"] = self["corrected"].attrs["variance"]
        if "bias" in self["corrected"].attrs:  # the data refused the cautious default
            options["bias"] = self["corrected"].attrs["bias"]
        return {key: self.number(key) if value is None else value for key, value in options.items()}

    def warnings(self, roles: Sequence[str] = ROLES) -> list[WarningMessage]:
        """Return the warnings of these artifacts in the order of the stages, each text once."""
        found: dict[str, WarningMessage] = {}
        for artifact in self._present(roles):
            for warning in warnings_of(artifact):
                found.setdefault(warning.text, warning)
        return list(found.values())

    def cautions(self, roles: Sequence[str] = ROLES) -> list[str]:
        """Return the texts of the warnings, except those that only count lost observations."""
        return [each.text for each in self.warnings(roles) if each.rank != Rank.LOSS]

    def sample_losses(self, roles: Sequence[str] = ROLES) -> list[str]:
        """Return the texts of the warnings that count the observations which the sample lost."""
        return [each.text for each in self.warnings(roles) if each.rank == Rank.LOSS]

    def notes(self, roles: Sequence[str] = ROLES) -> list[str]:
        """Return the notes of these artifacts in the order of the stages, each once."""
        stored = (messages(artifact, "notes") for artifact in self._present(roles))
        return list(dict.fromkeys(note for notes in stored for note in notes))

    def _present(self, roles: Iterable[str]) -> list[Artifact]:
        return [self.artifacts[role] for role in roles if role in self.artifacts]

    def tidy(self) -> pd.DataFrame:
        """Return the coefficient table, with a row for each term and quantile."""
        return self._rows(
            *coefficient_table(self.artifacts["estimate"], self.artifacts["corrected"])
        )

    def slopes(self) -> pd.DataFrame:
        """Return the coefficient table without any intercept, which is on another scale."""
        return self.tidy()[: -1 if has_intercept(self.artifacts["corrected"]) else None]

    def derived(self, found: Artifact | None = None) -> pd.DataFrame:
        """Return the derived quantities in `found`, or by default those of the option `derived`."""
        found = self.artifacts["corrected"] if found is None else found
        if "derived" not in found.sizes:
            return self.tidy().iloc[:0]
        names = [*COLUMNS, "uncorrected", *[MAX_BIAS] * (f"derived_{MAX_BIAS}" in found)]
        columns = {name: values_of(found, f"derived_{name}") for name in names}
        return self._rows(values_of(found, "derived"), columns)

    def _rows(self, names: Array, columns: Mapping[str, Array]) -> pd.DataFrame:
        # Transposed, so that a term's quantiles stand together.
        return pd.DataFrame(
            {
                "term": names.repeat(len(self.quantiles)),
                "quantile": np.tile(self.quantiles, len(names)),
                **{name: values.T.ravel() for name, values in columns.items()},
            }
        )

    def glance(self) -> pd.DataFrame:
        """Return one row of fit statistics. This needs the unit-by-time arrays to be loaded."""
        return pd.DataFrame([fit_statistics(self.traits, self.artifacts)])

    def unit_table(self) -> pd.DataFrame:
        """Return each unit's own estimates and standard errors."""
        estimator = find_estimator(self.estimator)
        if estimator.unit_rows is None:
            raise DefactorError(
                f"The {self.estimator} estimator fits no slopes for each unit. Use a mean-group "
                "estimator, such as mg or ccemg."
            )
        design = on_terms(self.artifacts["design"], self.artifacts["demeaned"])
        call = bind(estimator.unit_rows, self.options)
        rows: UnitRows = call({**self.artifacts, "design": design, "traits": self.traits})
        units = rows.units
        if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", unit) for unit in self["design"]["unit"].values):
            units = units.astype(np.int64)
        return pd.DataFrame(
            {
                "unit": units.repeat(len(rows.terms)),
                "term": rows.terms * len(units),
                "estimate": rows.estimates.ravel(),
                "std_error": rows.errors.ravel(),
            }
        )

    def pretests(self, variants: bool = False) -> pd.DataFrame:
        """Return the table of pre-tests, which is empty if there are none."""
        return pretest_frame(self.artifacts.get("pretests"), variants)

    def calibration(self) -> pd.DataFrame:
        """Return the calibration's table, which is empty if the model was not calibrated."""
        return calibration_frame(self.artifacts.get("calibration"))

    @cached_property
    def calibrated(self) -> dict[str, dict[str, Any]]:
        """The rows of the calibration that have a recommended interval, by term."""
        rows = records_of(self.calibration()) if "calibration" in self.artifacts else []
        return {row["term"]: row for row in rows if not np.isnan(row["conf_low"])}

    def all_tests(self) -> pd.DataFrame:
        """Return every row of the tests, including their reference variants."""
        return pd.DataFrame(self._test_columns())

    @cached_property
    def main_tests(self) -> dict[RowKey, dict[str, Any]]:
        """The rows of `all_tests` that are not reference variants, by their keys."""
        rows, keys = records_of(self.all_tests()), row_keys(self.artifacts["tests"])
        keys += [RowKey(row["test"]) for row in rows[len(keys) :]]  # the calibration's test
        return {key: row for key, row in zip(keys, rows, strict=True) if not key.variant}

    def _test_columns(self) -> dict[str, Array]:
        names = (
            "variant",
            "quantile",
            "statistic",
            "df",
            "p_value",
            "note",
            "null",
            "distribution",
        )
        table = self.artifacts["tests"]
        columns = {name: values_of(table, f"test_{name}") for name in names}
        if "test_finding" in table:  # release 0.1.0 stored none
            columns["finding"] = values_of(table, "test_finding")
        columns = {"test": values_of(table, "test"), **columns}
        size = len(columns["test"])
        if "test_row_lags" in table:
            columns |= {name: values_of(table, f"test_row_{name}") for name in ("lags", "name")}
        else:  # releases up to 0.3.0 stored neither
            columns |= {"lags": np.full(size, np.nan), "name": np.full(size, "")}
        if "calibration" in self.artifacts:
            row = {"lags": np.nan, "name": "", **stability_row(self.artifacts["calibration"])}
            columns = {name: np.append(values, row[name]) for name, values in columns.items()}
        return columns

    def tests(self, variants: bool = False) -> pd.DataFrame:
        """Return the tests as the user sees them, with their reference variants if asked."""
        columns = self._test_columns()
        columns["test"] = np.where(columns["name"] == "", columns["test"], columns["name"])
        names = ("test", "quantile", "statistic", "df", "p_value", "note")
        if variants:
            return pd.DataFrame({name: columns[name] for name in (*names, "variant", "lags")})
        return pd.DataFrame({name: columns[name][columns["variant"] == ""] for name in names})


def records_of(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the rows as dicts, as `to_dict("records")` does but much faster on a small table."""
    names = table.columns.tolist()
    return [dict(zip(names, row, strict=True)) for row in table.to_numpy(object).tolist()]


def pretest_frame(found: Artifact | None, variants: bool = False) -> pd.DataFrame:
    """Return a pretests artifact as a data frame, or an empty frame if there is none."""

    def column(name: str, kind: type) -> Array:
        return np.empty(0, kind) if found is None else values_of(found, name)

    remarks = zip(column("pretest_finding", str), column("pretest_note", str), strict=True)
    table = pd.DataFrame(
        {
            "term": column("pretest_term", str),
            "transform": column("pretest_transform", str),
            "test": column("pretest", str),
            "statistic": column("pretest_statistic", float),
            "p_value": column("pretest_p_value", float),
            "note": text(f"{finding} {note}".strip() for finding, note in remarks),
        }
    )
    if not variants:
        return table
    table = table.assign(variant="", lags=column("pretest_lags", float))
    if found is None or "pretest_variant" not in found:
        return table
    others = table.iloc[values_of(found, "pretest_variant_of")].assign(
        variant=values_of(found, "pretest_variant"),
        **{n: values_of(found, f"pretest_variant_{n}") for n in ("statistic", "p_value", "note")},
    )
    return pd.concat([table, others]).sort_index(kind="stable").reset_index(drop=True)

"""Reads a model's artifacts for the tables and the report."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from defactor.inference.intervals import COLUMNS
from defactor.labelled import messages
from defactor.model.estimator import Traits
from defactor.model.removed import n_averages
from defactor.model.terms import Terms
from defactor.stages.catalogue import find_estimator
from defactor.stages.stage import ROLES


@dataclass(frozen=True)
class Fitted:
    artifacts: Mapping[str, xr.Dataset]

    def __getitem__(self, role: str) -> xr.Dataset:
        return self.artifacts[role]

    def find(self, name: str) -> xr.DataArray | None:
        """A variable from the latest stage that has it."""
        stages = (self.artifacts.get(role, xr.Dataset()) for role in reversed(ROLES[3:]))
        return next((stage[name] for stage in stages if name in stage.data_vars), None)

    def number(self, name: str) -> Any:
        found = self.find(name)
        return None if found is None or found.ndim else found.item()

    @property
    def outcome(self) -> str:
        return str(self["design"].attrs["outcome"])

    @property
    def estimator(self) -> str:
        return str(json.loads(self["estimate"].attrs["options"])["estimator"])

    @property
    def title(self) -> str:
        return find_estimator(self.estimator).title

    @property
    def traits(self) -> Traits:
        return find_estimator(self.estimator).traits

    @property
    def quantiles(self) -> list[float]:
        """NaN stands for the mean."""
        if self.traits.target != "quantiles":
            return [np.nan]
        return list(self["corrected"]["quantile"].values.tolist())

    @property
    def factors(self) -> str:
        traits, count = self.traits, self.number("n_factors")
        if n_averages(traits, self["counts"]):
            return "averages"
        if not traits.instruments:
            return str(count)
        in_error = f"{count} u, " * (traits.removes == "factors")
        return f"{in_error}{self['counts']['instrument_factor_count'].values.max()} x"

    @cached_property
    def roles(self) -> dict[str, str]:
        """By term. Results of release 0.1.0 do not have them."""
        if "endogenous" not in self["design"]:
            return {}
        terms = Terms.of(self["design"])
        return dict(zip(terms.names.tolist(), terms.roles.tolist(), strict=True))

    @cached_property
    def options(self) -> dict[str, Any]:
        """Every option in force, with the values that automatic defaults took."""
        options = {"estimator": self.estimator, **find_estimator(self.estimator).defaults}
        for role in ROLES[1:]:
            options |= json.loads(self[role].attrs["options"])
        del options["required_tests"]
        return {key: self.number(key) if value is None else value for key, value in options.items()}

    def messages(self, kind: str, roles: tuple[str, ...] = ROLES) -> list[str]:
        """`warnings` or `notes`; or the warnings in two parts, `losses` and `cautions`."""
        if kind == "cautions":
            losses = self.messages("losses", roles)
            return [each for each in self.messages("warnings", roles) if each not in losses]
        stored = (messages(self[role], kind) for role in roles if role in self.artifacts)
        return list(dict.fromkeys(message for each in stored for message in each))

    def tidy(self) -> pd.DataFrame:
        result, terms = self["corrected"], self["corrected"]["term"].values
        # Transposed, so that a term's quantiles stand together.
        return pd.DataFrame(
            {
                "term": terms.repeat(len(self.quantiles)),
                "quantile": np.tile(self.quantiles, len(terms)),
                **{name: result[name].values.T.ravel() for name in COLUMNS},
                "uncorrected": self["estimate"]["uncorrected"].values.T.ravel(),
            }
        )

    def all_tests(self) -> pd.DataFrame:
        """With the variants and reference values."""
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
        table = self["tests"]
        columns = {name: table[f"test_{name}"].values for name in names}
        return pd.DataFrame({"test": table["test"].values, **columns})

    def tests(self) -> pd.DataFrame:
        table = self.all_tests()
        columns = ["test", "quantile", "statistic", "df", "p_value", "note"]
        return table.loc[table["variant"] == "", columns].reset_index(drop=True)

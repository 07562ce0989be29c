"""Evaluates terms on a panel, whose time axis is a regular calendar."""

import json

import numpy as np
import xarray as xr

from defactor.errors import DefactorError, suggestion
from defactor.formula.compute import compute
from defactor.formula.expression import Column, Expression, columns, map_columns
from defactor.formula.terms import Term
from defactor.vocabulary import Array


def shift(values: Array, periods: int) -> Array:
    """The values `periods` earlier along the last axis, NaN before the start."""
    if periods == 0:
        return values
    earlier = np.full(values.shape, np.nan)
    earlier[..., periods:] = values[..., :-periods]
    return earlier


class Evaluator:
    """The numeric columns of a panel, by the names that they have in the file."""

    def __init__(self, panel: xr.Dataset) -> None:
        self.shape = (panel.sizes["unit"], panel.sizes["time"])
        self.columns = {
            variable.attrs["column"]: variable.values
            for variable in panel.variables.values()
            if "column" in variable.attrs
        }
        self.categories = {
            variable.attrs["column"]: json.loads(variable.attrs["categories"])
            for variable in panel.variables.values()
            if "categories" in variable.attrs
        }
        self.unusable: dict[str, str] = json.loads(panel.attrs["unusable"])
        self.renamed: dict[str, str] = {}

    def resolve(self, term: Term) -> Term:
        """The term with each column under the panel's own spelling."""
        return Term(term.name, map_columns(term.expression, self._resolve))

    def evaluate(self, expression: Expression) -> Array:
        """The (unit, time) values; NaN where an operand is missing or the result is undefined."""
        return np.broadcast_to(compute(expression, self._values), self.shape)

    def lacking(self, expression: Expression, *, lags: bool) -> Array:
        """Cells that lack one of the expression's lagged operands, or one of its current ones."""
        absent = np.zeros(self.shape, dtype=bool)
        for leaf in set(columns(expression)):
            if bool(leaf.lag) == lags:
                column = np.isnan(self.columns[leaf.name])[..., : -leaf.lag or None]
                absent[:, : leaf.lag] = True
                absent[:, leaf.lag :] |= column
        return absent

    def _resolve(self, leaf: Column) -> Column:
        known = [*self.columns, *self.unusable]
        name = leaf.name
        if name not in known:
            alike = [column for column in known if column.casefold() == name.strip().casefold()]
            if len(alike) != 1:
                raise DefactorError(f"The panel has no column '{name}'. {suggestion(name, known)}")
            name = self.renamed[leaf.name] = alike[0]
        if name not in self.columns:
            raise DefactorError(self.unusable[name])
        return Column(name, leaf.lag)

    def _values(self, leaf: Column) -> Array:
        return shift(self.columns[leaf.name], leaf.lag)

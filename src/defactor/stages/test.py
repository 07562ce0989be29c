"""The test stage."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from defactor.errors import DefactorError, NotApplicableError
from defactor.labelled import annotate, extended, fields_of, labelled, messages, text
from defactor.model.outcome import Outcome, Row


def run_tests(calls: Mapping[str, Callable[[], Outcome]], options: Mapping[str, Any]) -> xr.Dataset:
    """A default test that does not apply gives its reason; one that was asked for is refused."""
    outcomes = {}
    for name, call in calls.items():
        try:
            outcomes[name] = call()
        except NotApplicableError as reason:
            if name in options["required_tests"]:
                raise DefactorError(f"The test {name} does not apply. {reason}") from None
            outcomes[name] = Outcome("", [Row(note=f"Does not apply. {reason}")])
    return _tabulate(outcomes)


def _tabulate(outcomes: Mapping[str, Outcome]) -> xr.Dataset:
    entries = [(name, o.null, row) for name, o in outcomes.items() for row in o.rows]
    rows = [row for _, _, row in entries]
    dim = "test_row"
    table = labelled(
        test=(dim, text(name for name, _, _ in entries), "the test's name"),
        test_variant=(dim, text(r.variant for r in rows), "empty, or a reference variant's name"),
        test_quantile=(dim, [float(r.quantile) for r in rows], "the quantile, if any"),
        test_statistic=(dim, [float(r.statistic) for r in rows], "NaN if the test does not apply"),
        test_df=(dim, [float(r.df) for r in rows], "degrees of freedom, if any"),
        test_p_value=(dim, [float(r.p_value) for r in rows], "NaN where there is no valid one"),
        test_null=(dim, text(null for _, null, _ in entries), "the null hypothesis"),
        test_distribution=(dim, text(r.distribution for r in rows), "source of the p-value"),
        test_note=(dim, text(r.note for r in rows), "how to read it, or why it does not apply"),
    )
    for details in (
        outcome.details for outcome in outcomes.values() if outcome.details is not None
    ):
        coords = fields_of(details, details.coords)
        table = extended(table, coords=coords, **fields_of(details, details.data_vars))
        fresh = [w for w in messages(details, "warnings") if w not in messages(table, "warnings")]
        annotate(table, warnings=fresh, notes=messages(details, "notes"))
    return table

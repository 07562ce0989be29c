"""One model, written in equivalent ways, has one fit, or a message that says why not."""

from functools import cache

import numpy as np
import pytest
from conformance.declared import traits
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from panels import ESTIMATORS, autoregressive, fit, noted, slopes

WAYS = ["reordered", "rescaled", "shifted", "ready lag", "ready I()", "ready changes", "changes"]


def rewritten(frame, ways, lagged_x, scale):
    """A frame and formula for y ~ lag(y) + I(x1 - x2/2) + x2 [+ lag(x2)], and the way back."""
    terms = ["lag(y)", "I(x1 - x2/2)", "x2", *["lag(x2)"] * lagged_x]
    outcome, back, offset = "y", np.eye(len(terms)), np.zeros(len(terms))
    if "rescaled" in ways:
        frame = frame.assign(x1=frame["x1"] * scale, x2=frame["x2"] * scale, y=frame["y"] / 4)
        back[1:] *= 4 * scale
    if "shifted" in ways:
        frame = frame.eval("y = y + 50\nx2 = x2 - 30")
    earlier = frame.assign(year=frame["year"] + 1)
    frame = frame.merge(earlier, "left", ["id", "year"], suffixes=("", "_old"))
    frame = frame.eval("mix = x1 - x2 / 2\ng = y - y_old\ndx = x2 - x2_old")
    if "ready lag" in ways:
        terms = [{"lag(y)": "y_old", "lag(x2)": "x2_old"}.get(term, term) for term in terms]
    if "ready I()" in ways:
        terms[1] = "mix"
    if ways & {"changes", "ready changes"}:
        outcome, offset[0] = "g" if "ready changes" in ways else "diff(y)", 1
        if lagged_x:
            terms[3] = "dx" if "ready changes" in ways else "diff(x2)"
            back = back @ np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1], [0, 0, 0, -1]])
    if "reordered" in ways:
        terms, back = terms[::-1], back[:, ::-1]
    return frame, f"{outcome} ~ {' + '.join(terms)}", back, offset


@cache
def as_written(estimator, lagged_x, gaps):
    data, options = autoregressive(24, 22, gaps=gaps), {"estimator": estimator, "tests": []}
    options |= {"factors": 2} if traits(estimator).removes == "factors" else {}
    options |= {"impose": True} if estimator == "amg" else {}  # so that it has no further row
    return data, options, fit(*rewritten(data, set(), lagged_x, 1)[:2], **options)


@pytest.mark.parametrize(
    "estimator",
    [
        name
        for name in ESTIMATORS
        if traits(name).rows_are_slopes and not (traits(name).long_run or traits(name).static_only)
    ],
)
@settings(max_examples=8, phases=[Phase.generate])
@given(
    ways=st.sets(st.sampled_from(WAYS), min_size=1),
    lagged_x=st.booleans(),
    gaps=st.sampled_from([0, 0, 0.02]),
    scale=st.sampled_from([0.01, 3.0, 1000.0]),
)
def test_equivalent_spellings(estimator, ways, lagged_x, gaps, scale):
    data, options, plain = as_written(estimator, lagged_x, gaps * traits(estimator).unbalanced)
    frame, formula, back, offset = rewritten(data, ways, lagged_x, scale)
    other = fit(frame, formula, **options)
    assert noted(other, "the outcome's past"), formula
    errors = np.sqrt(np.diag(back @ other.dataset["vcov"].values.reshape(back.shape) @ back.T))
    if not np.allclose(back @ slopes(other) + offset, slopes(plain), 0, 1e-4 * errors):
        assert any(noted(other, reason) for reason in reasons(ways)), (
            f"{formula} gives another fit. If it should, declare form_free or scale_free False."
        )
        return
    assert_allclose(errors, plain.tidy()["std_error"], 1e-3)
    if "long_run" in plain.dataset and "rescaled" not in ways:
        effects = [np.sort(each.dataset["long_run"].values.ravel()) for each in (other, plain)]
        assert_allclose(*effects, 1e-3)


def reasons(ways):
    """A message counts only if it is about what was changed."""
    about = {
        "changes": "the same model in another form",
        "ready changes": "the same model in another form",
        "rescaled": "depend on the units of",
        "ready lag": "x2_old equals lag(x2)",
    }
    return [about[way] for way in ways & about.keys()]

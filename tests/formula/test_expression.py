"""The one parser behind formulas and conditions, and the value of its trees."""

import itertools
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from panels import fit, invented

from defactor import DefactorError
from defactor.formula.compute import Labels, compute
from defactor.formula.expression import Column, Operation, parse_expression

NAN = np.nan
COLUMNS = {
    "x": np.array([1.0, 2, 3, NAN]),
    "z": np.array([2.0, 2, -1, 0]),
    "sex": Labels(np.array([0, 1, -1, 1]), ["T", "d'O"]),
    "other": Labels(np.array([1, 1, 0, 0]), ["d'O", "T"]),
    "month": Labels(np.arange(4), ["2001m9", "2001m10", "2002m1", "2000m12"]),
    "day": Labels(np.arange(4) % 2, ["01/02/2003", "02/01/2003"]),
    "kind": Labels(np.array([0, 1, 1, 0]), ["low", "high"], np.array([1.0, 5, 5, 1])),
}


def value(source, columns=COLUMNS):
    return compute(parse_expression(source), lambda leaf: columns[leaf.name])


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("x >= 2", [0, 1, 1, NAN]),
        ("1 < x <= 2", [0, 1, 0, NAN]),
        ("x in [1, 3,]", [1, 0, 1, NAN]),
        ("z not in (-1, 0)", [1, 1, 0, 0]),
        ("not x == 1 and z > 0 or z < 0", [0, 1, 1, 0]),
        ("2 * (x > z) + 1", [1, 1, 3, NAN]),
        ("sex == 'T'", [1, 0, NAN, 0]),
        ('"d\'O" != `sex`', [1, 0, NAN, 0]),
        ("sex in ['T', 'a # `b` and']", [1, 0, NAN, 0]),
        ("sex == other", [1, 0, NAN, 1]),
        ("sex < 'U'", [1, 0, NAN, 0]),
        ("month > '2001m9'", [0, 1, 1, 0]),
        ("month <= '2001'", [1, 1, 0, 1]),
        ("month > '2001'", [0, 0, 1, 0]),
        ("kind == 'high' and kind > 4", [0, 1, 1, 0]),
    ],
)
def test_conditions(source, expected):
    assert_array_equal(value(source), expected)


def test_logic_has_three_values():
    a, b = np.array(list(itertools.product([0, NAN, -2], repeat=2))).T
    both = {"a": a, "b": b}
    assert_array_equal(value("a and b", both), [0, 0, 0, 0, NAN, NAN, 0, NAN, 1])
    assert_array_equal(value("a or b", both), [0, NAN, 1, NAN, NAN, 1, 1, 1, 1])
    assert_array_equal(value("not b", both)[:3], [1, NAN, 0])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("sex == 1", "column 'sex' is text, and 1 is numeric"),
        ("x in [1, 'a']", "\"a\" is text, and the column 'x' is numeric"),
        ("kind > 'low'", "Cannot compare text with a number"),
        ("sex + 1", "Text can only be compared"),
        ("sex", "Text can only be compared"),
        ("day > '01/01/2003'", "do not sort by time"),
        ("month > '2001Q3'", "different kinds"),
        ("x = 1", "write =="),
        ("x > 1 & z > 1", "write and"),
        ("sex == 'T", "is not closed"),
        ("x in 1", "needs a list"),
        ("x in []", "needs a list"),
        ("x in [1] + 1", "put brackets"),
        ("x >", "ends too soon"),
        ("x.__class__()", "is not a function"),
        ("1e999", "too large"),
        ("not " * 200 + "x", "nested more than 100"),
        ("x" + "**x" * 200, "nested more than 100"),
        ("+".join("x" * 2001), "more than 2,000 operands"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(source, message):
    with pytest.raises(DefactorError, match=message):
        value(source)


def test_arithmetic_nests_from_the_left_and_keywords_may_be_columns():
    a, b, c = map(Column, ("in", "not", "or"))
    assert parse_expression("in - not + or") == Operation("+", (Operation("-", (a, b)), c))
    assert parse_expression("-in^2") == Operation("-", (0.0, Operation("**", (a, 2.0))))


@pytest.mark.parametrize("count", [101, 102, 2000])
def test_long_chains(count):
    signs = np.resize([1, -1, -1], count)
    source = "".join(f"{'+' if sign > 0 else '-'}{n}" for n, sign in enumerate(signs))
    assert value(source) == signs @ np.arange(count)
    assert_allclose(value("3" + "*1.5/1.5" * (count // 2 - 1) + "/4"), 0.75)
    assert_array_equal(value(" or ".join(["0"] * (count - 1) + ["z"])), [1, 1, 1, 0])


def test_a_sum_of_2000_operands_is_fitted():
    slopes = [
        fit(invented(), f"y ~ {term}", estimator="fe").tidy()["estimate"][0]
        for term in ("x1", f"I({' + '.join(['x1'] * 2000)})")
    ]
    assert slopes[0] == pytest.approx(2000 * slopes[1])


ATOMS = st.sampled_from(["a", "b", "0", "1", "-a", "a**2", "(a + b)", "(b in [0, -3])", "(not a)"])
JOINS = st.sampled_from(["+", "-", "*", "<", "==", ">=", "!=", "and", "or", "and not", "or not"])


@settings(max_examples=150)
@given(ATOMS, st.lists(st.tuples(JOINS, ATOMS).map(" ".join), max_size=6))
def test_precedence_is_that_of_python(first, rest):
    source = " ".join([first, *rest])
    expected = eval(source, {"a": 2, "b": -3})
    if " and " in source or " or " in source:  # Python's return an operand
        expected = bool(expected)
    assert value(source, {"a": np.array(2.0), "b": np.array(-3.0)}) == expected


WORDS = [*COLUMNS, *"()[],+-*/^<>=!'\"`.#\0é1", "**", "==", "'T'", "in", "not", "and", "lag", "log"]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(WORDS), max_size=8).map(" ".join) | st.text(max_size=12))
def test_any_text_gives_floats_or_a_refusal(source):
    with suppress(DefactorError):
        tree = parse_expression(source)
        assert compute(tree, lambda leaf: COLUMNS.get(leaf.name, COLUMNS["x"])).dtype == float

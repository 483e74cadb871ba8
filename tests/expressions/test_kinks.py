import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcrel.expressions.formula import Formula
from hpcrel.expressions.kinks import Piece, extracted, is_entrywise, split_at_kinks

_RANDOM = np.random.default_rng(0)
SAMPLES = {name: _RANDOM.standard_normal(200) for name in "abc"}
SAMPLES["v"] = _RANDOM.standard_normal((200, 3))


def value(term):
    if isinstance(term, Piece):
        table = Formula(term.text).array(SAMPLES)
        return table.reshape(len(table), -1)
    pick, tables = np.min if term.is_least else np.max, [value(inner) for inner in term.terms]
    if len(tables) == 1:
        return pick(tables[0], axis=1, keepdims=True)
    return pick(np.broadcast_arrays(*tables), axis=0)


def pieces(term):
    return [term.text] if isinstance(term, Piece) else [p for t in term.terms for p in pieces(t)]


@pytest.mark.parametrize(
    ("text", "is_least", "expected"),
    [
        ("3 - abs(a)", True, ["3 - a", "3 - -a"]),
        ("3 + abs(a)", False, ["3 + a", "3 + -a"]),
        ("2*min(a, b)", True, ["2 * a", "2 * b"]),
        ("1 - max(v)/4", True, ["1 - v / 4"]),
        ("max(a, b) - c", False, ["a - c", "b - c"]),
    ],
)
def test_a_kink_comes_out_with_the_sense_that_its_signs_give(text, is_least, expected):
    term = split_at_kinks(Formula(text), SAMPLES)
    assert (term.is_least, pieces(term)) == (is_least, expected)


@pytest.mark.parametrize("text", ["b*abs(a)", "sum(abs(v))", "cos(3*max(a, b))"])
def test_a_kink_that_bends_both_ways_or_is_summed_stays_inside(text):
    assert isinstance(split_at_kinks(Formula(text), SAMPLES), Piece)


def combined(inner):
    forms = ["({} + {})", "({} - {})", "({}*{})", "min({}, {})", "max({}, {})", "(abs({}) - {})"]
    forms.append("where(a < {0}, {1}, c)")
    return st.builds(str.format, st.sampled_from(forms), inner, inner)


@given(st.recursive(st.sampled_from(["b", "c", "(b + 0.3)", "max(v)"]), combined, max_leaves=6))
def test_the_pieces_fail_where_the_formula_does(text):
    whole = Formula(text).array(SAMPLES)
    assert np.array_equal(value(split_at_kinks(Formula(text), SAMPLES))[:, 0] <= 0, whole <= 0)


def test_the_largest_parts_without_a_barred_name_are_extracted():
    parts = []
    text = extracted("fy*k - 2*s/w", {"s", "w"}, {"fy"}, lambda p: parts.append(p) or "part")
    assert (text, parts) == ("fy * k - part", ["2 * s / w"])


@pytest.mark.parametrize(
    ("text", "expected"), [("max(v, a)", True), ("v - max(v)", False), ("v/v[0]", False)]
)
def test_entrywise(text, expected):
    assert is_entrywise(Formula(text)) is expected

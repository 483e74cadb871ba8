import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcrel import InvalidInput, RunError
from hpcrel.models.command.template import Template, read_template
from hpcrel.models.command.text import encode

POINT = {"E": np.array([210000.5]), "su": np.array([[1.0, -2.0, 3.0]]), "seed": np.array([17])}
SHAPES = {"E": (), "su": (3,), "seed": ()}


def filled(text):
    template = Template(text, "deck")
    template.check(SHAPES)
    return template.fill(POINT)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("{{E}},{{ seed }},{{seed:4d}}", "210000.5,17,  17"),
        ("{{E:12.5e}}{{E:10.2D}}", " 2.10000e+05  2.10D+05"),
        ("{{ su[1] / 4 : .3f }} {{max(su[:2])}}", "-0.500 1.0"),
        (r"{{su:.1f|,\n}}", "1.0,\n-2.0,\n3.0"),
        ("{{su:5.1f|}}", "  1.0 -2.0  3.0"),
        (
            '{"a": {"b": {{E}}}} {{{E}}} {{{{x}} ${y}',
            '{"a": {"b": 210000.5}} {210000.5} {{x}} ${y}',
        ),
    ],
)
def test_placeholders(text, wanted):
    assert filled(text) == wanted


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_without_a_format_no_digit_is_lost(value):
    assert float(Template("{{x}}").fill({"x": np.array([value])})) == value


@given(st.text("aé }$%\\\n\t'\"|:#"))
def test_all_other_text_stays(text):
    assert filled(f"{text}{{{{seed}}}}{text}") == f"{text}17{text}"


@pytest.mark.parametrize(
    ("placeholder", "message"),
    [
        ("{{e}}", "Did you mean 'E'"),
        ("{{su}}", "is a vector"),
        ("{{su[3]}}", "out of range"),
        ("{{E:F10.3}}", "not a number format"),
        ("{{E:,.2f}}", "not a number format"),
        ("{{E}", "not closed"),
        ("{{E|,}}", "only the name of a vector"),
        ("{{E.real}}", "not allowed"),
    ],
)
def test_a_bad_placeholder_is_refused_with_its_line(placeholder, message):
    with pytest.raises(InvalidInput, match=f"'deck', line 3: .*{message}"):
        filled(f"{{{{E}}}}\n\n{placeholder}\n")


@pytest.mark.parametrize(
    ("text", "message"), [("{{E:8.3f}}", "wider than 8"), ("{{E:d}}", "whole")]
)
def test_a_number_that_does_not_fit_stops_the_run(text, message):
    with pytest.raises(RunError, match=message):
        filled(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_deck_as_editors_save_it(tmp_path, encoding, line_end):
    text = "** 20 °C\n{{seed}}\n"
    (tmp_path / "deck").write_bytes(text.replace("\n", line_end).encode(encoding))
    wanted = re.sub("{.*}", "17", text).encode("cp1252" if encoding == "cp1252" else "utf-8")
    assert encode(read_template(tmp_path / "deck").fill(POINT)) == wanted

"""Responses: each number is read as it was meant, or the call fails."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcrel import InvalidInput
from hpcrel.models.command.fields import number_in
from hpcrel.models.command.responses import Response
from hpcrel.models.command.text import CallFailed

FINITE = st.floats(-1e300, 1e300)


@pytest.fixture
def read(tmp_path):
    def read(output, **keys):
        data = output if isinstance(output, bytes) else output.encode()
        (tmp_path / "stdout.log").write_bytes(data)
        return Response(**keys).read(tmp_path)

    return read


def fortran(value, letter):
    """As ES24.16 prints it: an exponent of three digits loses its letter."""
    digits, power = f"{value:.16E}".split("E")
    return digits + (letter if len(power) == 3 else "") + power


@given(st.lists(FINITE, min_size=1, max_size=5), st.sampled_from("EDQed"))
def test_fortran_columns_are_read_exactly_even_where_they_touch(values, letter):
    words = [fortran(value, letter) for value in values]
    line = "".join(word if word[0] == "-" else f" {word}" for word in words)
    assert [number_in(line, i + 1) for i in range(len(values))] == values


@given(st.text("0123456789+-.EDe*, ", max_size=12))
def test_a_number_is_never_read_from_part_of_a_word(word):
    try:
        value = number_in(word, 1, separator=";")
    except CallFailed:
        return
    plain = re.sub(r"(?<=[\d.])([+-]\d{3})$", r"e\1", word.strip(" ,").replace("D", "e"))
    assert value == float(plain)


@pytest.mark.parametrize(
    ("output", "value"),
    [
        ("step 1\n-2.5\n\n", -2.5),
        ("g = 1.0D+03", 1000),
        (" 1.0-100\r\n", 1e-100),
        ("\ufeffg: \N{MINUS SIGN}.5\n", -0.5),
        (b"\xb0C\r7\r", 7),
        (("x" * 70_001 + "\n4\n").encode("utf-16"), 4),
    ],
    ids=range(6),
)
def test_the_last_line(read, output, value):
    assert read(output) == value


@pytest.mark.parametrize("output", ["", "1.5\ndone in 0.2", "elapsed 0.2", "1 2", "1.5\n*****"])
def test_no_other_number_stands_in_for_the_last_line(read, output):
    with pytest.raises(CallFailed):
        read(output)


@pytest.mark.parametrize(
    "word",
    [
        *("********", "-*******", "1.0E+**", "3*1.5", "NaN", "-Infinity", "1.#INF", "1E999", ""),
        *("1,5", "1,234.5", "1.234,5", "1.0E", "1.0E+", "12.5k", "1.251.25", "- 1.5", "1_000"),
        *("2026-101", "1\N{NO-BREAK SPACE}234.5", "0x10"),
    ],
)
@pytest.mark.parametrize("pick", ["last", "max"])
def test_a_bad_number_fails_the_call_and_no_earlier_one_takes_its_place(read, word, pick):
    with pytest.raises(CallFailed):
        read(f"stress = 1.0\nstress = {word}\n12 iterations\n", pattern="stress", pick=pick)


@pytest.mark.parametrize("row", ["7 ******** 3.0 4.0", "7 1.00002.0000 3.0 4.0", "7,1 2 3"])
def test_columns_that_ran_together_do_not_shift_the_count(read, row):
    with pytest.raises(CallFailed):
        read(f"table\n{row}\n", pattern="table", lines_below=1, field=3)


@pytest.mark.parametrize("output", ["stress = -1.5\n", "stress = ****\nstep 2\n", "stress = .5\n"])
def test_a_greedy_pattern_cannot_swallow_a_sign_or_stars(read, output):
    with pytest.raises(CallFailed):
        read(output, pattern=r"stress\D+")


@pytest.mark.parametrize("row", ['1,"2,345.75"', "1;0,25;3", "1\t0,25"])
def test_a_comma_in_a_number_is_not_taken_for_the_separator(read, row):
    with pytest.raises(CallFailed):
        read(row, separator=",", field=2)


LOG = "*** peak: 3.0 MPa\n u (x,y)\n\n 7 1.0E+00-2.0E+00\n*** peak=9.0, ok\n*** peak 5\nend,1,2.5\n"


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({"pattern": r"\*\*\* peak"}, 5),
        ({"pattern": "peak", "pick": "first"}, 3),
        ({"pattern": "peak", "pick": "max"}, 9),
        ({"pattern": "peak", "pick": "all"}, [3, 9, 5]),
        ({"pattern": r"u \(x,y\)", "lines_below": 1, "field": 3}, -2),
        ({"pattern": "^end", "separator": ",", "field": 2}, 2.5),
        ({"separator": ",", "field": 2}, 1),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_patterns(read, keys, value, encoding):
    assert read(LOG.replace("\n", "\r\n").encode(encoding), **keys) == value


def test_json(read):
    output = 'a log\n{"tip": {"u": [1, -4.5, 2]}, "a.b": "1D2", "ok": true, "bad": NaN}\n'
    assert read(output, json_key="tip.u[1]") == -4.5
    assert read(output, json_key="tip.u", pick="max") == 2
    assert read(output, json_key="tip.u") == [1, -4.5, 2]
    assert read(output, json_key="a.b") == 100
    for key in ("ok", "bad", "tip", "tip.v", "tip.u[3]"):
        with pytest.raises(CallFailed):
            read(output, json_key=key)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pattern": r"stress = ([\d.]+)"}, "pattern: has a group"),
        ({"pattern": "*STEP"}, "pattern: is not a regular expression"),
        ({"pattern": "a", "json_key": "b"}, "pattern: does not go with json_key"),
        ({"lines_below": 2}, "lines_below: needs a pattern"),
        ({"file": "../shared.dat"}, "file: .* not a name inside"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InvalidInput, match=message):
        Response(**keys)

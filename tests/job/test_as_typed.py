"""Job files as people type them: each works, or gets its line and a remedy."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcrel
from hpcrel.job.file import read_job

JOB = """\
seed = 1

[inputs.load]
distribution = "lognormal"
mean = 2500
cov = 0.1

[inputs."höhe"]
distribution = "normal"
mean = 3.5
std = 0.2

[model]
formula = "400*höhe**2 - load"

[method]
target_cov = 0.05
"""


def read(folder, text):
    (folder / "job.toml").write_text(text, encoding="utf-8")
    return read_job(folder / "job.toml")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *(("lognormal", name) for name in ("Lognormal", "log-normal", "Log Normal", "LOG_NORMAL")),
        ('"normal"', '"Gaussian"'),
        ("2500", "2_500.0"),
        ("2500", '"2500"'),
        ("2500", "2.5E+03"),
        ("mean = ", "\tmean\t=\t"),
        ("cov = 0.1", 'cov = 0.1\nunit = "kN"'),
        ("[method]", 'unit = "kN"\n[method]\nname = "auto"'),
    ],
)
def test_these_are_the_same_job(tmp_path, old, new):
    assert read(tmp_path, JOB.replace(old, new)).identity() == read(tmp_path, JOB).identity()


@pytest.mark.parametrize(
    ("old", "new", "line", "remedy"),
    [
        ("**", "^", 14, r"write '\*\*'"),
        ("**2", "\N{SUPERSCRIPT TWO}", 14, r"write '\*\*'"),
        (" - ", " \N{MINUS SIGN} ", 14, "write '-'"),
        ("400*", "400\N{MULTIPLICATION SIGN}", 14, r"write '\*'"),
        ("400*", "400,5*", 14, "write 1.5"),
        ('"400', '"g = 400', 14, "only what follows"),
        ('"höhe"', "höhe", 8, "in quotes"),
        ('"höhe"', '"ho\N{COMBINING DIAERESIS}he"', 8, "rename it"),
        ("inputs.load", "inputs.wind load", 3, "no spaces"),
        ('"lognormal"', "\u201clognormal\u201d", 4, "straight ones"),
        ('"lognormal"', "lognormal", 4, "straight quotes"),
        ('"lognormal"', '"lognorml"', 4, "Did you mean 'lognorm"),
        ("3.5", "3,5", 10, "decimal point"),
        ("3.5", '"3,5"', 10, "without quotes"),
        ("3.5", "\N{MINUS SIGN}3.5", 10, "plain minus"),
        ("2500", "2 500", 5, "thousands"),
        ("2500", "2500 kN", 5, "unit ="),
        ("2500", "2.5*1000", 5, "one number"),
        ("mean = 2500", "mean\N{NO-BREAK SPACE}= 2500", 5, "no-break"),
        ("mean = 2500", "mean: 2500", 5, "equals sign"),
        ("mean = 2500", "Mean = 2500", 5, "Did you mean 'mean'"),
        ("cov = 0.1", "cov = 10%", 6, "fraction"),
        ("cov = 0.1", "cov = .1", 6, "both sides"),
        ("cov = 0.1", "cov = 0.1\ncov = 0.2", 7, "once"),
        ("std = 0.2", "", 8, "required"),
        ("seed = 1", "```toml", 1, "Remove this line"),
        ("seed = 1", "// seed", 1, "starts with #"),
        ("[method]", "vectorized = True\n[method]", 16, "lower case"),
        ("[method]", 'depends_on = ["C:\\data\\mesh"]\n[method]', 16, "paths with /"),
        ("0.05", "5", 17, "less than 1"),
        ("0.05\n", '"0.05', 17, "close every quote"),
        # The stated limits.
        ("cov = 0.1", "cov = 0.1\nsize = 1_000_000_000_000", 7, "at most 10000"),
        ("400*", "1+" * 30_000, 14, "over 50000 characters"),
        ("400*", "-" * 60, 14, "nest 50 levels"),
        ("400", "(" * 300 + "1" + ")" * 300, 14, "nest 50 levels"),
        (
            'distribution = "normal"',
            'field = "normal"\nlength = 1\ncorrelation_length = 1\nsize = 1_000_000_000_000',
            12,
            "a field has at most",
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_these_get_the_line_and_the_remedy(tmp_path, old, new, line, remedy):
    with pytest.raises(hpcrel.InvalidInput, match=rf"job\.toml: line {line}: .*{remedy}"):
        read(tmp_path, JOB.replace(old, new, 1))


def test_a_flag_is_not_blamed_on_a_line(tmp_path):
    read(tmp_path, JOB)
    with pytest.raises(hpcrel.InvalidInput, match=r"job\.toml: method\.name"):
        read_job(tmp_path / "job.toml", {"name": "msl"})


@given(st.integers(0, len(JOB)), st.integers(0, 3), st.text(max_size=3))
def test_no_slip_of_the_finger_gives_a_traceback(tmp_path_factory, at, removed, typed):
    text = JOB[:at] + typed + JOB[at + removed :]
    try:
        assert read(tmp_path_factory.mktemp("job"), text).problem.inputs.dimension
    except hpcrel.InvalidInput as error:
        assert error.file.endswith("job.toml")

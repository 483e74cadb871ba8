"""Real programs as models."""

import json
import os
import sys
from pathlib import Path

import pytest

import hpcrel
from hpcrel import Command, InvalidInput, RunError
from hpcrel.job.check import check_job
from hpcrel.job.file import read_job
from tests.support import NORMAL, numbers, standard, write_job

PYTHON = [sys.executable, "-S"]
AWKWARD = ["a b", 'it\'s "so"', "$(touch hit)`touch hit`", "two\nlines", "; > hit *", "é%s\\"]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sample(model, calls=2, inputs=None, **options):
    options = {"max_calls": calls, "out": "run"} | options
    return hpcrel.run(inputs or standard("a"), model, "monte-carlo", **options)


def shell(script, **options):
    return Command(["sh", "-c", script], **options)


def kept(kind):
    return sorted(Path("run", kind).glob("*"))


def test_a_solver_gives_the_result_of_the_same_formula(tmp_path):
    Path("solver.py").write_text(
        "import json\nx = json.load(open('inputs.json'))\nprint('a log')\n"
        "print(x['limit'] - x['a'] - x['v'][1])"
    )
    inputs = {"a": NORMAL, "v": NORMAL | {"size": 2}, "limit": 1.0}
    result = sample(Command([*PYTHON, "solver.py"]), 16, inputs)
    assert numbers(result) == numbers(sample("limit - a - v[1]", 16, inputs, out=None))
    assert result.pf > 0
    assert not kept("calls") + kept("failures")


def test_every_kind_of_response_makes_a_system():
    Path("deck.in").write_text("stress = {{2*a:.16D}}\n")
    Path("post.py").write_text("def size(folder): return len((folder / 'mesh').read_text())")
    Path("mesh").write_text("abc")
    responses = {
        "stress": {"pattern": "stress"},
        "echo": {"file": "inputs.json", "json_key": "b"},
        "three": {"python": "post.py:size"},
        "one": {"python": lambda folder: 1},
    }
    limit_states = {"x": "three/3 - stress", "y": "one - echo + a/8"}
    model = Command(
        ["cat"], templates="deck.in", files=["mesh"], stdin="deck.in", responses=responses,
        g=limit_states,
    )  # fmt: skip
    same = {"x": "1 - 2*a", "y": "1 - b + a/8"}
    result = sample(model, 16, standard("a", "b"), system="series")
    assert result.pf == sample(same, 16, standard("a", "b"), system="series", out=None).pf > 0


@pytest.mark.parametrize("name", AWKWARD, ids=range(len(AWKWARD)))
def test_names_and_arguments_stay_text(tmp_path, name):
    folder = tmp_path / name
    folder.mkdir()
    (folder / f"{name}.py").write_text(
        "import shutil, sys\nassert sys.argv[1] == open(sys.argv[1] + '.in').read()[:-3]\n"
        "open(sys.argv[1], 'w').write(sys.argv[2])"
    )
    (folder / f"{name}.in").write_text(f"{name}{{{{a}}}}")
    command = [*PYTHON, f"{name}.py", name, "{{a + 2}}"]
    model = f"command = {json.dumps(command)}\ntemplates = {json.dumps([f'{name}.in'])}\n"
    model += f"scratch = {json.dumps(f'{name} scratch')}\n"
    model += f'g = "r"\nresponses.r.file = {json.dumps(name)}'
    assert check_job(read_job(write_job(folder, model)), folder / "run")["g_at_medians"] == 2
    assert not list(tmp_path.rglob("hit"))


def test_a_failure_keeps_its_folder_and_a_retry_gets_a_new_one(tmp_path):
    script = f"test -e core && exit 9; touch core; mkdir {tmp_path}/once || echo 1 && echo 'no' >&2"
    result = sample(shell(script, scratch="scratch"), retries=1)
    assert (result.calls, result.calls_failed) == (2, 1)
    (failure,) = kept("failures")
    assert {"core", "inputs.json", "stdout.log"} < {path.name for path in failure.iterdir()}
    assert (failure / "stderr.log").read_text() == "no\n"
    assert "last line" in (failure / "failure.log").read_text()
    assert not list(Path("scratch").iterdir())


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo 1; echo diverged >&2; exit 3", "exited with 3 after 'diverged'"),
        ("echo 1; kill -SEGV $$", "died .Segmentation"),
        ("echo '*******'", "overflowed"),
    ],
)
def test_the_message_gives_the_cause_and_the_folder(script, message):
    with pytest.raises(RunError, match=message) as raised:
        sample(shell(script))
    assert str(kept("failures")[0]) in str(raised.value)


def test_many_failures_keep_only_their_logs(monkeypatch):
    monkeypatch.setattr("hpcrel.models.command.folders._WHOLE_FAILURES_KEPT", 2)
    assert sample(shell("touch big; exit 1"), 4, on_error="failure").calls_failed == 4
    assert len(list(Path("run/failures").glob("*/big"))) == 2
    assert len(list(Path("run/failures").glob("*/failure.log"))) == 4


def test_keep_all_and_threads():
    sample(shell("echo $OMP_NUM_THREADS", keep="all", threads=3))
    assert [(folder / "stdout.log").read_text() for folder in kept("calls")] == ["3\n"] * 2


@pytest.mark.parametrize("program", ["no-such-solver", "./not-executable"])
def test_a_program_that_cannot_start_is_no_structural_failure(program):
    Path("not-executable").write_text("echo 1")
    with pytest.raises(RunError, match="Cannot start"):
        sample(Command([program]), on_error="failure")


@pytest.mark.parametrize("name", ["solver.py", "helper.py", "deck.in", "mesh"])
def test_a_changed_file_is_another_job(name):
    files = {"solver.py": "import helper", "helper.py": "print(1)", "deck.in": "{{a}}", "mesh": ""}
    for path, text in files.items():
        Path(path).write_text(text)
    keys = {"command": [*PYTHON, "-B", "solver.py"], "templates": ["deck.in"], "files": ["mesh"]}
    sample(Command(**keys), 1)
    assert sample(Command(**keys, timeout=500), 1).calls_reused == 1
    Path(name).write_text(files[name] + "\n#")
    with pytest.raises(InvalidInput, match=f"Changed: .*{name}"):
        sample(Command(**keys), 1)


def test_a_script_that_changes_during_the_run_stops_it():
    Path("solver.sh").write_text('echo 1; echo "#" >> "$0"\n')
    with pytest.raises(RunError, match=r"solver\.sh is not as it was"):
        sample(Command(["sh", "solver.sh"]), on_error="failure")


def test_files_left_by_a_trial_beside_the_job_are_not_the_call_s():
    Path("inputs.json").write_text('{"a": 99}')
    Path("out.json").write_text('{"a": 99}')
    response = {"r": {"file": "out.json", "json_key": "a"}}
    copy = Command(["cp", "inputs.json", "out.json"], responses=response, g="r")
    assert sample(copy, 8).pf == sample("a", 8, out=None).pf > 0


def test_check_warns_of_coarse_and_narrow_formats(tmp_path):
    words = ["sh", "-c", "echo 1", "{{a:.1f}}", "{{b:6.4f}}", "{{c:12.5e}}", "{{seed:d}}"]
    model = f"command = {json.dumps(words)}\nseed_argument = 'seed'"
    job = read_job(write_job(tmp_path, model, 'name = "monte-carlo"'))
    coarse, narrow = check_job(job, tmp_path / "run")["warnings"]
    assert coarse.startswith("{{a:.1f}} rounds")
    assert "{{b:6.4f}} is -" in narrow


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ('command = "python3 solver.py"', "model.command: list the program"),
        ("command = []", "model.command: list the program"),
        ('command = ["python3", "slover.py"]', "model.command: there is no file .*slover.py"),
        ('command = ["echo", "a\\u0000"]', r"model.command\[1\]: .* null character"),
        ('command = ["echo", "{{d}}"]', "model.command: {{d}}: unknown name"),
        ('command = ["x"]\nformula = "a"', "is named g"),
        ('formula = "a"\ntimeout = 5', "model.timeout: only a command"),
        ('command = ["x"]\ng = "a"', "model.g: uses nothing from the solver"),
        ('command = ["x"]\nresponses.r = {}', "model.g: give g"),
        ('command = ["x"]\nresponses.a = {}\ng = "a"', "model.responses: 'a' cannot"),
        ('command = ["x"]\nresponses.r.patern = "r"', "model.responses.r.patern: .*'pattern'"),
        ('command = ["x"]\ntemplates = ["job.toml"]', "model.templates: .* no placeholder"),
        ('command = ["x"]\nfiles = { "../up" = "job.toml" }', "model.files.*not a name inside"),
        ('command = ["x"]\nfiles = { "inputs.json" = "job.toml" }', "model.files: .* already"),
        ('command = ["x"]\nfiles = ["absent"]', "model.files: there is no file"),
        ('command = ["x"]\ntemplates = ["t"]\nresponses.r.file = "t"\ng = "r"', "is also in"),
        ('command = ["x"]\nstdin = "deck"', "model.stdin: name inputs.json"),
    ],
)
def test_refusals(tmp_path, model, message):
    with pytest.raises(InvalidInput, match=message):
        read_job(write_job(tmp_path, model))


def test_a_call_leaks_no_descriptor():
    sample(shell("echo 1"), out=None)
    before = os.listdir("/dev/fd")  # noqa: PTH208
    sample(shell("echo 1"), 4, out=None)
    assert len(os.listdir("/dev/fd")) <= len(before)  # noqa: PTH208

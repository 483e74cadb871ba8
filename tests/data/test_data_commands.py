import json
import subprocess
import sys

DATA = [sys.executable, "-c", "from hpcrel.cli.data import app; app()"]


def run(folder, command, code=0):
    done = subprocess.run([*DATA, *command.split()], cwd=folder, capture_output=True, text=True)
    assert done.returncode == code, done.stderr
    return done.stdout


def test_import(tmp_path):
    (tmp_path / "t.csv").write_text("u;m;gap\nm/s;kNm;m\n1,5;2;\n3;x;1\n")
    command = "import t.csv t.h5 --columns u m --json"
    refused = json.loads(run(tmp_path, command, code=2))
    assert refused["warnings"][0].startswith("t.csv: row 4, column 'm' is 'x'")
    done = json.loads(run(tmp_path, f"{command} --skip-bad-rows"))
    assert (done["rows"], done["rows_skipped"], done["units"]) == (1, 1, {"u": "m/s", "m": "kNm"})


def test_synthetic_wind(tmp_path):
    shown = run(tmp_path, "synthetic-wind w.h5 --rows 1000")
    assert "1,000 synthetic rows" in shown
    assert "0.0102" in shown

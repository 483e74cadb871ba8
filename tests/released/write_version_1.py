"""Writes version_1.tar.xz: small folders and files as the first release stored them.

Unpack commit dfc8129 into an empty folder, and run this script with that folder as PYTHONPATH.
All the problems are synthetic.
"""

import json
import re
import subprocess
import sys
import tarfile
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

import hpcrel

INPUTS = "".join(f'inputs.{n} = {{ distribution = "normal", mean = 0, std = 1 }}\n' for n in "ab")
MODEL = """import os, pathlib

LOG = pathlib.Path(__file__).with_name("calls.log")

def g(a, b):
    if len(LOG.read_text().splitlines()) == int(os.environ.get("DIE_AT", -1)):
        os._exit(9)
    with LOG.open("a") as log:
        log.write(f"{a!r} {b!r}\\n")
    return 2 - a + 0.1 * b * b
"""
SOLVER = """import json
x = json.load(open("inputs.json"))
print("stress =", x["a"] - 0.1 * x["b"] ** 2)
"""
FUNCTION = INPUTS + 'model.python = "model.py:g"\n'
PILE = """inputs.H = { distribution = "gumbel", mean = 2500, cov = 0.1 }
inputs.su = { distribution = "lognormal", mean = 60, cov = 0.2 }
model.builtin = "pile"
[model.pile]
length = 30
diameter = 5
wall = 0.05
youngs_modulus = 2.1e8
elements = 10
load = "H"
load_height = 30
su = "su"
unit_weight = 18
j = 0.25
eps50 = 0.005
max_stress = 150000
"""
DATA = (
    'data = { file = "wind.h5", inputs = ["wind_speed"], output = "moment", fails_above = 15e3 }\n'
)
# Each method's options, and a budget that leaves its run unfinished.
METHODS = {
    "auto": ("", 56),
    "mls": ("", 120),
    "meta-is": ("", 56),
    "unbiased-metamodel": ("", 72),
    "ak-mcs": ("target_cov = 0.2", 24),
    "line-sampling": ("", 120),
    "form": ("", 12),
    "monte-carlo": ("target_cov = 0.4", 100),
    "limit-state-sampling": ("train_size = 200\ntarget_cov = 0.2", 120),
}
FINISHED = {
    **{
        name: f'{FUNCTION}[method]\nname = "{name}"\n{more}\n'
        for name, (more, _) in METHODS.items()
    },
    "command": INPUTS + 'model.command = ["python3", "solver.py"]\nmodel.g = "2 - stress"\n'
    'model.responses.stress.pattern = "stress"\n',
    "system": INPUTS + 'model.formula = { A = "3 - a", B = "3 - b" }\nmodel.system = "series"\n',
    "pile": PILE,
    "seeded": FUNCTION + 'method.design = "system.run/run.h5"\n',
    "repeats": "repeats = 2\n" + FUNCTION,
    "emulator": FUNCTION + 'model.latent = ["b"]\nmethod = { name = "spce", train_size = 200 }\n',
    "data": DATA + 'method = { name = "glam", train_size = 300 }\n',
    "study": DATA + 'study = { methods = ["glam", "monte-carlo"], sizes = [200], repeats = 2 }\n',
}


def run(name, job, environment=None, **options):
    """Returns the result, and the calls that the function logged."""
    Path(f"{name}.toml").write_text(job)
    Path("calls.log").write_text("")
    call = f"import hpcrel; hpcrel.run_job('{name}.toml', out='{name}.run', **{options!r})"
    subprocess.run(["env", *(environment or ()), sys.executable, "-c", call], check=not environment)
    result = None if environment else hpcrel.load(f"{name}.run").to_dict()
    return {"result": result, "calls": Path("calls.log").read_text().splitlines()}


def write_files():
    Path("model.py").write_text(MODEL)
    Path("solver.py").write_text(SOLVER)
    wind = [sys.executable, "-m", "hpcrel", "data", "synthetic-wind", "wind.h5", "--rows", "1000"]
    subprocess.run(wind, check=True)
    runs = {name: run(name, job) for name, job in FINISHED.items()}
    for name, (_, budget) in METHODS.items():
        runs[f"{name}-unfinished"] = run(f"{name}-unfinished", FINISHED[name], max_calls=budget)
    runs["auto-killed"] = run("auto-killed", FINISHED["auto"], ["DIE_AT=45"])
    runs["repeats-unfinished"] = run("repeats-unfinished", FINISHED["repeats"], max_calls=40)

    x = np.random.default_rng(0).normal(size=(300, 2))
    emulator = hpcrel.Spce().fit(x[:, :1], 2 - x[:, 0] + 0.5 * x[:, 1])
    emulator.save("spce.h5")
    data = hpcrel.DataSet("wind.h5", ["wind_speed"], "moment")
    facts = {"cdf": emulator.cdf([[1.0], [2.0]], 0.0).tolist(), "digest": data.identity()}
    Path("expected.json").write_text(json.dumps({"runs": runs, **facts}))

    manual = Path(hpcrel.__file__).parents[1]
    Path("manual").mkdir()
    for page in [manual / "README.md", *manual.glob("docs/*.md")]:
        if blocks := re.findall(r"(?ms)^```\w+\n.*?^```\n", page.read_text()):
            Path("manual", page.name).write_text("\n".join(blocks))
    for claim in Path().rglob("attempt-*.json"):
        content = json.loads(claim.read_text()) | {"machine": "elsewhere", "host": "elsewhere"}
        claim.write_text(json.dumps(content))


def anonymous(member):
    if "__pycache__" in member.name:
        return None
    member.uid, member.gid, member.uname, member.gname, member.mtime = 0, 0, "", "", 10**9
    return member


if __name__ == "__main__":
    archive = Path(__file__).resolve().with_name("version_1.tar.xz")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_files()
        with tarfile.open(archive, "w:xz") as tar:
            tar.add(".", filter=anonymous)

"""The shell roof, solved by the real CalculiX."""

import importlib.util
import json
import math
import shutil

import numpy as np
import pytest

import hpcrel
from hpcrel.job.check import check_job
from hpcrel.job.file import read_job
from tests.support import ROOT, unavailable

ROOF = ROOT / "jobs" / "roof"


@pytest.fixture
def shell(tmp_path, monkeypatch):
    if shutil.which("ccx") is None:
        unavailable("CalculiX (ccx) is not installed")
    monkeypatch.chdir(tmp_path)
    spec = importlib.util.spec_from_file_location("shell", ROOF / "shell.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize("elements", [(4, 6), (12, 12)])
def test_the_classical_linear_benchmark(shell, elements):
    """MacNeal and Harder (1985) give 0.3024 at the middle of a free edge."""
    mesh = shell.Mesh(*elements, radius=25, length=50)
    (u,) = shell.elastic_displacements(mesh, 0.25, 4.32e8, 0.0, 90, ["*STATIC"])
    assert -u[mesh.node(mesh.along, 0, shell.MIDDLE)][2] == pytest.approx(0.3024, rel=0.01)


def test_a_prescribed_deflection_gives_the_load_that_causes_it(shell, tmp_path):
    """The job's first step, against the same roof under a prescribed load."""
    job = read_job(ROOF / "job.toml")
    assert job.problem.inputs.dimension == 93
    shutil.copytree(ROOF, "roof", ignore=shutil.ignore_patterns("*.run"))
    text = (ROOF / "job.toml").read_text()
    path = tmp_path / "roof" / "job.toml"
    path.write_text(text.replace("[model]", '[model]\nkeep = "all"\nscratch = "calls"'))
    g = check_job(read_job(path), tmp_path / "run")["g_at_medians"]
    (call,) = (tmp_path / "roof" / "calls").iterdir()
    steps = np.loadtxt((call / "stdout.log").read_text().splitlines()[:-1], usecols=(0, 2))
    assert g == pytest.approx(steps[:, 1].max() - 0.45, abs=1e-6)

    mesh, (deflection, load) = shell.Mesh(4, 6), steps[2]
    shares = mesh.load_shares()
    deck = (call / "roof.inp").read_text().partition("*NODE\n")[0].splitlines()
    deck += ["*STEP, NLGEOM", "*STATIC", "0.25, 1", "*CLOAD"]
    deck += [f"{node}, 3, {-load * mesh.area * share:.10g}" for node, share in shares.items()]
    results = shell.solve([*deck, "*NODE PRINT, NSET=ALL", "U", "*END STEP"])
    rows = np.loadtxt(results.rpartition("displacements")[2].splitlines()[1:])
    mean = -sum(shares[int(node)] * z for node, _, _, z in rows)
    assert mean == pytest.approx(deflection, rel=0.01)


def test_the_fields_have_the_stated_correlation():
    basis = json.loads((ROOF / "basis.json").read_text())
    along, across = np.array(basis["along"]), np.array(basis["across"])
    terms = np.array([np.outer(along[a], across[b]).ravel() for a, b in basis["terms"]])
    x = np.linspace(0, 15200, along.shape[1])
    y = np.linspace(0, 7600 * math.radians(80), across.shape[1])
    exact = np.kron(*(np.exp(-(((z[:, None] - z) / 3500) ** 2)) for z in (x, y)))
    error = np.abs(terms.T @ terms - exact)
    assert len(terms) == 30
    assert error.mean() < 1 - basis["variance_share"] < 0.01


def test_a_deck_as_the_template(shell, tmp_path):
    """A bar in tension, whose tip moves F L / (E A)."""
    (tmp_path / "bar.inp").write_text(
        "*NODE\n1, 0, 0, 0\n2, 1000, 0, 0\n*NSET, NSET=TIP\n2\n"
        "*ELEMENT, TYPE=T3D2, ELSET=BAR\n1, 1, 2\n*MATERIAL, NAME=STEEL\n*ELASTIC\n2e5, 0\n"
        "*SOLID SECTION, ELSET=BAR, MATERIAL=STEEL\n100\n*BOUNDARY\n1, 1, 3\n2, 2, 3\n"
        "*STEP\n*STATIC\n*CLOAD\n2, 1, {{force:.9e}}\n*NODE PRINT, NSET=TIP\nU\n*END STEP\n"
    )
    tip = {"file": "bar.dat", "pattern": "displacements", "lines_below": 1, "field": 2}
    model = hpcrel.Command(
        ["ccx", "-i", "bar"], templates=["bar.inp"], responses={"tip": tip}, g="0.02 - tip"
    )
    force = hpcrel.Variable(distribution="normal", mean=250, std=50)
    result = hpcrel.run({"force": force}, model, "form", max_design_points=1)
    assert result.beta == pytest.approx(3, abs=1e-3)

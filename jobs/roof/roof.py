"""The limit load of one imperfect roof: reads inputs.json and basis.json, and runs CalculiX."""

import json
import math
import re
import sys
from pathlib import Path

from shell import ABOVE, POISSON, Mesh, solve, structure

# Means in mm and MPa, and coefficients of variation.
FIELDS = {"thickness": (76.0, 0.05), "modulus": (200_000.0, 0.03), "yield_stress": (390.0, 0.07)}
LARGEST_DEFLECTION = 200.0
INCREMENTS = 8


def lognormal_field(name, inputs, basis):
    mean, cov = FIELDS[name]
    sigma = math.sqrt(math.log1p(cov**2))

    def at(i, j):
        terms = (basis["along"][a][i] * basis["across"][b][j] for a, b in basis["terms"])
        gaussian = sum(xi * term for xi, term in zip(inputs[name], terms, strict=True))
        return mean * math.exp(sigma * gaussian - sigma**2 / 2)

    return at


def load_path(inputs, basis):
    """Pairs of mean deflection and load.

    A prescribed load has no equilibrium past the peak. So the deflection is prescribed, averaged
    with the load's own weights: the force of that constraint is a uniform load.
    """
    mesh = Mesh(*basis["elements"])
    thickness, modulus, yield_stress = (lognormal_field(name, inputs, basis) for name in FIELDS)

    def offset(i, j):
        modes = zip(inputs["imperfection"], basis["modes"], strict=True)
        return sum(amplitude * mode[i][j] for amplitude, mode in modes)

    def material(i, j):
        elastic = ["*ELASTIC", f"{modulus(i, j):.12g}, {POISSON}"]
        return [*elastic, "*PLASTIC", f"{yield_stress(i, j):.12g}, 0"]

    supports = mesh.supports()
    shares = {node: share for node, share in mesh.load_shares().items() if node not in supports}
    control = mesh.node(2 * mesh.along, 2 * mesh.across, ABOVE) + 1
    lines = structure(mesh, thickness, offset, material)
    lines += ["*NODE", f"{control}, 0, 0, 0", "*EQUATION", f"{len(shares) + 1}"]
    lines += [*(f"{node}, 3, {share:.12g}" for node, share in shares.items()), f"{control}, 3, -1"]
    lines += ["*STEP, NLGEOM", "*STATIC", f"{1 / INCREMENTS}, 1, 1e-3, {1 / INCREMENTS}"]
    lines += ["*BOUNDARY", f"{control}, 3, 3, {-LARGEST_DEFLECTION}"]
    results = solve([*lines, "*NODE PRINT, NSET=SUPPORTS, TOTALS=ONLY", "RF", "*END STEP"])
    loaded_area = mesh.area * sum(shares.values())
    rows = re.findall(r"total force.* (\S+)\n\n.* (\S+)\n", results)
    return [(float(time) * LARGEST_DEFLECTION, float(force) / loaded_area) for time, force in rows]


def limit_load(inputs, basis):
    """The highest load on the path. It may end early, where CalculiX finds no equilibrium."""
    path, log = load_path(inputs, basis), Path("ccx.log").read_text()
    if not path or not re.search("Job finished|smaller than minimum|too many cutbacks", log):
        sys.exit("CalculiX failed; see ccx.log")
    print(*(f"{deflection:8.2f} mm {load:10.6f} MPa" for deflection, load in path), sep="\n")
    return max(load for _, load in path)


if __name__ == "__main__":
    given = (json.loads(Path(name).read_text()) for name in ("inputs.json", "basis.json"))
    print("limit load =", limit_load(*given))

"""The Scordelis-Lo roof as a CalculiX model. Units: N, mm, MPa. It needs only Python itself.

x runs along the roof, y across it and z up. Each element is the 20-node brick with reduced
integration, one through the thickness, that CalculiX makes of its shell S8R.
"""

import itertools
import math
import re
import subprocess
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

POISSON = 0.3
# An element's places on the grid of half elements, in CalculiX's order.
CORNERS = ((0, 0), (2, 0), (2, 2), (0, 2))
SIDES = ((1, 0), (2, 1), (1, 2), (0, 1))
BELOW, MIDDLE, ABOVE = -1, 0, 1


@dataclass(frozen=True)
class Mesh:
    along: int
    across: int
    radius: float = 7600.0
    length: float = 15200.0
    half_angle: float = math.radians(40)

    @property
    def width(self):
        return 2 * self.half_angle * self.radius

    @property
    def area(self):
        return self.length * self.width

    def places(self):
        grid = itertools.product(range(2 * self.along + 1), range(2 * self.across + 1))
        return [(i, j) for i, j in grid if not (i % 2 and j % 2)]

    def elements(self):
        """The place of each element's first corner."""
        return list(itertools.product(range(0, 2 * self.along, 2), range(0, 2 * self.across, 2)))

    def angle(self, j):
        return self.half_angle * (j / self.across - 1)

    def node(self, i, j, layer):
        return 3 * (i * (2 * self.across + 1) + j) + layer + 2

    def layers(self, i, j):
        return (BELOW, ABOVE) if i % 2 or j % 2 else (BELOW, MIDDLE, ABOVE)

    def supports(self):
        ends = itertools.product((0, 2 * self.along), range(2 * self.across + 1))
        return [self.node(i, j, layer) for i, j in ends for layer in self.layers(i, j)]

    def load_shares(self):
        """Each node's consistent share of a load that is uniform over the surface."""
        shares, elements = Counter(), self.elements()
        for (i, j), layer in itertools.product(elements, (BELOW, ABOVE)):
            for places, share in (CORNERS, -1 / 12), (SIDES, 1 / 3):
                for di, dj in places:
                    shares[self.node(i + di, j + dj, layer)] += share / (2 * len(elements))
        return shares


def structure(mesh, thickness, offset, material):
    """The deck up to its step.

    `thickness` and the outward `offset` are functions of a place (i, j), and `material` gives the
    cards for an element from the place of its centre.
    """
    lines = ["*NODE, NSET=ALL"]
    for i, j in mesh.places():
        x, angle = mesh.length * i / (2 * mesh.along), mesh.angle(j)
        middle, half = mesh.radius + offset(i, j), thickness(i, j) / 2
        for layer in mesh.layers(i, j):
            y, z = ((middle + layer * half) * f(angle) for f in (math.sin, math.cos))
            lines.append(f"{mesh.node(i, j, layer)}, {x:.12g}, {y:.12g}, {z:.12g}")
    order = ((CORNERS, BELOW), (CORNERS, ABOVE), (SIDES, BELOW), (SIDES, ABOVE), (CORNERS, MIDDLE))
    for n, (i, j) in enumerate(mesh.elements(), start=1):
        nodes = [str(mesh.node(i + a, j + b, layer)) for part, layer in order for a, b in part]
        lines += [f"*ELEMENT, TYPE=C3D20R, ELSET=E{n}", f"{n}, {', '.join(nodes[:10])},"]
        lines += [", ".join(nodes[10:]), f"*MATERIAL, NAME=M{n}", *material(i + 1, j + 1)]
        lines.append(f"*SOLID SECTION, ELSET=E{n}, MATERIAL=M{n}")
    lines += ["*NSET, NSET=SUPPORTS", *(f"{node}," for node in mesh.supports())]
    # The diaphragms are rigid in their own plane only. One node keeps the roof from sliding.
    centre = mesh.node(mesh.along, mesh.across // 2 * 2, BELOW)
    return [*lines, "*BOUNDARY", "SUPPORTS, 2, 3", f"{centre}, 1, 1"]


def elastic_displacements(mesh, thickness, modulus, poisson, load, procedure):
    """Solve the perfect roof under a vertical load. A table by node for each result printed."""
    cards = ["*ELASTIC", f"{modulus}, {poisson}"]
    lines = structure(mesh, lambda *_: thickness, lambda *_: 0.0, lambda *_: cards)
    lines += ["*STEP", *procedure, "*CLOAD"]
    lines += [
        f"{n}, 3, {-load * mesh.area * share:.12g}" for n, share in mesh.load_shares().items()
    ]
    results = solve([*lines, "*NODE PRINT, NSET=ALL", "U", "*END STEP"])
    row = re.compile(r"^ +(\d+) +(\S+) +(\S+) +(\S+)$", re.MULTILINE)
    tables = [row.findall(block) for block in results.split("displacements")[1:]]
    return [{int(node): list(map(float, u)) for node, *u in table} for table in tables]


def solve(lines):
    """Run CalculiX in the working folder, and return what it printed to roof.dat."""
    Path("roof.inp").write_text("\n".join(lines) + "\n")
    with Path("ccx.log").open("w") as log:
        subprocess.run(["ccx", "-i", "roof"], stdout=log, check=False)
    return Path("roof.dat").read_text()

"""Write basis.json for a mesh: the buckling modes, and the fields' Karhunen-Loeve terms.

python3 prepare.py ELEMENTS_ALONG ELEMENTS_ACROSS
"""

import contextlib
import itertools
import json
import math
import sys
import tempfile
from pathlib import Path

import numpy as np
from shell import ABOVE, POISSON, Mesh, elastic_displacements

CORRELATION_LENGTH = 3500.0
TERMS = 30
MODES = 3
FINE_ELEMENTS = 16


def buckling_modes(mesh):
    """Outward displacements by place, with a largest of 1. They come from a fine mesh."""
    a, b = (math.ceil(FINE_ELEMENTS / count) for count in (mesh.along, mesh.across))
    fine = Mesh(a * mesh.along, b * mesh.across)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shapes = elastic_displacements(fine, 76, 2e5, POISSON, 0.1, ["*BUCKLE", "5, 1e-4"])
    modes = []
    for shape in shapes[1 : MODES + 1]:  # the first table is the state before buckling
        outward = np.zeros((2 * fine.along + 1, 2 * fine.across + 1))
        for i, j in fine.places():
            _, y, z = shape[fine.node(i, j, ABOVE)]
            outward[i, j] = y * math.sin(fine.angle(j)) + z * math.cos(fine.angle(j))
        sign = np.sign(outward[fine.along // 2, fine.across // 2])
        modes.append(sign * outward[::a, ::b] / np.abs(outward).max())
    return modes


def terms_on_a_line(length, places):
    """Nystrom's method. The variances, and each term times its standard deviation at the places."""

    def correlation(x, y):
        return np.exp(-(((x[:, None] - y) / CORRELATION_LENGTH) ** 2))

    nodes, weights = np.polynomial.legendre.leggauss(60)
    nodes, roots = length * (nodes + 1) / 2, np.sqrt(weights / 2)
    variances, vectors = np.linalg.eigh(roots[:, None] * correlation(nodes, nodes) * roots)
    variances, vectors = variances[:-11:-1], vectors[:, :-11:-1]
    vectors = vectors * np.sign(vectors[0])
    terms = correlation(np.linspace(0, length, places), nodes) * roots @ vectors
    return variances, (terms / np.sqrt(variances)).T


def basis(mesh):
    """The correlation is a product, so each term is one along the roof times one across it."""
    x_variances, along = terms_on_a_line(mesh.length, 2 * mesh.along + 1)
    y_variances, across = terms_on_a_line(mesh.width, 2 * mesh.across + 1)
    variances = np.outer(x_variances, y_variances)
    pairs = sorted(itertools.product(range(10), repeat=2), key=lambda p: -variances[p])[:TERMS]
    return {
        "format_version": 1,
        "elements": [mesh.along, mesh.across],
        "variance_share": round(sum(variances[pair] for pair in pairs), 5),
        "terms": pairs,
        "along": along.round(6).tolist(),
        "across": across.round(6).tolist(),
        "modes": np.round(buckling_modes(mesh), 5).tolist(),
    }


if __name__ == "__main__":
    if len(sys.argv) != 3 or not all(word.isdecimal() and int(word) > 1 for word in sys.argv[1:]):
        sys.exit(__doc__)
    entries = basis(Mesh(int(sys.argv[1]), int(sys.argv[2]))).items()
    lines = ",\n".join(f'"{key}": {json.dumps(value)}' for key, value in entries)
    Path("basis.json").write_text(f"{{\n{lines}\n}}\n")

"""The monopile on finer meshes, and formulas that take the worst of fifty years."""

import hpcrel
from verification.cases import tables_of
from verification.structures.structure import Structure, gumbel, lognormal, normal


def _monopile(elements: int, exact_pf: float) -> Structure:
    inputs, model = (tables_of("monopile")[key] for key in ("inputs", "model"))
    return Structure(
        f"the monopile with {elements} elements",
        inputs | {"su": inputs["su"] | {"size": elements}},
        hpcrel.Pile(**model["pile"] | {"elements": elements}),
        exact_pf,
    )


STRUCTURES = {
    "monopile_40": _monopile(40, tables_of("monopile")["exact_pf"]),
    # These two are from line sampling, to a CoV of 0.7%: see references.py.
    "monopile_160": _monopile(160, 1.775e-10),
    "monopile_640": _monopile(640, 1.771e-10),
    "corroding_tie": Structure(
        "fifty yearly loads on a corroding tie",
        {
            "A": lognormal(300, 0.05),
            "E": lognormal(210000, 0.04),
            "F": gumbel(30000, 0.15, size=50),
            "rate": lognormal(0.5, 0.4),
            "year": list(range(1, 51)),
        },
        "min(2.5*E*(A - rate*year)/2000 - F)/30000",
        2.38e-4,  # by conditional Monte Carlo
        checks_in_formula=50,
    ),
    "largest_of_50": Structure(
        "the largest of fifty loads",
        {"R": {"distribution": "lognormal", "mean": 8, "std": 0.8}, "S": normal(3, 0.6, size=50)},
        "R - max(S)",
        5.55e-7,  # by quadrature
        checks_in_formula=50,
    ),
}

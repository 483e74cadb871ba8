"""The pile against OpenSeesPy, on the same random monopiles.

Ours is the whole of `Pile.evaluate`. OpenSees is its `analyze` call alone, without building the
model or reading the results.
"""

import time

import numpy as np

from benchmarks.common import Row, best_times
from hpcrel.models.pile import Pile

LENGTH, DIAMETER, WALL, MODULUS, ELEMENTS, HEIGHT = 30.0, 5.0, 0.05, 2.1e8, 40, 30.0
UNIT_WEIGHT, J, EPS50, YIELD_STRESS = 18.0, 0.25, 0.005, 235_000.0
INERTIA = np.pi * (DIAMETER / 2) ** 3 * WALL
SPACING = LENGTH / ELEMENTS
MID_DEPTHS = (np.arange(ELEMENTS) + 0.5) * SPACING
# The last point makes OpenSees, which extrapolates, flat beyond 8 y50.
Y_OVER_Y50 = np.array([0.1, 0.3, 1, 3, 8, 1000])
P_OVER_PU = np.array([0.23, 0.33, 0.5, 0.72, 1, 1])
PILES, OPENSEES_PILES, ROUNDS = 10_000, 100, 7
REQUIRED_AGREEMENT = 1e-8

MONOPILE = Pile(
    length=LENGTH,
    diameter=DIAMETER,
    wall=WALL,
    section="thin-wall",
    youngs_modulus=MODULUS,
    elements=ELEMENTS,
    load="H",
    load_height=HEIGHT,
    su="su",
    unit_weight=UNIT_WEIGHT,
    j=J,
    eps50=EPS50,
    max_stress=YIELD_STRESS,
)


def random_monopiles(count):
    """The inputs of jobs/monopile.toml."""
    rng = np.random.default_rng(1)
    factor = np.linalg.cholesky(np.exp(-np.abs(MID_DEPTHS[:, None] - MID_DEPTHS)))
    sigma = np.sqrt(np.log(1 + 0.4**2))
    field = rng.standard_normal((count, ELEMENTS)) @ factor.T
    scale = 250 * np.sqrt(6) / np.pi
    return {
        "H": rng.gumbel(2500 - np.euler_gamma * scale, scale, count),
        "su": (50 + 3 * MID_DEPTHS) * np.exp(sigma * field - sigma**2 / 2),
    }


def build_in_opensees(ops, load, su):
    shallow = (3 * su + UNIT_WEIGHT * MID_DEPTHS) * DIAMETER + J * su * MID_DEPTHS
    ultimate = np.convolve(np.minimum(shallow, 9 * su * DIAMETER) * SPACING, [0.5, 0.5])
    y = np.concatenate([-Y_OVER_Y50[::-1], [0], Y_OVER_Y50]) * 2.5 * EPS50 * DIAMETER
    p = np.concatenate([-P_OVER_PU[::-1], [0], P_OVER_PU])

    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.geomTransf("Linear", 1)
    for i, force in enumerate(ultimate):
        node, ground = i + 1, i + 1001
        ops.node(node, 0.0, -i * SPACING)
        ops.node(ground, 0.0, -i * SPACING)
        ops.fix(node, 0, 1, 0)  # no axial unknowns, so that both solve the same equations
        ops.fix(ground, 1, 1, 1)
        ops.uniaxialMaterial("ElasticMultiLinear", node, "-strain", *y, "-stress", *(force * p))
        ops.element("zeroLength", ground, ground, node, "-mat", node, "-dir", 1)
        if i:
            area = np.pi * DIAMETER * WALL
            ops.element("elasticBeamColumn", i, i, node, area, MODULUS, INERTIA, 1)
    ops.timeSeries("Linear", 1)
    ops.pattern("Plain", 1, 1)
    ops.load(1, load, 0.0, -load * HEIGHT)
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-10, 50)
    ops.algorithm("Newton")
    ops.integrator("LoadControl", 1.0)
    ops.analysis("Static")


def solve_in_opensees(ops, load, su):
    """The seconds that the solve took, the head deflection and g."""
    build_in_opensees(ops, load, su)
    start = time.process_time()
    status = ops.analyze(1)
    seconds = time.process_time() - start
    if status != 0:
        raise RuntimeError(f"OpenSees did not converge at H = {load:g} kN.")
    moment = max(abs(ops.eleForce(element, 3)) for element in range(1, ELEMENTS + 1))
    return seconds, ops.nodeDisp(1, 1), 1 - moment * DIAMETER / 2 / INERTIA / YIELD_STRESS


def first(values, count):
    return {name: x[:count] for name, x in values.items()}


def rows():
    try:
        import openseespy.opensees as ops
    except RuntimeError as error:
        raise ImportError("OpenSeesPy needs libblas3 and liblapack3 on Debian") from error

    values = random_monopiles(PILES)
    subset, few = first(values, OPENSEES_PILES), first(values, 8)
    g = MONOPILE.evaluate(values)  # also compiles
    ours = theirs = np.inf
    for _ in range(ROUNDS):
        solved = [solve_in_opensees(ops, *pile) for pile in zip(*subset.values(), strict=True)]
        seconds, their_deflection, their_g = np.transpose(solved)
        theirs = min(theirs, seconds.mean())
        ours = min(ours, best_times(lambda: MONOPILE.evaluate(values))[0] / PILES)

    deflection = MONOPILE.response(subset).deflection[:, 0]
    difference = np.abs([g[: len(solved)] / their_g - 1, deflection / their_deflection - 1]).max()
    (small_call,) = best_times(lambda: MONOPILE.evaluate(few), rounds=200)
    yield Row(
        f"One pile in a batch of {PILES:,}",
        f"OpenSeesPy {ops.version()}, solve alone",
        ours,
        theirs,
        200,
        accurate=bool(difference <= REQUIRED_AGREEMENT and np.isfinite(g).all()),
        note=f"they agree to {difference:.0e}; a call with 8 piles takes {small_call * 1e6:.0f} us",
    )

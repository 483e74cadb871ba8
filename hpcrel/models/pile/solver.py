"""Newton's method with an energy line search, for many piles side by side.

Each innermost loop runs over lanes, one pile in each, and compiles to vector instructions. Lanes
share no numbers and use only correctly rounded operations, so a pile's bits never depend on its
neighbours.

The unknowns of a node are its deflection y and its slope h dy/dz, with h the element length.
Forces are multiplied by h^3 / EI, which gives each element the flexibility [[1/3, 1/2], [1/2, 1]].
The force that the beam puts on each spring is updated with them, not recovered from differences of
deflections, which would cancel on a fine mesh.

The kernels share one file because numba's cache does not notice a change in another.
"""

from typing import Any

import numpy as np

from hpcrel._arrays import Bools, Floats, Ints
from hpcrel._compiled import compiled

LANES = 32
MAX_ITERATIONS = 500
_MAX_HALVINGS = 100
_TOLERANCE = 1e-10  # of unbalanced force, relative to the forces on the springs
_ROUNDING = 1e-16
_LEAST_SLOPE = 1e-14  # of a p-y curve; keeps the matrix regular when all springs yield
_SUFFICIENT_DECREASE = 0.1

# Records give the compiler fixed offsets, which it needs to prove that fields do not overlap. A
# loop that writes many fields of both a node and the pile is left scalar, so those are kept short.
Records = Any


def _record(*groups: str) -> np.dtype[np.void]:
    return np.dtype([(name, float, LANES) for group in groups for name in group.split()])


_NODE = _record(
    "ultimate per_y50 unit_energy soil_force stiffness",  # the spring
    "y slope bending beam_force y_step slope_step force_step",
    "k00 k01 k11 det f0 f1 scale",  # the pile below, condensed on to the node
)
_PILE = _record(
    "active load moment shear",
    "ratio tangent intercept constant",  # one node's place on the curve
    "fraction energy trial_energy descent work work_rate excess",
    "peak_y peak_slope peak_bending",
)
_inner = compiled(no_cpython_wrapper=True, no_cfunc_wrapper=True)


def _aligned(count: int, record: np.dtype[np.void]) -> Records:
    """Records that start on a cache line, so that no vector straddles two."""
    memory = np.empty(count * record.itemsize + 64, np.uint8)
    return np.ndarray(count, record, memory, -memory.ctypes.data % 64)


@_inner
def _condense(nodes: Records, lanes: int) -> None:
    """Block-tridiagonal elimination from the toe up, in a form that subtracts no large numbers.

    Each node gets the stiffness K and the force f of its own spring and all below it. The element
    above, of flexibility F, passes on K G and G' f, where G is the inverse of I + F K.
    """
    toe = nodes[len(nodes) - 1]
    for n in range(lanes):
        toe.k00[n], toe.f0[n] = toe.stiffness[n], toe.beam_force[n] - toe.soil_force[n]
        toe.k01[n] = toe.k11[n] = toe.det[n] = toe.f1[n] = 0.0
    for i in range(len(nodes) - 1, 0, -1):
        above, node = nodes[i - 1], nodes[i]
        for n in range(lanes):
            k00, k01, k11, det = node.k00[n], node.k01[n], node.k11[n], node.det[n]
            f0, f1, spring = node.f0[n], node.f1[n], above.stiffness[n]
            node.scale[n] = scale = 1 / (1 + k00 * (1 / 3) + k01 + k11 + det * (1 / 12))
            shear = scale * ((1 + k01 / 2 + k11) * f0 - (k00 / 2 + k01) * f1)
            couple = (1 + k00 * (1 / 3) + k01 / 2) * f1 - (k01 * (1 / 3) + k11 / 2) * f0
            above.k00[n] = scale * (k00 + det) + spring
            above.k01[n] = scale * (k00 + k01 + det / 2)
            above.k11[n] = turning = scale * (k00 + 2 * k01 + k11 + det * (1 / 3))
            above.det[n] = scale * det + spring * turning
            above.f0[n] = shear + (above.beam_force[n] - above.soil_force[n])
            above.f1[n] = shear + scale * couple


@_inner
def _substitute(nodes: Records, pile: Records, lanes: int) -> None:
    """The Newton step from the head down, and the sums along it that the line search needs."""
    head = nodes[0]
    for n in range(lanes):
        f0, f1 = head.f0[n] + pile.load[n], head.f1[n] - pile.moment[n]
        head.y_step[n] = (head.k11[n] * f0 - head.k01[n] * f1) / head.det[n]
        head.slope_step[n] = (head.k00[n] * f1 - head.k01[n] * f0) / head.det[n]
    for n in range(lanes):
        pile.load[n] = pile.moment[n] = 0.0  # from the first step on, the beam carries them
        pile.descent[n] = pile.work[n] = pile.work_rate[n] = 0.0
    for i in range(1, len(nodes)):
        above, node = nodes[i - 1], nodes[i]
        for n in range(lanes):
            k00, k01, k11, f0, f1 = node.k00[n], node.k01[n], node.k11[n], node.f0[n], node.f1[n]
            # Where the node would go without springs; G then holds it back.
            y = node.scale[n] * (above.y_step[n] + above.slope_step[n] + f0 * (1 / 3) + f1 / 2)
            slope = node.scale[n] * (above.slope_step[n] + f0 / 2 + f1)
            node.y_step[n] = (1 + k01 / 2 + k11) * y - (k01 * (1 / 3) + k11 / 2) * slope
            node.slope_step[n] = (1 + k00 * (1 / 3) + k01 / 2) * slope - (k00 / 2 + k01) * y
    for i in range(len(nodes)):
        node = nodes[i]
        for n in range(lanes):
            unbalanced = node.beam_force[n] - node.soil_force[n]
            node.force_step[n] = node.stiffness[n] * node.y_step[n] - unbalanced
        for n in range(lanes):
            step, force = node.y_step[n], node.beam_force[n]
            pile.descent[n] += (force - node.soil_force[n]) * step
            pile.work[n] += force * step
            pile.work_rate[n] += node.force_step[n] * step


@_inner
def _try_table(nodes: Records, pile: Records, lanes: int, segments: Floats) -> None:
    """The springs' forces, stiffnesses and energy after the present fraction of the step."""
    for i in range(len(nodes)):
        node, first_slope = nodes[i], segments[0, 1]
        for n in range(lanes):
            pile.ratio[n] = (node.y[n] + pile.fraction[n] * node.y_step[n]) * node.per_y50[n]
            pile.tangent[n], pile.intercept[n], pile.constant[n] = first_slope, 0.0, 0.0
        for row in range(1, len(segments)):
            start, slope = segments[row, 0], segments[row, 1]
            intercept, constant = segments[row, 2], segments[row, 3]
            reached = 0
            for n in range(lanes):
                beyond = abs(pile.ratio[n]) > start
                pile.tangent[n] = slope if beyond else pile.tangent[n]
                pile.intercept[n] = intercept if beyond else pile.intercept[n]
                pile.constant[n] = constant if beyond else pile.constant[n]
                reached += beyond
            if not reached:
                break
        for n in range(lanes):
            x, ultimate, per_y50 = abs(pile.ratio[n]), node.ultimate[n], node.per_y50[n]
            tangent = pile.tangent[n]
            p = pile.intercept[n] + tangent * x
            area = pile.constant[n] + (pile.intercept[n] + p) * x / 2
            node.soil_force[n] = ultimate * (p if pile.ratio[n] > 0 else -p)
            node.stiffness[n] = ultimate * per_y50 * (tangent if tangent > 0 else _LEAST_SLOPE)
            pile.trial_energy[n] += node.unit_energy[n] * area


@_inner
def _try_matlock(nodes: Records, pile: Records, lanes: int) -> None:
    """The same for p / pu = (y / y50)^(1/3) / 2, which is flat from y = 8 y50."""
    for i in range(len(nodes)):
        node = nodes[i]
        for n in range(lanes):
            ultimate, per_y50 = node.ultimate[n], node.per_y50[n]
            y = node.y[n] + pile.fraction[n] * node.y_step[n]
            x = abs(y) * per_y50
            # Halley's method from x^(21/64), as a library's vector and scalar roots can differ.
            cube, root = min(max(x, 1e-60), 8.0), 1.0
            for _ in range(3):
                root = np.sqrt(np.sqrt(root * cube))
            for _ in range(4):
                root *= (root * root * root + 2 * cube) / (2 * root * root * root + cube)
            area = 0.375 * root * x if x < 8 else x - 2
            root = root if y > 0 else -root
            # The tangent overshoots near y = 0. The chord to the beam's force does not.
            aim = 2 * (node.beam_force[n] + pile.fraction[n] * node.force_step[n]) / ultimate
            chord = 0.5 / (root * root + root * aim + aim * aim)
            node.soil_force[n] = ultimate * root / 2
            node.stiffness[n] = ultimate * per_y50 * (chord if x < 8 else _LEAST_SLOPE)
            pile.trial_energy[n] += node.unit_energy[n] * area


@_inner
def _search_line(nodes: Records, pile: Records, lanes: int, segments: Floats, first: bool) -> None:
    """Halve each pile's step until its energy falls enough. The first step is taken whole."""
    for n in range(lanes):
        pile.fraction[n] = pile.active[n]
    for halvings in range(_MAX_HALVINGS + 1):
        for n in range(lanes):
            pile.trial_energy[n] = 0.0
        if len(segments):
            _try_table(nodes, pile, lanes, segments)
        else:
            _try_matlock(nodes, pile, lanes)
        if first or halvings == _MAX_HALVINGS:
            return
        accepted = True
        for n in range(lanes):
            fraction = pile.fraction[n]
            released = fraction * (pile.work[n] + fraction * pile.work_rate[n] / 2)
            fall = pile.energy[n] + released - pile.trial_energy[n]
            noise = 100 * _ROUNDING * len(nodes) * pile.energy[n]
            if fall + noise < _SUFFICIENT_DECREASE * fraction * pile.descent[n]:
                pile.fraction[n], accepted = fraction / 2, False
        if accepted:
            return


@_inner
def _advance(nodes: Records, pile: Records, lanes: int) -> bool:
    """Take the step, and say whether any pile is still out of balance."""
    for n in range(lanes):
        pile.energy[n], pile.excess[n] = pile.trial_energy[n], 0.0
    for i in range(len(nodes)):
        node = nodes[i]
        for n in range(lanes):
            fraction = pile.fraction[n]
            node.y[n] += fraction * node.y_step[n]
            node.slope[n] += fraction * node.slope_step[n]
            node.beam_force[n] = force = node.beam_force[n] + fraction * node.force_step[n]
            allowed = _TOLERANCE * abs(force) + _ROUNDING * node.ultimate[n]
            pile.excess[n] += abs(force - node.soil_force[n]) - allowed
    unfinished = False
    for n in range(lanes):
        pile.active[n] = 1.0 if pile.excess[n] > 0 else 0.0
        unfinished |= pile.excess[n] > 0
    return unfinished


@_inner
def _find_peaks(nodes: Records, pile: Records, lanes: int) -> None:
    """The moments, by statics, and the largest size of each response."""
    for n in range(lanes):
        pile.peak_y[n] = pile.peak_slope[n] = pile.peak_bending[n] = 0.0
    for i in range(1, len(nodes)):
        above, node = nodes[i - 1], nodes[i]
        for n in range(lanes):
            pile.shear[n] -= above.beam_force[n]
            node.bending[n] = above.bending[n] + pile.shear[n]
    for i in range(len(nodes)):
        node = nodes[i]
        for n in range(lanes):
            pile.peak_y[n] = max(pile.peak_y[n], abs(node.y[n]))
            pile.peak_slope[n] = max(pile.peak_slope[n], abs(node.slope[n]))
            pile.peak_bending[n] = max(pile.peak_bending[n], abs(node.bending[n]))


@compiled()
def _solve_in_lanes(
    nodes: Records,
    piles: Records,
    chosen: Ints,
    beams: Floats,
    ultimate: Floats,
    per_y50: Floats,
    segments: Floats,
    iterations: int,
    results: Floats,
) -> None:
    pile = piles[0]
    first_slope = segments[0, 1] if len(segments) else 0.5
    for start in range(0, len(chosen), LANES):
        lanes = min(LANES, len(chosen) - start)
        for n in range(lanes):
            row = chosen[start + n]
            h, rigidity = beams[0, row], beams[1, row]
            scale = h * h * h / rigidity
            pile.load[n] = pile.shear[n] = scale * beams[2, row]
            pile.moment[n] = nodes[0].bending[n] = scale * beams[3, row] / h
            pile.active[n] = 1.0
            for i in range(len(nodes)):
                nodes[i].ultimate[n] = scale * ultimate[row, i]
                nodes[i].per_y50[n] = per_y50[row, i]
        for i in range(len(nodes)):
            node = nodes[i]
            for n in range(lanes):
                node.y[n] = node.slope[n] = node.beam_force[n] = node.soil_force[n] = 0.0
                node.unit_energy[n] = node.ultimate[n] / node.per_y50[n]
                node.stiffness[n] = first_slope * node.ultimate[n] * node.per_y50[n]

        for iteration in range(iterations):
            _condense(nodes, lanes)
            _substitute(nodes, pile, lanes)
            _search_line(nodes, pile, lanes, segments, iteration == 0)
            if not _advance(nodes, pile, lanes):
                break

        _find_peaks(nodes, pile, lanes)
        for n in range(lanes):
            if not pile.excess[n] <= 0:
                continue
            row = chosen[start + n]
            h, rigidity = beams[0, row], beams[1, row]
            y, slope, bending = pile.peak_y[n], pile.peak_slope[n], pile.peak_bending[n]
            for i in range(results.shape[2]):
                if results.shape[2] > 1:
                    y, slope, bending = nodes[i].y[n], -nodes[i].slope[n], nodes[i].bending[n]
                results[0, row, i] = y
                results[1, row, i] = slope / h
                results[2, row, i] = bending * rigidity / (h * h)


def solve(
    beams: Floats,
    ultimate: Floats,
    per_y50: Floats,
    segments: Floats,
    *,
    stands: Bools,
    profiles: bool,
) -> Floats:
    """Deflection, rotation and moment: profiles, as (3, piles, nodes), or peaks, as (3, piles, 1).

    The rows of `beams` are the element length, EI, and the load and moment at the head. No
    `segments` means Matlock's curve. A pile that does not stand or does not converge gives NaN.
    """
    piles, nodes = ultimate.shape
    results = np.full((3, piles, nodes if profiles else 1), np.nan)
    work = _aligned(nodes, _NODE), _aligned(1, _PILE)
    chosen = stands.nonzero()[0]
    _solve_in_lanes(*work, chosen, beams, ultimate, per_y50, segments, MAX_ITERATIONS, results)
    return results

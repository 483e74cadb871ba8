"""The soil's nodal springs, and the load that they can carry."""

import numpy as np

from hpcrel._arrays import Floats
from hpcrel._compiled import compiled


@compiled()
def nodal_springs(
    elements: int,
    spacing: Floats,
    diameter: Floats,
    su: Floats,
    unit_weight: Floats,
    j: Floats,
    eps50: Floats,
) -> tuple[Floats, Floats]:
    """The ultimate force and 1 / y50 of each pile's nodes, by Matlock's rules for soft clay.

    A soil array has one row or one for each pile, and one column or one for each element.
    """
    piles = len(spacing)
    ultimate, per_y50 = np.empty((piles, elements + 1)), np.empty((piles, elements + 1))
    for pile in range(piles):
        h, d = spacing[pile], diameter[pile]
        su_row, weight_row = min(pile, len(su) - 1), min(pile, len(unit_weight) - 1)
        j_row, eps50_row = min(pile, len(j) - 1), min(pile, len(eps50) - 1)
        overburden = force_above = y50_above = 0.0
        for i in range(elements):
            strength = su[su_row, min(i, su.shape[1] - 1)]
            weight = h * unit_weight[weight_row, min(i, unit_weight.shape[1] - 1)]
            wedge = j[j_row, min(i, j.shape[1] - 1)] * strength * (i + 0.5) * h
            shallow = (3 * strength + overburden + weight / 2) * d + wedge
            force = min(shallow, 9 * strength * d) * h / 2
            y50 = 2.5 * eps50[eps50_row, min(i, eps50.shape[1] - 1)] * d
            ultimate[pile, i] = force_above + force
            if i == 0 or y50 == y50_above:
                per_y50[pile, i] = 1 / y50
            else:
                # One spring stands for two unlike halves, with their strength and first slope.
                per_y50[pile, i] = (force_above / y50_above + force / y50) / (force_above + force)
            overburden, force_above, y50_above = overburden + weight, force, y50
        ultimate[pile, elements], per_y50[pile, elements] = force_above, 1 / y50_above
    return ultimate, per_y50


@compiled()
def utilisation(ultimate: Floats, spacing: Floats, load: Floats, moment: Floats) -> Floats:
    """The load over the collapse load, at which the pile turns as a rigid body about a node."""
    piles, nodes = ultimate.shape
    worst = np.empty(piles)
    for pile in range(piles):
        # Lever arms count in elements; the pivot starts at the head and moves down.
        total = resisting = 0.0
        for i in range(nodes):
            total += ultimate[pile, i]
            resisting += ultimate[pile, i] * i
        above = largest = 0.0
        head_moment = moment[pile] / spacing[pile]
        for pivot in range(nodes):
            largest = max(largest, abs(head_moment + load[pile] * pivot) / resisting)
            above += ultimate[pile, pivot]
            resisting += 2 * above - total
        worst[pile] = largest if total < np.inf else np.nan
    return worst

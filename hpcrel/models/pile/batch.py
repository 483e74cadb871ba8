"""Piles with every quantity filled in: from sampled values to springs and responses."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.models.pile import solver, springs
from hpcrel.models.pile.curves import SOFT_CLAY, segments
from hpcrel.models.pile.layers import element_shares
from hpcrel.models.pile.quantities import SOIL, columns, is_physical
from hpcrel.models.pile.table import PileTable

MAX_COLLAPSE_FACTOR = 1e6  # keeps g finite at zero load
_NODES_AT_ONCE = 40_000  # bounds the memory, and keeps the springs in cache


def batches(pile: PileTable, values: Mapping[str, Floats], count: int) -> Iterator["Batch"]:
    step = _NODES_AT_ONCE // pile.elements
    for start in range(0, max(count, 1), step):
        part = {name: x[start : start + step] for name, x in values.items()}
        yield Batch(pile, part, min(step, count - start))


class Batch:
    """The pile at `size` points. Its methods expect floating-point warnings to be off."""

    def __init__(self, pile: PileTable, values: Mapping[str, Floats], size: int) -> None:
        self._pile, self._values, self._size = pile, values, size
        self._spacing = self._scalar("length") / pile.elements
        self._load = self._scalar("load")
        self._moment = self._load * self._scalar("load_height") + self._scalar("moment")

        diameter, wall = self._scalar("diameter"), self._scalar("wall")
        self._radius = radius = diameter / 2
        if pile.section == "thin-wall":
            self._inertia = np.pi * radius * radius * radius * wall
        else:
            middle = radius - wall / 2
            self._inertia = np.pi * middle * wall * (middle * middle + wall * wall / 4)

        self._physical = wall <= radius
        for _, key, name in pile.named_inputs():
            if not (physical := is_physical(key, values[name])).all():
                self._physical &= physical.reshape(size, -1).all(axis=1)

        self._ultimate, self._per_y50 = springs.nodal_springs(
            pile.elements, self._spacing, diameter, *self._soil()
        )
        self._collapse_factor = self._factor_on(self._load, self._moment)

    def responses(self, peaks_of: Sequence[str] | None) -> dict[str, Floats]:
        """At each node; or, with `peaks_of`, only the largest absolute values of those."""
        found = {"collapse_factor": np.minimum(self._collapse_factor, MAX_COLLAPSE_FACTOR)}
        if peaks_of is None or peaks_of:
            deflection, rotation, moment = self._solve(profiles=peaks_of is None)
            stress = moment * self._radius[:, None] / self._inertia[:, None]
            along = {"deflection": deflection, "rotation": rotation}
            along |= {"moment": moment, "stress": stress}
            found |= along if peaks_of is None else {name: along[name][:, 0] for name in peaks_of}
        return found

    def response(self) -> tuple[Floats, ...]:
        """The fields of a `PileResponse`, in order."""
        depth = self._spacing[:, None] * np.arange(self._pile.elements + 1)
        # An unloaded pile has a collapse load too: that of a load at its load height.
        unloaded = (self._load == 0) & (self._moment == 0)
        load = np.where(unloaded, 1.0, self._load)
        moment = np.where(unloaded, self._scalar("load_height"), self._moment)
        collapse_load = load * self._factor_on(load, moment)
        return depth, *self._solve(profiles=True), collapse_load, self._collapse_factor

    def _scalar(self, key: str) -> Floats:
        given, result = getattr(self._pile, key), np.empty(self._size)
        result[:] = self._values[given] if isinstance(given, str) else given
        return result

    def _soil(self) -> list[Floats]:
        pile, values = self._pile, self._values
        if pile.layers is None:
            return [columns(getattr(pile, key), values) for key in SOIL]
        shares = element_shares(pile.layers, values, self._spacing[:, None], pile.elements)
        soil = []
        for key in SOIL:
            common = getattr(pile, key)
            given = [layer.quantities().get(key, common) for layer in pile.layers]
            if len(set(given)) == 1:
                soil.append(columns(given[0], values))
            else:
                parts = [share * columns(x, values) for share, x in zip(shares, given, strict=True)]
                soil.append(sum(parts[1:], parts[0]))
        return soil

    def _factor_on(self, load: Floats, moment: Floats) -> Floats:
        utilisation = springs.utilisation(self._ultimate, self._spacing, load, moment)
        return np.where(self._physical, 1 / utilisation, np.nan)

    def _solve(self, *, profiles: bool) -> Floats:
        curve = self._pile.curve
        table = None if curve == "matlock" else SOFT_CLAY if isinstance(curve, str) else curve
        rigidity = self._scalar("youngs_modulus") * self._inertia
        return solver.solve(
            np.array([self._spacing, rigidity, self._load, self._moment]),
            self._ultimate,
            self._per_y50,
            np.empty((0, 4)) if table is None else segments(table),
            stands=self._collapse_factor > 1,
            profiles=profiles,
        )

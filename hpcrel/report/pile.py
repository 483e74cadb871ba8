"""The built-in pile at the inputs' medians and at the failure point."""

import json
from collections.abc import Iterator, Mapping

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.models.pile import Pile
from hpcrel.models.pile.quantities import columns
from hpcrel.report import drawing
from hpcrel.report.drawing import BLUE, RED, Chart
from hpcrel.report.stored import StoredRun

_LABELS = ("shear strength su [kPa]", "deflection [mm]", "bending moment [MNm]")


def profiles(run: StoredRun) -> Iterator[Chart]:
    table = {
        key.removeprefix("pile."): json.loads(value)
        for key, value in run.job["model"].items()
        if key.startswith("pile.")
    }
    if not table or (inputs := run.inputs) is None:
        return
    pile = Pile(**table)
    points = [("at the medians", BLUE, inputs.to_physical(np.zeros(inputs.dimension)))]
    if run.failure_point is not None:
        points.append(("at the failure point", RED, run.failure_point))
    caption = f"The pile, solved again {' and '.join(label for label, _, _ in points)}."
    figure = drawing.new_figure(*((label, "depth [m]") for label in _LABELS), sharey=True)
    soil, bending, moments = figure.axes
    for label, colour, x in points:
        values = inputs.split(x)
        response = pile.response(values)
        depth = response.depth[0]
        strengths, edges = _soil(pile, values, depth)
        soil.plot(np.repeat(strengths, 2), np.repeat(edges, 2)[1:-1], color=colour, label=label)
        bending.plot(1e3 * response.deflection[0], depth, color=colour)
        moments.plot(1e-3 * response.moment[0], depth, color=colour)
        if np.isnan(response.deflection).any():
            caption += f" The soil gives way {label}, so there is no equilibrium to draw."
    soil.set(xlim=(0, None), ylim=(depth[-1], 0))
    for axes in figure.axes:
        axes.label_outer()
    drawing.legend(figure)
    yield Chart("pile", "The pile", caption, figure)


def _soil(pile: Pile, values: Mapping[str, Floats], depth: Floats) -> tuple[Floats, Floats]:
    """Strengths, and the depths between which each holds."""
    if pile.su is not None:
        return np.broadcast_to(columns(pile.su, values)[0], pile.elements), depth
    thicknesses, strengths = np.transpose(
        [[columns(q, values).item() for q in (x.thickness, x.su)] for x in pile.layers or ()]
    )
    return strengths, np.array([0, *np.cumsum(thicknesses[:-1]), np.inf]).clip(max=depth[-1])

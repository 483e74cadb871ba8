"""The start that both line methods share: a direction, and a close look along a few lines."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hpcrel._arrays import Floats
from hpcrel._errors import InvalidInput, suggest
from hpcrel._spec import Number, Whole
from hpcrel.inputs import Inputs
from hpcrel.methods import base
from hpcrel.numerics.direction import find_direction, given_direction
from hpcrel.numerics.line_search import SCANNING_STRIDE, reliability_index
from hpcrel.numerics.lines import (
    SearchedLines,
    draw_origins,
    negligible,
    search_lines,
)
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

TOLERANCE = 0.005
"""The share of a line's probability that its search may leave in doubt."""
_SCOUTS = 8
# The line through the origin can hold far more probability than the average line.
_AXIS_MARGIN = 1e-3
_FOUND_BY = ("gradient", "design-point")
_POOR_DIRECTION_FACTOR = 4
_SEVERAL_REGIONS = (
    "Some lines cross the limit state more than once. Line methods can under-weigh failure that "
    "lies beside their direction, so confirm this result with a method of another kind."
)


class LineOptions(base.SamplingOptions):
    direction: str | list[Number] | dict[str, Number] = "design-point"
    min_lines: Annotated[Whole, Field(ge=8)] = 48

    def check(self, inputs: Inputs) -> None:
        if not isinstance(self.direction, str):
            given_direction(self.direction, inputs)
        elif self.direction not in _FOUND_BY:
            remedy = f"{suggest(self.direction, _FOUND_BY)} Or give numbers, as in {{load = 1}}."
            raise InvalidInput(f"'{self.direction}' is not known. {remedy}", "direction")

    @property
    def tolerance(self) -> float:
        return min(TOLERANCE, self.target_cov / 4)


@dataclass
class Survey:
    """What is known of the lines so far, which warm-starts the next ones."""

    direction: Floats
    direction_from: str
    pf: float = 0.0
    start: float = SCANNING_STRIDE / 2  # off the origin, where the model has been called
    slope: float = math.nan
    stride: float = math.inf
    several_crossings: bool = False

    @property
    def beta(self) -> float:
        return reliability_index(self.pf) if self.pf else 4.0

    def learn(self, found: SearchedLines, weights: Floats) -> None:
        self.start, self.slope = found.typical_crossing(weights) or (self.start, self.slope)
        self.several_crossings |= found.has_several_crossings
        if found.has_islands:
            self.stride = SCANNING_STRIDE

    def doubts(self, lines: int, options: LineOptions) -> tuple[str, ...]:
        """Signs of more than one failure region call for more lines before any error bar holds."""
        suspect = self.several_crossings or self.direction_from in ("random", "sampled failures")
        fewest = options.min_lines * (_POOR_DIRECTION_FACTOR if suspect else 1)
        return (f"Only {lines} of the {fewest} lines needed to judge the error.",) * (
            lines < fewest
        )

    def warnings(self) -> tuple[str, ...]:
        return (_SEVERAL_REGIONS,) if self.several_crossings else ()

    def details(self) -> dict[str, Any]:
        return {"direction": self.direction, "direction_from": self.direction_from}


def survey_lines(
    evaluator: Evaluator, options: LineOptions, random: Randomness
) -> tuple[Survey, list[SearchedLines]]:
    """Scan the line through the origin, then a few random ones, from end to end."""
    evaluator.stage = "finding the direction"
    if isinstance(options.direction, str):
        exact = options.direction == "design-point"
        survey = Survey(
            *find_direction(evaluator, random.under("direction"), to_design_point=exact)
        )
    else:
        survey = Survey(given_direction(options.direction, evaluator.inputs), "given")

    def scan(u: Floats, weights: Floats, floor: float, tolerance: float) -> SearchedLines:
        starts: list[tuple[float, ...]] = [(survey.start,)] * len(u)
        # The only line of a single variable gets all the attention.
        stride = SCANNING_STRIDE / (3 if evaluator.dimension == 1 else 1)
        found = search_lines(
            evaluator, survey.direction, u, weights, starts,
            floor=floor, tolerance=tolerance, stride=stride,
        )  # fmt: skip
        survey.learn(found, weights)
        survey.pf = float(np.average(found.probabilities, weights=weights)) or survey.pf
        return found

    evaluator.stage = "scanning lines"
    origin = np.zeros((1, evaluator.dimension))
    if evaluator.dimension == 1:
        return survey, [scan(origin, np.ones(1), 0.0, options.tolerance / 5)]
    axis = scan(origin, np.ones(1), 0.0, 10 * TOLERANCE)
    count = options.whole_batches(_SCOUTS)
    origins = draw_origins(random.generator("scouts"), range(count), survey.direction, survey.beta)
    floor = negligible(survey.pf, _AXIS_MARGIN * TOLERANCE)
    return survey, [axis, scan(origins.u, origins.weights, floor, 10 * TOLERANCE)]

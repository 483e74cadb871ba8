"""Line sampling on a surrogate, thousands of lines at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from hpcrel._arrays import Bools, Floats, Ints
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness
from hpcrel.sampling.lines import Origins, draw_origins

Predict = Callable[[Floats], Floats]

BLOCK = 1024
MAX_BLOCKS = 4096
_GRID_POINTS = 9
_REFINEMENTS = 3


@dataclass(frozen=True)
class SolvedLines:
    weights: Floats
    is_wide: Bools
    probabilities: Floats
    nearest_root: Floats
    """NaN on a line that does not cross."""
    lowest: Floats
    """Where the surrogate has a minimum inside the line; NaN if it has none."""


def solve_lines(predict: Predict, origins: Origins, direction: Floats, reach: float) -> SolvedLines:
    """Every crossing that a grid shows, refined by regula falsi.

    The result need not be exact: the correction measures it against the true model.
    """
    grid = np.linspace(-reach, reach, _GRID_POINTS)
    g = np.column_stack([predict(origins.u + t * direction) for t in grid])
    fails = g <= 0
    line, cell = np.nonzero(fails[:, 1:] != fails[:, :-1])
    roots = _refine(
        predict,
        origins.u[line],
        direction,
        grid[cell],
        grid[cell + 1],
        g[line, cell],
        g[line, cell + 1],
    )
    # Counted from the middle outwards, so that small probabilities keep their digits.
    outer_cell = np.where(grid[cell] >= 0, cell + 1, cell)
    change = np.where(fails[line, outer_cell], 1.0, -1.0) * ndtr(-np.abs(roots))
    probabilities = fails[:, _GRID_POINTS // 2] + np.bincount(line, change, len(g))
    nearest = np.full(len(g), np.nan)
    far_first = np.argsort(-np.abs(roots))
    nearest[line[far_first]] = roots[far_first]
    inner = g[:, 1:-1].min(axis=1) < np.minimum(g[:, 0], g[:, -1])
    lowest = np.where(inner, grid[g.argmin(axis=1)], np.nan)
    return SolvedLines(origins.weights, origins.is_wide, probabilities.clip(0, 1), nearest, lowest)


def _refine(
    predict: Predict, u: Floats, direction: Floats, a: Floats, b: Floats, g_a: Floats, g_b: Floats
) -> Floats:
    for _ in range(_REFINEMENTS if len(u) else 0):
        t = a + (b - a) * g_a / (g_a - g_b)
        g = predict(u + t[:, None] * direction)
        like_a = (g <= 0) == (g_a <= 0)
        a, g_a = np.where(like_a, t, a), np.where(like_a, g, g_a)
        b, g_b = np.where(like_a, b, t), np.where(like_a, g_b, g)
    return a + (b - a) * g_a / (g_a - g_b)


@dataclass(frozen=True)
class LineSource:
    """An endless, keyed sequence of blocks of lines."""

    random: Randomness
    direction: Floats
    beta: float
    reach: float

    def origins(self, block: int) -> Origins:
        return draw_origins(self.random.generator(block), range(BLOCK), self.direction, self.beta)

    def solve(self, predict: Predict, block: int) -> SolvedLines:
        return solve_lines(predict, self.origins(block), self.direction, self.reach)


class SurrogateLines:
    """The blocks solved so far. Workers solve more as they are asked for."""

    def __init__(self, evaluator: Evaluator, source: LineSource, predict: Predict) -> None:
        self._evaluator, self._source = evaluator, source
        self._solve = partial(source.solve, predict)
        self._blocks: list[SolvedLines] = []

    def take(self, blocks: range) -> SolvedLines:
        missing = range(len(self._blocks), blocks.stop)
        self._blocks += self._evaluator.map(self._solve, missing)
        columns = zip(*(vars(self._blocks[block]).values() for block in blocks), strict=True)
        return SolvedLines(*(np.concatenate(column) for column in columns))

    def origins(self, numbers: Ints) -> Floats:
        u = np.empty((len(numbers), len(self._source.direction)))
        for block in np.unique(numbers // BLOCK):
            inside = numbers // BLOCK == block
            u[inside] = self._source.origins(block).u[numbers[inside] % BLOCK]
        return u

"""Which check decides, through the gates of the limit states and the system."""

from collections.abc import Sequence

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.models.checks import Gate


def decide(node: Gate | int, stacks: Sequence[Floats]) -> Floats:
    """A check's stack is (layers, points, entries). Its first layer chooses, and all go along."""
    return _chosen(node, stacks)[:, :, 0]


def _chosen(node: Gate | int, stacks: Sequence[Floats]) -> Floats:
    if not isinstance(node, Gate):
        return stacks[node]
    sign, (best, *others) = 1 if node.on_any else -1, [_chosen(t, stacks) for t in node.terms]
    for other in others:
        best = np.where(sign * other[0] < sign * best[0], other, best)
    return best if others else least_entry(best, sign)


def least_entry(stack: Floats, sign: int = 1) -> Floats:
    return np.take_along_axis(stack, np.argmin(sign * stack[0], axis=1)[None, :, None], axis=2)

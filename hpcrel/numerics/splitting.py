"""Nested levels of g, and the Markov chains that carry samples from one level down to the next."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcrel._arrays import Floats, Ints
from hpcrel.numerics.chains import correlated_step
from hpcrel.numerics.line_search import SMALLEST_PROBABILITY
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

_BEST_ACCEPTANCE = 0.44
_FIRST_STEP = 0.6


class Level(NamedTuple):
    threshold: float
    chain_length: int
    step: float
    """The standard deviation of the chains' proposals, at most 1."""


@dataclass(frozen=True)
class Samples:
    u: Floats
    g: Floats
    root: Ints
    """The independent sample from which each one descends."""

    def below(self, threshold: float) -> "Samples":
        inside = np.flatnonzero(self.g <= threshold)
        return Samples(self.u.take(inside, axis=0), self.g[inside], self.root[inside])


def choose_levels(
    evaluator: Evaluator, random: Randomness, count: int, probability: float
) -> tuple[list[Level], float | None]:
    """One pass of adaptive subset simulation (Au and Beck 2001): its levels, and its estimate.

    The estimate is None if g was still falling, and not yet zero, at a probability of no interest.
    """
    samples = _roots(evaluator, random.generator("roots"), count)
    levels: list[Level] = []
    reached, step = 1.0, _FIRST_STEP
    while (threshold := _next_threshold(samples.g, probability)) > 0:
        seeds = samples.below(threshold)
        reached *= len(seeds.g) / len(samples.g)
        if reached < SMALLEST_PROBABILITY:
            return levels, None
        rng = random.generator("chains", len(levels))
        trial = Level(threshold, max(2, round(count / len(seeds.g))), step)
        length = round(len(samples.g) / len(seeds.g))
        samples, step = _grow_chains(evaluator, rng, seeds, trial, tune=True)
        levels.append(Level(threshold, length, step))
    return levels, reached * float(np.mean(samples.g <= 0))


class Leaves(NamedTuple):
    """The samples that seed no chain. Their weights, summed below a threshold, estimate its pf."""

    g: Floats
    weights: Floats
    root: Ints


def descend(
    evaluator: Evaluator, random: Randomness, count: int, levels: list[Level]
) -> tuple[Samples, Leaves]:
    """The failures among the descendants of `count` independent samples."""
    samples = _roots(evaluator, random.generator("roots"), count)
    leaves, weight = [], 1.0
    for number, level in enumerate([*levels, None]):
        stay = samples.g > level.threshold if level else np.ones(len(samples.g), bool)
        leaves.append((samples.g[stay], np.full(stay.sum(), weight), samples.root[stay]))
        if level is None or stay.all():
            break
        rng, weight = random.generator("chains", number), weight / level.chain_length
        samples, _ = _grow_chains(evaluator, rng, samples.below(level.threshold), level)
    return samples.below(0.0), Leaves(*map(np.concatenate, zip(*leaves, strict=True)))


def _roots(evaluator: Evaluator, rng: np.random.Generator, count: int) -> Samples:
    u = rng.standard_normal((count, evaluator.dimension))
    return Samples(u, evaluator.points(u), np.arange(count))


def _next_threshold(g: Floats, probability: float) -> float:
    """The quantile of g, or zero if that fails or g is too flat to lead anywhere."""
    ordered = np.sort(g)
    quantile = float(ordered[max(1, round(probability * len(g))) - 1])
    if quantile > 0 and quantile == ordered[-1]:
        # A plateau: only what lies below it is progress.
        quantile = float(ordered[ordered < quantile].max(initial=0.0))
    return max(quantile, 0.0)


def _grow_chains(
    evaluator: Evaluator, rng: np.random.Generator, seeds: Samples, level: Level, tune: bool = False
) -> tuple[Samples, float]:
    """Conditional sampling (Papaioannou et al. 2015), all chains side by side; and the last step.

    The proposal leaves the standard normal law unchanged, so only g can reject it.
    """
    u, g, step = [seeds.u], [seeds.g], level.step
    for number in range(1, level.chain_length):
        proposed = correlated_step(u[-1], rng, step)
        g_proposed = evaluator.points(proposed)
        accepted = g_proposed <= level.threshold
        u.append(np.where(accepted[:, None], proposed, u[-1]))
        g.append(np.where(accepted, g_proposed, g[-1]))
        if tune:
            surplus = float(accepted.mean()) - _BEST_ACCEPTANCE
            step = min(1.0, step * math.exp(2 * surplus / math.sqrt(number)))
    return Samples(np.vstack(u), np.concatenate(g), np.tile(seeds.root, len(g))), step

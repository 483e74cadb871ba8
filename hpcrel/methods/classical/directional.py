"""Directional simulation (Bjerager 1988): the mean probability of failure along random rays."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.learning import exploring
from hpcrel.methods import base
from hpcrel.methods.base import NO_FAILURE, Estimate, sampled_estimate
from hpcrel.numerics.averages import Average, mean
from hpcrel.numerics.line_search import SCANNING_STRIDE, LineOutcome
from hpcrel.numerics.lines import negligible
from hpcrel.numerics.rays import Island, RaySearch
from hpcrel.numerics.shifted_normals import effective_count
from hpcrel.numerics.weighted_samples import of_rays
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

Options = base.SamplingOptions

_TOLERANCE = 0.005
_FEWEST_EFFECTIVE = 100
_RAYS_WITHOUT_FAILURE = 2000
_ISLANDS = (
    "Some rays cross a stretch of failure shorter than the steps of their scan. Others may have "
    "stepped over one, so pf may be too low; confirm it with a method of another kind."
)
_OVERLOOKED = "The scans step over thin stretches of failure, so pf is too low. Use another method."


def estimates(evaluator: Evaluator, options: Options, random: Randomness) -> Iterator[Estimate]:
    evaluator.stage = "searching rays"
    d = evaluator.dimension
    g_origin = float(evaluator.points(np.zeros((1, d)))[0])
    if d == 1:
        yield _both_rays(evaluator, g_origin)
        return
    p, unresolved = np.empty(0), 0.0
    islands: list[Island] = []
    rays, found = np.empty((0, d)), list[LineOutcome]()
    for number, size in enumerate(options.round_sizes()):
        rng = random.generator("rays", number)
        directions = exploring.directions(rng, size, d)
        floor = negligible(float(p.mean()) if number else 0.0, _TOLERANCE)
        searches = [
            RaySearch.scanning(
                d, g_origin, floor=floor, tolerance=_TOLERANCE, stride=SCANNING_STRIDE, offset=shift
            )
            for shift in rng.random(size).tolist()
        ]
        outcomes = _search(evaluator, directions, searches)
        rays, found = np.vstack([rays, directions]), found + outcomes
        p = np.append(p, [outcome.probability for outcome in outcomes])
        unresolved += sum(outcome.unresolved for outcome in outcomes)
        for search, outcome in zip(searches, outcomes, strict=True):
            islands += search.islands(outcome)

        total, effective = float(p.sum()), effective_count(p)
        details = {"rays": len(p), "effective_rays": effective}
        if not total:
            yield Estimate(doubts=(NO_FAILURE,), details=details)
            if len(p) >= _RAYS_WITHOUT_FAILURE:
                return
            continue
        in_islands, overlooked = np.reshape(islands, (-1, 2)).T / total
        # Rays that all agree do not show that the next one would.
        one_more_ray = Average(1.0, 1 / len(p))
        yield sampled_estimate(
            mean(p).times(Average(1.0, unresolved / total / 2), one_more_ray),
            doubts=_doubts(effective, overlooked),
            warnings=(_ISLANDS,) * bool(in_islands.sum() > _TOLERANCE),
            details=details,
            samples=partial(of_rays, rays, found),
        )


def _search(
    evaluator: Evaluator, directions: Floats, searches: list[RaySearch]
) -> list[LineOutcome]:
    rays = evaluator.lines(np.zeros_like(directions), directions, searches)
    return [search.outcome(ray.t, ray.g) for search, ray in zip(searches, rays, strict=True)]


def _both_rays(evaluator: Evaluator, g_origin: float) -> Estimate:
    """With one variable, two rays are the whole space and nothing is sampled."""
    search = RaySearch.scanning(
        1, g_origin, floor=0.0, tolerance=_TOLERANCE / 10, stride=SCANNING_STRIDE / 4, offset=0.0
    )
    outcomes = _search(evaluator, np.array([[1.0], [-1.0]]), [search, search])
    total = sum(outcome.probability for outcome in outcomes)
    details = {"rays": 2}
    if not total:
        return Estimate(doubts=(NO_FAILURE,), details=details)
    unresolved = sum(outcome.unresolved for outcome in outcomes)
    return sampled_estimate(Average(total / 2, unresolved / total / 2), details=details)


def _doubts(effective: float, overlooked: Floats) -> tuple[str, ...]:
    """`overlooked` is each island's term, as a share of the estimate."""
    few = (
        f"The estimate rests on about {effective:.0f} rays, too few to judge its error. "
        "With many variables, few rays point at failure: try the method 'subset'."
    )
    is_biased = bool(overlooked.sum() > max(2 * _TOLERANCE, 3 * np.linalg.norm(overlooked)))
    return (few,) * (effective < _FEWEST_EFFECTIVE) + (_OVERLOOKED,) * is_biased

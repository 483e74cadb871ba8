"""Where one more run would do most for the variance of Pf: a c-optimal design (Elfving 1952)."""

import numpy as np

from hpcrel._arrays import Floats, Ints
from hpcrel.surrogates.emulators.model import Model, blocks

_QUADRATURE_ORDER = 6
_SHORTLIST = 2000
_SLICE = 64


def gains(model: Model, candidates: Floats, gradient: Floats) -> Floats:
    """`gradient` is that of log Pf in the coefficients, so gains are in squared relative error."""
    found = np.empty(len(candidates))
    for block in blocks(len(candidates)):
        found[block] = _Planner(model, candidates[block], gradient).gains()
    return found


def choose(model: Model, candidates: Floats, gradient: Floats, count: int) -> Ints:
    """Greedy picks, each counting on the information of those before it.

    A pick looks at one slice of the shortlist, as in stochastic greedy search (Mirzasoleiman et
    al. 2015). That is nearly as good as looking at all of it, and far quicker.
    """
    chosen = np.empty(count, dtype=np.int64)
    if not count:
        return chosen
    size = min(max(_SHORTLIST, 2 * count), len(candidates))
    # The best alone would crowd in one spot, so the list thins out down the whole ranking.
    ranked = np.argsort(-gains(model, candidates, gradient), kind="stable")
    skipped = np.linspace(0, 1, size) ** 3 * (len(candidates) - size)
    places = ranked[np.arange(size) + skipped.astype(int)]
    planner, slices = _Planner(model, candidates[places], gradient), max(size // _SLICE, 1)
    left = [np.arange(first, size, slices) for first in range(slices)]
    for pick in range(count):
        offered = left[pick % slices]
        best = offered[np.argmax(planner.gains(offered))]
        left[pick % slices] = offered[offered != best]
        planner.expect(best)
        chosen[pick] = places[best]
    return chosen


class _Planner:
    """The linearised fit, with a square root of its covariance that shrinks as runs are planned."""

    def __init__(self, model: Model, candidates: Floats, gradient: Floats) -> None:
        variances, axes = np.linalg.eigh(model.covariance)
        self._root, self._gradient = axes * np.sqrt(np.maximum(variances, 0.0)), gradient
        design = model.design(candidates)
        factors = _information_roots(model, model.limited(design.parameters(model.coefficients)))
        # A run's information is the product of its slice of this array with itself.
        self._runs = np.ascontiguousarray(factors[:, :, design.owners] * design.columns()[:, None])

    def gains(self, places: Ints | slice = slice(None)) -> Floats:
        """By Woodbury's identity."""
        runs = self._runs[places]
        runs = (runs.reshape(-1, len(self._root)) @ self._root).reshape(runs.shape)
        pulls = runs @ (self._gradient @ self._root)
        overlaps = runs @ runs.transpose(0, 2, 1) + np.eye(pulls.shape[1])
        gains: Floats = np.sum(pulls * np.linalg.solve(overlaps, pulls[..., None])[..., 0], axis=1)
        return gains

    def expect(self, place: int) -> None:
        """Shrink the covariance along the axes that this run informs."""
        _, sizes, axes = np.linalg.svd(self._runs[place] @ self._root, full_matrices=False)
        self._root -= self._root @ axes.T @ ((1 - 1 / np.sqrt(1 + sizes**2))[:, None] * axes)


def _information_roots(model: Model, parameters: Floats) -> Floats:
    """For each row, R such that R'R is Fisher's information on its parameters."""
    law = model.law
    information = np.zeros((len(parameters), law.size, law.size))
    for normals, weight in zip(*law.family.quadrature(_QUADRATURE_ORDER), strict=True):
        scores = law.evaluate(parameters, law.response(parameters, normals))[1]
        scores[~np.isfinite(scores).all(axis=1)] = 0.0
        information += weight * scores[:, :, None] * scores[:, None, :]
    diagonal = np.arange(law.size)
    information[:, diagonal, diagonal] *= 1 + 1e-9
    information[:, diagonal, diagonal] += 1e-100
    return np.asarray(np.linalg.cholesky(information), dtype=float).transpose(0, 2, 1)

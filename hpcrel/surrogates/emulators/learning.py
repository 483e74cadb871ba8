"""Where one more run would do most for the variance of Pf: a c-optimal design (Elfving 1952)."""

import numpy as np

from hpcrel._arrays import Floats, Ints
from hpcrel.surrogates.emulators.model import Model, blocks

_QUADRATURE_ORDER = 6
_SHORTLIST = 2000


def gains(model: Model, candidates: Floats, gradient: Floats) -> Floats:
    """`gradient` is that of log Pf in the coefficients, so gains are in squared relative error."""
    found = np.empty(len(candidates))
    for block in blocks(len(candidates)):
        found[block] = _Planner(model, candidates[block], gradient).gains()
    return found


def choose(model: Model, candidates: Floats, gradient: Floats, count: int) -> Ints:
    places, size = np.arange(len(candidates)), max(_SHORTLIST, 2 * count)
    if not count:
        return places[:0]
    if len(places) > size:
        # The best alone would crowd in one spot, so the list thins out down the whole ranking.
        ranked = np.argsort(-gains(model, candidates, gradient), kind="stable")
        skipped = np.linspace(0, 1, size) ** 3 * (len(places) - size)
        places = ranked[np.arange(size) + skipped.astype(int)]
    return places[_Planner(model, candidates[places], gradient).choose(count)]


class _Planner:
    """The linearised fit, in coordinates in which the coefficients' covariance is the identity."""

    def __init__(self, model: Model, candidates: Floats, gradient: Floats) -> None:
        variances, axes = np.linalg.eigh(model.covariance)
        root = axes * np.sqrt(np.maximum(variances, 0.0))
        design = model.design(candidates)
        factors = _information_roots(model, model.limited(design.parameters(model.coefficients)))
        self._target = gradient @ root
        # A run's information is the product of its slice of this array with itself.
        runs = factors[:, :, design.owners] * design.columns()[:, None] @ root
        self._runs = np.ascontiguousarray(runs)

    def gains(self) -> Floats:
        """By Woodbury's identity."""
        pulls = self._runs @ self._target
        overlaps = self._runs @ self._runs.transpose(0, 2, 1) + np.eye(pulls.shape[1])
        gains: Floats = np.sum(pulls * np.linalg.solve(overlaps, pulls[..., None])[..., 0], axis=1)
        return gains

    def choose(self, count: int) -> Ints:
        """Greedy picks, each counting on the information of those before it."""
        chosen: list[int] = []
        for _ in range(count):
            gains = self.gains()
            gains[chosen] = -np.inf
            chosen.append(int(np.argmax(gains)))
            self._expect(self._runs[chosen[-1]])
        return np.array(chosen, dtype=np.int64)

    def _expect(self, run: Floats) -> None:
        """Shrink the coordinates that the run informs, so the covariance is the identity again."""
        _, sizes, axes = np.linalg.svd(run, full_matrices=False)
        shrinkage = (1 - 1 / np.sqrt(1 + sizes**2))[:, None] * axes
        self._target -= self._target @ axes.T @ shrinkage
        flat = self._runs.reshape(-1, len(self._target))
        flat -= flat @ axes.T @ shrinkage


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

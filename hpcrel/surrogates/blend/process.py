"""The fitted process, and the choice of its settings."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, lapack

from hpcrel._arrays import Floats
from hpcrel.surrogates.blend import terms
from hpcrel.surrogates.blend.posterior import Fit, Posterior, centre_and_spread
from hpcrel.surrogates.blend.scale import tilt_for
from hpcrel.surrogates.blend.terms import PRIORS, SCALE, Geometry
from hpcrel.surrogates.kernels import KERNELS, Sites
from hpcrel.surrogates.threads import for_each_block, one_thread

_KERNELS = tuple(KERNELS)
# The kernel is chosen afresh whenever the design has grown by this factor.
_GROWTH = 1.4
_GRADIENT_POINTS = 128
_DIFFERENCE_STEP = 0.02
_BLOCK_ROWS = 256


@dataclass(frozen=True)
class Data:
    u: Floats
    g: Floats
    to_physical: Callable[[Floats], Floats]
    radius: float
    """Points further out than this matter little."""


@dataclass(frozen=True)
class Settings:
    kernel: str
    chosen_at: int
    bend: float
    parameters: Floats
    geometry: Geometry

    def packed(self) -> Floats:
        header = [_KERNELS.index(self.kernel), self.chosen_at, self.bend]
        geometry = np.column_stack([self.geometry.relevance, self.geometry.axes])
        return np.concatenate([header, self.parameters, geometry.ravel()])

    @classmethod
    def unpacked(cls, numbers: Floats) -> "Settings":
        (kernel, chosen_at, bend), parameters, rest = np.split(numbers, [3, 3 + SCALE.stop])
        table = rest.reshape(-1, 1 + terms.AXES)
        geometry = Geometry(table[:, 0], table[:, 1:])
        return cls(_KERNELS[int(kernel)], int(chosen_at), float(bend), parameters, geometry)


def tune(data: Data, previous: Settings | None) -> Settings:
    """The best settings. `previous` were those for part of the data."""
    features = terms.Features(data.u, data.to_physical)
    fresh = np.array(PRIORS.mean)
    settings = previous or Settings("matern52", 0, 0.0, fresh, Geometry.unknown(data.u.shape[1]))
    warm = settings.parameters.copy()
    warm[SCALE.start] = tilt_for(settings.bend, data.g)
    with one_thread():
        posterior = Posterior(data.u, data.g, features, settings.geometry, data.radius)
        kernel, best = settings.kernel, posterior.climb(warm, settings.kernel)
        if len(data.g) >= _GROWTH * settings.chosen_at:
            settings = replace(settings, chosen_at=len(data.g))
            starts = {name: fresh if name == kernel else best.parameters for name in _KERNELS}
            for name, start in starts.items():
                if (rival := posterior.climb(start, name)).cost < best.cost:
                    kernel, best = name, rival
        settings = replace(settings, kernel=kernel, parameters=best.parameters)

        near = np.argsort(np.abs(data.g), kind="stable")[: max(12, 3 * len(data.g) // 4)]
        near = near[:: -(-len(near) // _GRADIENT_POINTS)]
        process = Process(data, settings, (posterior, best))
        geometry = Geometry.of(process.slopes(data.u[near])[1])
        turned = Posterior(data.u, data.g, features, geometry, data.radius)
        if (rival := turned.climb(best.parameters, kernel)).cost < best.cost:
            settings = replace(settings, parameters=rival.parameters, geometry=geometry)
    return replace(settings, bend=posterior.responses.scale(settings.parameters[SCALE]).bend)


class Process:
    """Predictions are of `scale(g)`, which has the sign of g."""

    def __init__(
        self, data: Data, settings: Settings, known: tuple[Posterior, Fit] | None = None
    ) -> None:
        self._u, self._geometry, self._kernel = data.u, settings.geometry, settings.kernel
        self._features = terms.Features(data.u, data.to_physical)
        self._weights = np.exp(settings.parameters)
        with one_thread():
            if known is None:
                posterior = Posterior(data.u, data.g, self._features, self._geometry, data.radius)
                known = posterior, posterior.at(settings.parameters, settings.kernel)
            posterior, fit = known
            self.scale = posterior.responses.scale(settings.parameters[SCALE])
            self._centre, self._spread = centre_and_spread(self.scale(data.g))
            self._whitener = lapack.dtrtri(fit.cholesky, lower=1)[0]
            self._a = self._whitener.T @ fit.whitened
            shares = self._features.shares(self._geometry)
            self._feature_variances = self._weights[terms.FEATURES] @ shares
            self._weighted_table = (self._features(data.u) * self._feature_variances).T
            stretched = self._stretched(data.u)
            self._sites = Sites(stretched, np.ones(stretched.shape[1]), self._kernel)
        precision = np.einsum("ij,ij->j", self._whitener, self._whitener)
        self.left_out = self._a / np.sqrt(precision)
        """Each point's error when left out, in standard deviations."""
        gaps = np.partition(fit.distances, min(2, len(data.g) - 1), axis=1)[:, :3].max(axis=1)
        self._gaps = gaps + 1e-12

    def mean(self, u: Floats) -> Floats:
        return self._predict(u, with_std=False)[0]

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        """The standard deviation is widened where nearby points were hard to predict."""
        return self._predict(u, with_std=True)

    def slopes(self, u: Floats) -> tuple[Floats, Floats]:
        """The mean and its gradient."""
        steps = _DIFFERENCE_STEP * np.eye(u.shape[1] + 1, u.shape[1], -1)
        means = self.mean((u[:, None] + steps).reshape(-1, u.shape[1])).reshape(len(u), -1)
        return means[:, 0], (means[:, 1:] - means[:, :1]) / _DIFFERENCE_STEP

    def _stretched(self, u: Floats) -> Floats:
        return self._geometry.stretched(u, self._weights[terms.RATES])

    def _predict(self, u: Floats, with_std: bool) -> tuple[Floats, Floats]:
        (product,), (stationary,) = self._weights[terms.PRODUCTS], self._weights[terms.STATIONARY]
        mean, variance = np.empty(len(u)), np.zeros(len(u))
        surprises = np.column_stack([self.left_out**2, np.ones(len(self._u))])
        with one_thread():
            table, stretched = self._features(u), self._stretched(u)

        def fill(rows: slice) -> None:
            covariances = self._sites.squared_distances(stretched[rows])
            if with_std:
                nearness = np.square(1 / (covariances + self._gaps))
                sums = np.square(nearness, out=nearness) @ surprises
            KERNELS[self._kernel].to_correlation(covariances.reshape(-1))
            covariances *= stationary
            covariances += table[rows] @ self._weighted_table
            covariances += terms.products(u[rows] * np.sqrt(product), self._u)
            mean[rows] = covariances @ self._a
            if with_std:
                known = blas.dtrmm(1.0, self._whitener, covariances.T, lower=1, overwrite_b=1)
                prior = table[rows] ** 2 @ self._feature_variances + stationary
                prior += product * np.mean(u[rows] ** 2, axis=1) ** 2
                left = np.maximum(prior - np.einsum("ij,ij->j", known, known), 1e-11 * prior)
                noise = self._weights[terms.NOISES.start]
                variance[rows] = (left + noise) * (0.3 + sums[:, 0] / sums[:, 1])

        for_each_block(fill, len(u), _BLOCK_ROWS)
        return self._centre + self._spread * mean, self._spread * np.sqrt(variance)

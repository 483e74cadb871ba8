"""The most probable parameters, by scoring with the average information (Gilmour et al. 1995)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist

from hpcrel._arrays import Floats
from hpcrel.surrogates.blend import terms
from hpcrel.surrogates.blend.scale import Scale
from hpcrel.surrogates.blend.terms import NOISES, PRIORS, RATES, SCALE, STATIONARY, Geometry
from hpcrel.surrogates.kernels import KERNELS

_JITTER = 1e-11
_FEWEST_VALUES_TO_SCALE = 8
_MOST_STEPS = 25
_LONGEST_STEP = 2.0
_NEGLIGIBLE_GAIN = 0.1


class Fit(NamedTuple):
    parameters: Floats
    cost: float
    """Minus the log of likelihood times prior."""
    cholesky: Floats
    whitened: Floats
    distances: Floats
    correlations: Floats


class Responses:
    """g on any scale, standardised."""

    def __init__(self, g: Floats) -> None:
        self.g = g
        # The scale could gain without end by singling out an extreme or a repeated value.
        self._ordinary = np.unique(g)[1:-1]
        self.can_be_scaled = len(self._ordinary) >= _FEWEST_VALUES_TO_SCALE

    def scale(self, parameters: Floats) -> Scale:
        return Scale.of(self.g, *(parameters if self.can_be_scaled else (0.0, 3.0)))

    def __call__(self, parameters: Floats) -> tuple[Floats, float]:
        """The values, and the log of the Jacobian."""
        scale = self.scale(parameters)
        y = scale(self.g)
        centre, spread = centre_and_spread(y)
        slope = (
            scale.log_slope(self._ordinary).mean() - math.log(spread) if self.can_be_scaled else 0
        )
        return (y - centre) / spread, len(y) * float(slope)


def centre_and_spread(y: Floats) -> tuple[float, float]:
    return float(y.mean()), float(y.std()) if np.ptp(y) else abs(float(y[0])) or 1.0


class Posterior:
    def __init__(
        self, u: Floats, g: Floats, features: terms.Features, geometry: Geometry, radius: float
    ) -> None:
        """Points beyond `radius`, and those of large g, may be given more noise."""
        self.responses = Responses(g)
        table = features(u)
        grams = [(table * row) @ table.T for row in features.shares(geometry)]
        self._grams = np.array([*grams, terms.products(u, u)])
        rank = np.searchsorted(np.sort(np.abs(g)), np.abs(g)) / len(g)
        beyond = np.maximum(np.linalg.norm(u, axis=1) - radius, 0.0)
        self._noises = np.array([np.ones(len(g)), rank**6, beyond**2])
        self._squares = np.array([cdist(z, z, "sqeuclidean") for z in geometry.coordinates(u)])

    def at(self, parameters: Floats, kernel: str) -> Fit:
        weights = np.exp(parameters)
        distances = np.tensordot(weights[RATES], self._squares, 1)
        correlations = distances.copy()
        KERNELS[kernel].to_correlation(correlations.reshape(-1))
        matrix = np.tensordot(weights[: NOISES.start], self._grams, 1)
        matrix += weights[STATIONARY] * correlations
        diagonal, jitter = matrix.diagonal().copy(), _JITTER
        while True:
            np.fill_diagonal(matrix, diagonal * (1 + jitter) + weights[NOISES] @ self._noises)
            cholesky, failed = lapack.dpotrf(matrix.T, lower=1)
            if not failed:
                break
            if (jitter := 100 * jitter) > 1:
                raise np.linalg.LinAlgError("The covariances of the points are not finite.")
        y, log_jacobian = self.responses(parameters[SCALE])
        whitened = blas.dtrsv(cholesky, y, lower=1)
        deviations = (parameters - PRIORS.mean) / PRIORS.spread
        squares = whitened @ whitened + deviations @ deviations
        cost = squares / 2 + np.log(cholesky.diagonal()).sum() - log_jacobian
        return Fit(parameters, float(cost), cholesky, whitened, distances, correlations)

    def climb(self, start: Floats, kernel: str) -> Fit:
        fit, damping = self.at(np.clip(start, PRIORS.low, PRIORS.high), kernel), 0.1
        for _ in range(_MOST_STEPS):
            gradient, information = self._derivatives(fit, kernel)
            pinned = np.where(
                gradient > 0, fit.parameters <= PRIORS.low, fit.parameters >= PRIORS.high
            )
            for _ in range(6):
                step = -np.linalg.solve(information + np.diag(damping + 1e9 * pinned), gradient)
                step /= max(1.0, np.abs(step).max() / _LONGEST_STEP)
                trial = self.at(np.clip(fit.parameters + step, PRIORS.low, PRIORS.high), kernel)
                if trial.cost < fit.cost:
                    break
                damping = 8 * damping + 0.2
            gain = fit.cost - trial.cost
            fit, damping = trial if gain > 0 else fit, damping / 3
            if not gain > _NEGLIGIBLE_GAIN:
                break
        return fit

    def _derivatives(self, fit: Fit, kernel: str) -> tuple[Floats, Floats]:
        """The cost's gradient is (tr(K^-1 dK) - a' dK a) / 2, where a = K^-1 y."""
        weights = np.exp(fit.parameters)
        a = blas.dtrsv(fit.cholesky, fit.whitened, lower=1, trans=1)
        # One triangle, with half its diagonal, gives half of each trace.
        half = lapack.dpotri(fit.cholesky, lower=1)[0].T
        np.fill_diagonal(half, half.diagonal() / 2)
        slopes = fit.distances.copy()
        KERNELS[kernel].to_slope(slopes.reshape(-1))
        slopes *= -weights[STATIONARY] / 2
        traces = [
            np.tensordot(self._grams, half, 2),
            self._noises @ half.diagonal(),
            [np.vdot(fit.correlations, half)],
            np.tensordot(self._squares, half * slopes, 2),
        ]
        by_rates = np.einsum("mij,ij->mi", self._squares, slopes * a)
        moves = np.vstack([self._grams @ a, self._noises * a, fit.correlations @ a, by_rates])
        moves *= weights[: SCALE.start, None]
        gradient = weights[: SCALE.start] * np.concatenate(traces) - moves @ a / 2

        shifts = 1e-4 * np.eye(2)
        for shift in shifts:
            (y_up, up), (y_down, down) = (
                self.responses(fit.parameters[SCALE] + s) for s in (shift, -shift)
            )
            change = (y_up - y_down) / 2e-4
            gradient = np.append(gradient, a @ change - (up - down) / 2e-4)
            moves = np.vstack([moves, -math.sqrt(2) * change])
        whitened = blas.dtrsm(1.0, fit.cholesky, moves.T, lower=1)
        precision = 1 / PRIORS.spread**2
        gradient += precision * (fit.parameters - PRIORS.mean)
        return gradient, whitened.T @ whitened / 2 + np.diag(precision)

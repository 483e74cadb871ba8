"""The most probable parameters, by scoring with the average information (Gilmour et al. 1995)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from hpcrel._arrays import Floats
from hpcrel.surrogates.gp import tuning
from hpcrel.surrogates.gp.kernels import Kernel
from hpcrel.surrogates.gp.responses import PooledResponses, WarpedResponse

WARP = slice(-2, None)
"""The warp's place among the parameters."""
_WARP_STEP = 1e-4
_DAMPED_TRIALS = 6


class Point(NamedTuple):
    """A choice of the parameters, with what it implies."""

    parameters: Floats
    cost: float
    """Minus the log of likelihood times prior."""
    log_likelihood: float
    kernel: Kernel
    cholesky: Floats
    whitened: Floats

    @property
    def coefficients(self) -> Floats:
        """K^-1 y, for each column."""
        solved: Floats = blas.dtrsm(1.0, self.cholesky, self.whitened, lower=1, trans_a=1)
        return solved


def weigh(kernel: Kernel, parameters: Floats) -> tuple[Kernel, Floats]:
    """The kernel with its weights, and the variance of each noise."""
    weights = np.exp(parameters[: WARP.start])
    return kernel.weighted(weights[: len(kernel.priors)]), weights[len(kernel.priors) :]


def factorise(kernel: Kernel, noise: Floats) -> Floats:
    """The Cholesky factor. Jitter grows for as long as rounding leaves the matrix indefinite."""
    jitter = tuning.JITTER
    while jitter < 1:
        matrix = kernel.matrix()
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + jitter) + noise)
        cholesky, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
        if not failed:
            return np.asarray(cholesky)
        jitter *= 100
    raise np.linalg.LinAlgError("The covariances of the points are not finite.")


class Posterior:
    """Of the parameters, given the responses."""

    def __init__(
        self, kernel: Kernel, noise_profiles: Floats, responses: WarpedResponse | PooledResponses
    ) -> None:
        self._kernel, self._profiles, self._responses = kernel, noise_profiles, responses
        noises = [tuning.NOISE_PRIOR] * len(noise_profiles)
        priors = [*kernel.priors, *noises, tuning.TILT_PRIOR, tuning.KNEE_PRIOR]
        self.prior_mean, self._spread, self._low, self._high = np.array(priors).T

    def at(self, parameters: Floats) -> Point:
        parameters = np.clip(parameters, self._low, self._high)
        kernel, noises = weigh(self._kernel, parameters)
        cholesky = factorise(kernel, noises @ self._profiles)
        y, log_jacobian = self._responses.columns(parameters[WARP])
        whitened = blas.dtrsm(1.0, cholesky, y, lower=1)
        volume = np.log(math.sqrt(2 * math.pi) * cholesky.diagonal()).sum()
        likelihood = float(log_jacobian - np.sum(whitened**2) / 2 - self._responses.count * volume)
        deviations = (parameters - self.prior_mean) / self._spread
        cost = float(deviations @ deviations) / 2 - likelihood
        return Point(parameters, cost, likelihood, kernel, cholesky, whitened)

    def climb(self, start: Floats, to_beat: float = math.inf) -> Point:
        """Newton's steps, damped as by Levenberg and Marquardt.

        It gives up once its gains are too small to bring its cost down to `to_beat`.
        """
        point, damping = self.at(start), 0.1
        before: tuple[Floats, Floats] | None = None
        for _ in range(tuning.MOST_STEPS):
            gradient, information = self.derivatives(point)
            here = point.parameters
            if before is not None:
                information = _secant_update(information, here - before[0], gradient - before[1])
            before = here, gradient
            free = np.where(gradient > 0, here > self._low, here < self._high)
            for _ in range(_DAMPED_TRIALS):
                step = np.zeros(len(here))
                damped = information + damping * np.eye(len(here))
                step[free] = -np.linalg.solve(damped[free][:, free], gradient[free])
                trial = self.at(here + step / max(1.0, np.abs(step).max() / tuning.LONGEST_STEP))
                if trial.cost < point.cost:
                    break
                damping = 8 * damping + 0.2
            gain = point.cost - trial.cost
            point, damping = trial if gain > 0 else point, damping / 3
            if not gain > max(
                tuning.NEGLIGIBLE_GAIN, (point.cost - to_beat) / tuning.HOPEFUL_STEPS
            ):
                break
        return point

    def derivatives(self, point: Point) -> tuple[Floats, Floats]:
        """The cost's gradient, tr((K^-1 - a a') dK) / 2 where a = K^-1 y, and its curvature."""
        a, count = point.coefficients, self._responses.count
        inverse = lapack.dpotri(point.cholesky, lower=1)[0]
        # One triangle, with half its diagonal, gives half of each trace.
        adjoint = blas.dsyrk(-1.0, a, beta=count, c=inverse, lower=1, overwrite_c=1).T
        np.fill_diagonal(adjoint, adjoint.diagonal() / 2)
        vectors = sketch(a)
        by_kernel, moves = point.kernel.derivatives(adjoint, vectors)
        noises = np.exp(point.parameters[len(by_kernel) : WARP.start, None]) * self._profiles
        by_warp, warp_moves = self._warp_derivatives(point.parameters[WARP], vectors)

        gradient = np.concatenate([by_kernel, noises @ adjoint.diagonal(), by_warp])
        moves = np.concatenate([moves, noises[:, :, None] * vectors, warp_moves])
        whitened = blas.dtrsm(1.0, point.cholesky, np.hstack(list(moves)), lower=1)
        whitened = whitened.T.reshape(len(moves), -1)
        precision = 1 / self._spread**2
        gradient += precision * (point.parameters - self.prior_mean)
        return gradient, whitened @ whitened.T / 2 + np.diag(precision)

    def _warp_derivatives(self, parameters: Floats, a: Floats) -> tuple[Floats, Floats]:
        """By differences, which cost no factorisation."""
        gradient, moves = np.zeros(2), np.zeros((2, *a.shape))
        if self._responses.is_warped:
            for i, shift in enumerate(_WARP_STEP * np.eye(2)):
                y_up, up = self._responses.columns(parameters + shift)
                y_down, down = self._responses.columns(parameters - shift)
                change = (y_up - y_down) / (2 * _WARP_STEP)
                gradient[i] = np.vdot(a, change) - (up - down) / (2 * _WARP_STEP)
                moves[i] = -math.sqrt(2) * change
        return gradient, moves


def _secant_update(information: Floats, step: Floats, change: Floats) -> Floats:
    """BFGS's. The average information overrates the curvature along a ridge, and would crawl."""
    expected = information @ step
    if not 0 < step @ change < step @ expected:
        return information
    seen = np.outer(change, change) / (step @ change)
    return np.asarray(information + seen - np.outer(expected, expected) / (step @ expected))


def sketch(columns: Floats) -> Floats:
    """A few mixtures S of the columns A, such that S S' is about A A' (Hutchinson 1989)."""
    count = tuning.SKETCH_COLUMNS
    if columns.shape[1] <= count:
        return columns
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (columns.shape[1], count))
    return np.asarray(columns @ signs / math.sqrt(count))

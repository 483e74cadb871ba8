"""Kriging's restricted likelihood (Patterson and Thompson 1971) and the search for its maximum.

The parameters are the logs of the length scales, then the log of the nugget, which is a share of
the process variance. The trend's coefficients and the process variance are concentrated out.
Restricting the likelihood keeps a trend with many terms from shrinking the variance.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import Bounds, OptimizeResult, minimize

from hpcrel._arrays import Floats
from hpcrel.surrogates.kernels import Sites

_SMALLEST_NUGGET = 1e-11
_LARGEST_NUGGET = 10.0
_TRIAL_NUGGETS = (1e-9, 1e-5, 1e-2)
# Lengths are in units of the typical distance from the centre of the design.
_LENGTH_RANGE = (1e-3, 1e3)
_TRIAL_LENGTHS = (0.1, 0.3, 1.0, 3.0, 10.0)

# The spreads are prior standard deviations of log lengths.
_COMMON_LENGTH_SPREAD = 2.0
_FREE_SPREAD = 1.0
_TIED_SPREAD = 0.15
_PRICE_OF_A_LENGTH = 0.75  # in log likelihood; a useless parameter gains 0.5 on average
_AMPLE_POINTS_PER_VARIABLE = 10
_NUGGET_PENALTY = 0.1  # per unit of log nugget: of two equal explanations, interpolate

_FEWEST_SPARE_POINTS = 2  # with one, the likelihood does not depend on the parameters
CHEAP_SEARCH_POINTS = 200
_MAX_ITERATIONS = 100
_NEGLIGIBLE_GAIN = 0.1  # in log likelihood, over `_PATIENCE` iterations
_PATIENCE = 3
_NEGLIGIBLE_STEP = 0.01  # in every parameter, and in the log likelihood that it promises
_SURPRISE = 3.0  # in log likelihood, beyond what chance gives every parameter


@dataclass(frozen=True)
class Factorisation:
    """Generalised least squares for the correlation matrix R = L L' and the basis F."""

    sites: Sites
    nugget: float
    cholesky: Floats
    """L, with zeros above the diagonal."""
    orthonormal: Floats
    triangle: Floats
    """L^-1 F = orthonormal @ triangle."""
    projection: Floats
    """triangle @ (the coefficients of F)."""
    weights: Floats
    """R^-1 (y - trend)."""
    variance: float
    log_likelihood: float


class Likelihood:
    """Of `y` at the standardised points `z`, given an orthonormal basis of the trend."""

    def __init__(self, z: Floats, y: Floats, basis: Floats, kernel: str) -> None:
        self.z, self._kernel = z, kernel
        self._basis_and_y = np.asfortranarray(np.column_stack([basis, y]))
        self.spare_points = len(y) - basis.shape[1]
        self._values: dict[bytes, float] = {}
        self._gradients: dict[bytes, Floats] = {}

    def value(self, parameters: Floats) -> float:
        """A search asks again about points that it has been to."""
        known = self._values.get(parameters.tobytes())
        return self.factorise(parameters).log_likelihood if known is None else known

    def factorise(self, parameters: Floats) -> Factorisation:
        sites = Sites(self.z, np.exp(parameters[:-1]), self._kernel)
        cholesky, nugget = self._cholesky(sites, math.exp(parameters[-1]))
        whitened = blas.dtrsm(1.0, cholesky, self._basis_and_y, lower=1)
        orthonormal, triangle = np.linalg.qr(whitened[:, :-1])
        projection = orthonormal.T @ whitened[:, -1]
        residuals = whitened[:, -1] - orthonormal @ projection
        weights = blas.dtrsv(cholesky, residuals, lower=1, trans=1)
        # Data with no scatter at all say nothing of the variance: it stays at the unit of y.
        variance = float(residuals @ residuals) / max(self.spare_points, 1) or 1.0
        log_volume = np.log(np.diag(cholesky)).sum() + np.log(np.abs(np.diag(triangle))).sum()
        value = white_log_likelihood(variance, self.spare_points) - float(log_volume)
        self._values[parameters.tobytes()] = value
        return Factorisation(
            sites, nugget, cholesky, orthonormal, triangle, projection, weights, variance, value
        )

    def value_and_gradient(self, parameters: Floats) -> tuple[float, Floats]:
        if (key := parameters.tobytes()) not in self._gradients:
            self._gradients[key] = self._gradient(parameters)
        return self._values[key], self._gradients[key]

    def _gradient(self, parameters: Floats) -> Floats:
        """The gradient is tr(W dR) / 2, where W = w w' / variance - P and w are the weights.

        P is the inverse of R with the trend projected out. Only lower triangles are formed.
        """
        fit = self.factorise(parameters)
        trend_part = blas.dtrsm(1.0, fit.cholesky, fit.orthonormal, lower=1, trans_a=1)
        low_rank = np.column_stack([trend_part, fit.weights / math.sqrt(fit.variance)])
        inverse, _ = lapack.dpotri(fit.cholesky, lower=1, overwrite_c=1)
        w = blas.dsyrk(1.0, low_rank, beta=-1.0, c=inverse, lower=1, overwrite_c=1)
        by_nugget = 0.5 * fit.nugget * np.trace(w)

        # sum_ik M_ik (u_i - u_k)^2 / 2 = sum_i u_i^2 (M 1)_i - u' M u, for every variable at once.
        w *= fit.sites.slopes(self.z).T
        np.fill_diagonal(w, 0.0)
        u = fit.sites.scaled
        products = blas.dsymm(1.0, w, np.column_stack([u, np.ones(len(u))]), lower=1)
        by_lengths = np.einsum("ij,ij->j", u, u * products[:, -1:] - products[:, :-1])
        return np.append(by_lengths, by_nugget)

    def _cholesky(self, sites: Sites, nugget: float) -> tuple[Floats, float]:
        """Raises the nugget for as long as rounding leaves the matrix indefinite."""
        while True:
            matrix = sites.correlations(self.z).T  # Fortran order, so LAPACK works in place
            np.fill_diagonal(matrix, 1 + nugget)
            cholesky, failed = lapack.dpotrf(matrix, lower=1, overwrite_a=1)
            if not failed:
                return cholesky, nugget
            if nugget > len(matrix):
                raise np.linalg.LinAlgError("The correlations of the points are not finite.")
            nugget *= 10


def white_log_likelihood(variance: float, count: int) -> float:
    """Of `count` independent normal residuals whose mean square is `variance`."""
    return -0.5 * count * (math.log(2 * math.pi * variance) + 1)


def default_parameters(dimension: int) -> Floats:
    return _isotropic(dimension, 1.0, _TRIAL_NUGGETS[0])


def clipped(parameters: Floats) -> Floats:
    return np.clip(parameters, *_bounds(len(parameters) - 1))


def most_likely(likelihood: Likelihood, start: Floats | None) -> Floats:
    """Climbs from the best isotropic parameters, from `start`, or from both where that is cheap.

    With few points per variable, free length scales can fit chance patterns. They must then
    earn their place against nearly equal ones, by gaining more than chance would.
    """
    count, dimension = likelihood.z.shape
    if likelihood.spare_points < _FEWEST_SPARE_POINTS:
        return default_parameters(dimension)

    scan = [_isotropic(dimension, length, _TRIAL_NUGGETS[1]) for length in _TRIAL_LENGTHS]
    isotropic = _best(likelihood, _with_trial_nuggets(_best(likelihood, scan)))
    origins = [isotropic]
    if start is not None:
        origins.append(_best(likelihood, [clipped(start), *_with_trial_nuggets(clipped(start))]))
    if count > CHEAP_SEARCH_POINTS:
        origins = [_best(likelihood, origins)]
    free = _best(likelihood, [_climb(likelihood, origin, _FREE_SPREAD) for origin in origins])
    if likelihood.spare_points >= _AMPLE_POINTS_PER_VARIABLE * dimension:
        return free
    tied = _climb(likelihood, isotropic, _TIED_SPREAD)
    gain = likelihood.value(free) - likelihood.value(tied)
    return free if gain > _PRICE_OF_A_LENGTH * (dimension - 1) else tied


def most_likely_near(likelihood: Likelihood, start: Floats) -> Floats:
    """One climb from `start`, with the length scales as free or as tied as they were there.

    A large gain means that the new points have changed the picture, and calls for a full search.
    """
    count, dimension = likelihood.z.shape
    if likelihood.spare_points < _FEWEST_SPARE_POINTS:
        return default_parameters(dimension)
    start = clipped(start)
    value, gradient = likelihood.value_and_gradient(start)
    ample = likelihood.spare_points >= _AMPLE_POINTS_PER_VARIABLE * dimension
    # The prior that held `start` in place still nearly balances the gradient.
    spread = min(
        [_FREE_SPREAD] if ample else [_FREE_SPREAD, _TIED_SPREAD],
        key=lambda spread: float(np.linalg.norm(gradient + _log_prior(start, spread)[1])),
    )
    origin = _best(likelihood, [start, *_with_trial_nuggets(start)])
    peak = _climb(likelihood, origin, spread, curvature=count)
    surprised = likelihood.value(peak) - value > _SURPRISE + len(start) / 2
    return most_likely(likelihood, peak) if surprised else peak


def _best(likelihood: Likelihood, candidates: list[Floats]) -> Floats:
    if len(candidates) == 1:
        return candidates[0]
    return max(candidates, key=lambda p: likelihood.value(p) + _log_prior(p, _FREE_SPREAD)[0])


class _LostInRounding(Exception):
    """A line search has shrunk to steps that could gain nothing worth an evaluation."""


def _climb(likelihood: Likelihood, origin: Floats, spread: float, curvature: float = 1.0) -> Floats:
    """The nearest maximum of likelihood times prior. A high `curvature` shortens the first step."""
    scale, setback = 0.0, False
    top, top_height, top_slope = origin, -math.inf, np.zeros(len(origin))
    history: list[float] = []

    def cost(parameters: Floats) -> tuple[float, Floats]:
        nonlocal scale, setback, top, top_height, top_slope
        step = parameters - top
        tiny = max(np.abs(step).max(), abs(top_slope @ step)) < _NEGLIGIBLE_STEP
        # On a plateau such steps can still lead somewhere, so cheap or young climbs go on.
        if (
            setback
            and tiny
            and len(history) > _PATIENCE
            and len(likelihood.z) > CHEAP_SEARCH_POINTS
        ):
            raise _LostInRounding
        value, gradient = likelihood.value_and_gradient(parameters)
        prior, prior_gradient = _log_prior(parameters, spread)
        height, slope = value + prior, gradient + prior_gradient
        if not (setback := height <= top_height):
            top, top_height, top_slope = parameters.copy(), height, slope
        # L-BFGS-B's first step is the gradient itself, which grows with the number of points.
        scale = scale or max(curvature, float(np.linalg.norm(gradient)))
        return -height / scale, -slope / scale

    def stop_when_flat(intermediate_result: OptimizeResult) -> None:
        history.append(intermediate_result.fun * scale)
        if len(history) > _PATIENCE and history[-1 - _PATIENCE] - history[-1] < _NEGLIGIBLE_GAIN:
            raise StopIteration

    try:
        result = minimize(
            cost,
            origin,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(*_bounds(len(origin) - 1)),
            callback=stop_when_flat,
            options={"maxiter": _MAX_ITERATIONS, "maxls": 8, "maxcor": 20},
        )
    except _LostInRounding:
        return top
    return np.asarray(result.x)


def _log_prior(parameters: Floats, spread: float) -> tuple[float, Floats]:
    """Holds the log lengths within `spread` of their mean, and that near the design's size."""
    dimension = len(parameters) - 1
    common = parameters[:-1].mean()
    excess = (common - 0.5 * math.log(dimension)) / _COMMON_LENGTH_SPREAD
    deviations = (parameters[:-1] - common) / spread
    value = -0.5 * (excess**2 + deviations @ deviations) - _NUGGET_PENALTY * parameters[-1]
    by_lengths = -excess / (_COMMON_LENGTH_SPREAD * dimension) - deviations / spread
    return float(value), np.append(by_lengths, -_NUGGET_PENALTY)


def _with_trial_nuggets(parameters: Floats) -> list[Floats]:
    """The likelihood is flat in a nugget that is far too small, so a climb would not find it."""
    return [np.append(parameters[:-1], math.log(nugget)) for nugget in _TRIAL_NUGGETS]


def _isotropic(dimension: int, length: float, nugget: float) -> Floats:
    log_length = math.log(length * math.sqrt(dimension))
    return np.append(np.full(dimension, log_length), math.log(nugget))


def _bounds(dimension: int) -> tuple[Floats, Floats]:
    shortest, longest = _LENGTH_RANGE
    return (
        _isotropic(dimension, shortest, _SMALLEST_NUGGET),
        _isotropic(dimension, longest, _LARGEST_NUGGET),
    )

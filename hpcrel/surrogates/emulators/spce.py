"""The law of a stochastic polynomial chaos (Zhu and Sudret 2023; Pires et al. 2024, 3.2).

At a given x, eq. 20 is a polynomial in a standard normal latent variable z, plus normal noise.
"""

import math

import numpy as np
from scipy.special import ndtri

from hpcrel._arrays import Floats
from hpcrel._compiled import compiled
from hpcrel.surrogates.emulators.family import normal_quadrature

# Row k holds the orthonormal Hermite polynomial of degree k, in powers of z.
_HERMITE = np.array(
    [[1, 0, 0, 0, 0], [0, 1, 0, 0, 0], [-1, 0, 1, 0, 0], [0, -3, 0, 1, 0], [3, 0, -6, 0, 1]]
) / np.sqrt([[1], [1], [2], [6], [24]])
_NOISE = 5
_LEAST_SIGMA, _USUAL_SIGMA = 0.02, 0.4
_REACH = 10  # of z; less than 1e-22 of probability lies beyond
_NEGLIGIBLE = 20.0  # in the logarithm of the integrand, below its peak
_MOST_NODES = 4096  # for each unit of z


class LatentFamily:
    """The parameters are the coefficients of Hermite polynomials of z, and then the noise.

    Sigma is a floor plus the exponential of its parameter. The floor and the prior keep the
    likelihood bounded, so sigma is estimated with the rest and its error counts like theirs.
    """

    name = "spce"
    bounded = False
    parameter_names: tuple[str, ...] = (*(f"hermite{k}" for k in range(5)), "noise")
    varying: tuple[int, ...] = (0, 1, 2, 3, 4)
    optional: tuple[int, ...] = (2, 3, 4)

    def nearly_normal(self, mean: Floats, std: Floats) -> Floats:
        sigma = min(_USUAL_SIGMA, 0.7 * float(np.quantile(std, 0.05)))
        parameters = np.zeros((len(mean), 6))
        parameters[:, 0], parameters[:, _NOISE] = mean, math.log(sigma)
        parameters[:, 1] = np.sqrt(np.maximum(std**2 - sigma**2, sigma**2))
        return parameters

    def unbounded(self, parameters: Floats) -> Floats:
        return parameters

    def prior(self, parameter: int, degree: int) -> tuple[float, float]:
        if parameter == _NOISE:
            return math.log(_USUAL_SIGMA), 0.5
        return 0.0, math.inf if parameter < 2 else 1.0

    def evaluate(self, parameters: Floats, t: Floats, cumulative: bool) -> tuple[Floats, Floats]:
        sigma = _sigma(parameters)
        residuals = -(parameters[:, :_NOISE] @ _HERMITE)
        residuals[:, 0] += t
        residuals /= sigma[:, None]
        values, gradients = np.empty(len(t)), np.empty((len(t), 6))
        _integrate(np.ascontiguousarray(residuals), cumulative, values, gradients)
        gradients[:, :_NOISE] = gradients[:, :_NOISE] @ _HERMITE.T / sigma[:, None]
        gradients[:, _NOISE] *= 1 - _LEAST_SIGMA / sigma
        return np.minimum(values, 1.0) if cumulative else values - np.log(sigma), gradients

    def quantile(self, parameters: Floats, levels: Floats) -> Floats:
        """Newton's method on the normal score of the CDF, which is nearly straight."""
        # Upper quantiles are lower ones of the mirrored law, which keeps their precision.
        sign = np.where(levels > 0.5, -1.0, 1.0)
        mirrored = np.column_stack([parameters[:, :_NOISE] * sign[:, None], parameters[:, _NOISE]])
        target = ndtri(np.minimum(levels, 1 - levels))
        std = np.sqrt(np.sum(parameters[:, 1:_NOISE] ** 2, axis=1) + _sigma(parameters) ** 2)
        t = mirrored[:, 0] + std * target
        low, high = mirrored[:, 0] - 3000 * std, mirrored[:, 0] + 2 * std
        rows = np.arange(len(t))
        for _ in range(100):
            below, gradients = self.evaluate(mirrored[rows], t[rows], True)
            score = ndtri(below)
            miss = score - target[rows]
            low[rows] = np.where(miss < 0, t[rows], low[rows])
            high[rows] = np.where(miss < 0, high[rows], t[rows])
            with np.errstate(all="ignore"):
                newton = t[rows] + miss * np.exp(-(score**2) / 2) / _ROOT_TAU / gradients[:, 0]
            inside = (newton >= low[rows]) & (newton <= high[rows])
            t[rows] = np.where(inside, newton, (low[rows] + high[rows]) / 2)
            rows = rows[~(inside & (np.abs(miss) < 1e-6))]
            if not len(rows):
                break
        quantile: Floats = sign * t
        return quantile

    def response(self, parameters: Floats, normals: Floats) -> Floats:
        hermite = normals[..., :1] ** np.arange(5) @ _HERMITE.T
        chaos: Floats = np.sum(parameters[:, :_NOISE] * hermite, axis=1)
        return chaos + _sigma(parameters) * normals[..., 1]

    def quadrature(self, order: int) -> tuple[Floats, Floats]:
        latent, latent_weights = normal_quadrature(order)
        noise, noise_weights = normal_quadrature(max(3, order // 4))
        pairs = np.column_stack([np.repeat(latent, len(noise)), np.tile(noise, len(latent))])
        return pairs, np.outer(latent_weights, noise_weights).ravel()


_ROOT_TAU = math.sqrt(math.tau)


def _sigma(parameters: Floats) -> Floats:
    return _LEAST_SIGMA + np.exp(parameters[:, _NOISE])


@compiled()
def _integrate(residuals: Floats, cumulative: bool, values: Floats, gradients: Floats) -> None:
    """Eqs. 28 and 29, where each row of `residuals` is the polynomial r(z) = (t - chaos) / sigma.

    Fixed Gauss nodes step over the integrand when sigma is small. So each row gets the midpoint
    rule, on the unit panels of z that matter and with a step as fine as its own integrand.
    The gradient is by the powers of z in chaos / sigma, and by log sigma.
    """
    floors, sharpness = [0.0] * (2 * _REACH), [0.0] * (2 * _REACH)
    for i in range(len(values)):
        c0, c1, c2 = residuals[i, 0], residuals[i, 1], residuals[i, 2]
        c3, c4 = residuals[i, 3], residuals[i, 4]

        # The integrand is about exp(-depth). Bound the depth on each panel, and the least of all.
        least, lowest_floor, z = math.inf, math.inf, -float(_REACH)
        right = c0 + z * (c1 + z * (c2 + z * (c3 + z * c4)))
        for panel in range(2 * _REACH):
            z, middle, left = panel + 1.0 - _REACH, panel + 0.5 - _REACH, right
            right = c0 + z * (c1 + z * (c2 + z * (c3 + z * c4)))
            bend = abs(2 * c2 + middle * (6 * c3 + 12 * c4 * middle))
            bend += abs(3 * c3 + 12 * c4 * middle) + 3 * abs(c4)
            top, bottom = (left, right) if left > right else (right, left)
            gap = -top if cumulative or -top > bottom else bottom
            sure = gap - bend / 8 if gap > bend / 8 else 0.0
            floor = (sure * sure + (abs(middle) - 0.5) ** 2) / 2
            depth = ((gap * gap if gap > 0 else 0.0) + (abs(middle) + 0.5) ** 2) / 2
            least = depth if depth < least else least
            lowest_floor = floor if floor < lowest_floor else lowest_floor
            floors[panel] = floor
            sharpness[panel] = (top - bottom + bend / 2) ** 2 + (sure + 3) * bend
        sharpest = 0.0
        for panel in range(2 * _REACH):
            if floors[panel] < least + _NEGLIGIBLE and sharpness[panel] > sharpest:
                sharpest = sharpness[panel]
        needed = math.sqrt(1 + sharpest) * (1.2 if cumulative else 1.0)
        nodes = int(needed) + 1 if needed < _MOST_NODES else _MOST_NODES

        shift = least if least < lowest_floor + 600 else lowest_floor + 600
        shift = 0.0 if cumulative else shift
        step, total = 1 / nodes, 0.0
        g0 = g1 = g2 = g3 = g4 = by_sigma = 0.0
        for panel in range(2 * _REACH):
            if not floors[panel] < least + _NEGLIGIBLE:
                continue
            for node in range(nodes):
                z = panel - _REACH + (node + 0.5) * step
                r = c0 + z * (c1 + z * (c2 + z * (c3 + z * c4)))
                depth = (r * r + z * z) / 2
                if depth > least + _NEGLIGIBLE and not (cumulative and r > 0):
                    continue
                pull = math.exp(shift - depth)
                if cumulative:
                    total += math.erfc(-r / math.sqrt(2)) * math.exp(-z * z / 2)
                    pull = -pull
                else:
                    total += pull
                    pull *= r
                g0, g1, g2 = g0 + pull, g1 + pull * z, g2 + pull * z * z
                g3, g4 = g3 + pull * z * z * z, g4 + pull * z * z * z * z
                by_sigma += pull * r

        if cumulative:
            values[i], factor = total * step / (2 * _ROOT_TAU), step / math.tau
        else:
            values[i] = math.log(total * step / math.tau) - shift
            factor, by_sigma = 1 / total, by_sigma - total
        gradients[i, 0], gradients[i, 1], gradients[i, 2] = g0 * factor, g1 * factor, g2 * factor
        gradients[i, 3], gradients[i, 4] = g3 * factor, g4 * factor
        gradients[i, 5] = by_sigma * factor

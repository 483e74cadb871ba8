"""The generalized lambda distribution of GLaM (Zhu and Sudret 2021; Pires et al. 2024, 3.1)."""

import math

import numpy as np
from scipy.special import exprel, log_ndtr

from hpcrel._arrays import Floats
from hpcrel._compiled import compiled
from hpcrel.surrogates.emulators.family import normal_quadrature

_NORMAL_SHAPE, _NORMAL_SCALE = 0.138, 1.463  # the member closest to the standard normal law


class LambdaFamily:
    """Each shape is tanh(2 p) / 2 of its parameter p.

    Below -1/2 the variance is infinite. Above 1/2 the likelihood is irregular at the end of the
    support (Smith 1985), and its curvature no longer gives the error of the fit.
    """

    name = "glam"
    bounded = True
    parameter_names: tuple[str, ...] = ("lambda1", "log_lambda2", "shape3", "shape4")
    varying: tuple[int, ...] = (0, 1, 2, 3)
    optional: tuple[int, ...] = ()

    def nearly_normal(self, mean: Floats, std: Floats) -> Floats:
        shape = np.full(len(mean), _NORMAL_SHAPE)
        return np.column_stack([mean, np.log(_NORMAL_SCALE / std), shape, shape])

    def unbounded(self, parameters: Floats) -> Floats:
        return np.where([True, True, False, False], parameters, 0.0)

    def prior(self, parameter: int, degree: int) -> tuple[float, float]:
        if parameter >= 2:
            return (0.0, 0.15) if degree else (_NORMAL_SHAPE, 0.3)
        return 0.0, 1.0 if parameter == 1 and degree else math.inf

    def evaluate(self, parameters: Floats, t: Floats, cumulative: bool) -> tuple[Floats, Floats]:
        values, gradients = np.empty(len(t)), np.zeros((len(t), 4))
        _evaluate(np.array(parameters, order="C"), np.array(t), cumulative, values, gradients)
        return values, gradients

    def quantile(self, parameters: Floats, levels: Floats) -> Floats:
        return _quantile(parameters, np.log(levels), np.log1p(-levels))

    def response(self, parameters: Floats, normals: Floats) -> Floats:
        return _quantile(parameters, log_ndtr(normals[..., 0]), log_ndtr(-normals[..., 0]))

    def quadrature(self, order: int) -> tuple[Floats, Floats]:
        nodes, weights = normal_quadrature(2 * order)
        return np.column_stack([nodes, np.zeros_like(nodes)]), weights


def _quantile(parameters: Floats, log_below: Floats, log_above: Floats) -> Floats:
    """Eq. 11, in a form that holds at a shape of zero."""
    lower, upper = np.tanh(2 * parameters[:, 2:].T) / 2
    standard = log_below * exprel(lower * log_below) - log_above * exprel(upper * log_above)
    quantile: Floats = parameters[:, 0] + standard * np.exp(-parameters[:, 1])
    return quantile


@compiled()
def _power(shape: float, log_u: float) -> float:
    """(u^shape - 1) / shape."""
    return math.expm1(shape * log_u) / shape if shape != 0 else log_u


@compiled()
def _power_by_shape(shape: float, log_u: float, power: float) -> float:
    if abs(shape * log_u) < 1e-5:
        return log_u * log_u * (0.5 + shape * log_u / 3)
    return (log_u * (1 + shape * power) - power) / shape


@compiled()
def _evaluate(
    parameters: Floats, t: Floats, cumulative: bool, values: Floats, gradients: Floats
) -> None:
    """Eqs. 16 and 27. A point above the median is mirrored, so that u is the smaller tail."""
    for i in range(len(t)):
        scale = math.exp(parameters[i, 1])
        z = (t[i] - parameters[i, 0]) * scale
        near, far = math.tanh(2 * parameters[i, 2]) / 2, math.tanh(2 * parameters[i, 3]) / 2
        near_half, far_half = _power(near, -math.log(2)), _power(far, -math.log(2))
        sign, near_place, far_place = 1.0, 2, 3
        if z > near_half - far_half:
            z, near, far, near_half = -z, far, near, far_half
            sign, near_place, far_place = -1.0, 3, 2
        if not 1 + near * z > 1e-14:  # outside the support
            values[i] = (1 - sign) / 2 if cumulative else -math.inf
            continue

        # z is convex in the near tail's power, so Newton's steps from above never overshoot.
        power = z if z < near_half else near_half
        log_u = u = log_rest = far_power = odds = near_part = far_part = 0.0
        for _ in range(50):
            log_u = math.log1p(near * power) / near if near != 0 else power
            u = math.exp(log_u)
            log_rest, odds = math.log1p(-u), u / (1 - u)
            far_power = _power(far, log_rest)
            near_part, far_part = 1 + near * power, (1 + far * far_power) * odds
            step = (power - far_power - z) / (1 + far_part / near_part)
            if abs(step) < 1e-12 * near_part:
                break
            power -= step

        slope = near_part + far_part  # of z in log u
        if cumulative:
            values[i] = u if sign > 0 else 1 - u
            by_z, by_scale, by_near, by_far = sign * u / slope, 0.0, 0.0, 0.0
        else:
            values[i] = parameters[i, 1] + log_u - math.log(slope)
            by_z = ((1 - near) * near_part - (1 - far) * far_part * odds) / (slope * slope)
            by_scale = 1.0
            by_near, by_far = -log_u * near_part / slope, -log_rest * far_part / slope
        by_near -= by_z * _power_by_shape(near, log_u, power)
        by_far += by_z * _power_by_shape(far, log_rest, far_power)
        gradients[i, 0] = -sign * scale * by_z
        gradients[i, 1] = by_scale + z * by_z
        gradients[i, near_place] = by_near * (1 - 4 * near * near)
        gradients[i, far_place] = by_far * (1 - 4 * far * far)

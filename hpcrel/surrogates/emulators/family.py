"""What fitting needs to know about a family of conditional laws."""

from typing import Protocol

import numpy as np

from hpcrel._arrays import Floats

LOCATION, SPREAD, BEND = 0, 1, -1
"""Places among a row's parameters. The family owns all but the last, the bend of the warp."""


class Family(Protocol):
    """`parameters` has a row for each point. The response `t` has a typical scatter of one."""

    name: str
    bounded: bool
    """Whether the support can end."""
    parameter_names: tuple[str, ...]
    varying: tuple[int, ...]
    """The parameters that may depend on x."""
    optional: tuple[int, ...]
    """The parameters that stay zero unless the data ask for them."""

    def nearly_normal(self, mean: Floats, std: Floats) -> Floats:
        """Parameters to start from."""

    def unbounded(self, parameters: Floats) -> Floats:
        """Similar parameters under which no response is impossible."""

    def prior(self, parameter: int, degree: int) -> tuple[float, float]:
        """The mean and standard deviation of a weak penalty on one coefficient."""

    def evaluate(self, parameters: Floats, t: Floats, cumulative: bool) -> tuple[Floats, Floats]:
        """The CDF or else the log density, and its gradient in the parameters."""

    def quantile(self, parameters: Floats, levels: Floats) -> Floats:
        """One level for each row."""

    def response(self, parameters: Floats, normals: Floats) -> Floats:
        """The response to two standard normal numbers: a pair for each row, or one for all."""

    def quadrature(self, order: int) -> tuple[Floats, Floats]:
        """Pairs of normal numbers, and their weights, for averages of `response`."""


def normal_quadrature(order: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    return nodes, weights / weights.sum()

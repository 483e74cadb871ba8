"""A frozen scipy.stats distribution as a marginal."""

from typing import Any

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.inputs.marginals import nearer_tail, normal_from_tails


class ScipyMarginal:
    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen

    def to_physical(self, u: Floats) -> Floats:
        tail, low = nearer_tail(u), u < 0
        x = np.empty_like(tail)
        x[low] = self.frozen.ppf(tail[low])
        x[~low] = self.frozen.isf(tail[~low])
        return x

    def to_normal(self, x: Floats) -> Floats:
        return normal_from_tails(self.frozen.cdf(x), self.frozen.sf(x))

    def log_density(self, x: Floats) -> Floats:
        return np.asarray(self.frozen.logpdf(x))

    def expectation(self) -> float:
        return float(self.frozen.mean())

"""Pf = E[s(X)] (Pires et al. 2024, eq. 24), with the errors of the fit and of the average."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from hpcrel._arrays import Floats
from hpcrel._errors import InvalidInput
from hpcrel.surrogates.emulators.family import LOCATION
from hpcrel.surrogates.emulators.model import Model, blocks

_Z95 = 1.959963984540054
_SEEN_RUNS = 1.0  # a quantile counts as observed if this many runs are expected below it


@dataclass(frozen=True, eq=False)
class FailureEstimate:
    """Sums over a sample of X. Estimates from blocks of one sample combine with `+`."""

    points: int
    total: float = field(repr=False)
    squares: float = field(repr=False)
    gradient: Floats = field(repr=False)
    covariance: Floats = field(repr=False)
    beyond_inputs: float = field(repr=False)
    """The part of `total` from outside the range of the training inputs."""
    beyond_runs: float = field(repr=False)
    """The part of `total` from quantiles too low for any training run to have reached."""
    cut_off: float = field(repr=False)
    """What an exponential tail would add to `total` where the support excludes failure."""
    fit_warnings: tuple[str, ...] = field(repr=False)

    def __add__(self, other: "FailureEstimate") -> "FailureEstimate":
        if not np.array_equal(self.covariance, other.covariance):
            raise InvalidInput("Only estimates from the same fit can be added.")
        sums = ("points", "total", "squares", "gradient", "beyond_inputs", "beyond_runs", "cut_off")
        return replace(self, **{name: getattr(self, name) + getattr(other, name) for name in sums})

    @property
    def pf(self) -> float:
        return self.total / self.points

    @property
    def fit_cov(self) -> float:
        """The relative standard error from the fit, by the delta method. More runs reduce it."""
        if not self.total:
            return math.inf
        relative = self.gradient / self.total
        return math.sqrt(max(float(relative @ self.covariance @ relative), 0.0))

    @property
    def sampling_cov(self) -> float:
        """The relative standard error from the sample of X (eq. 25). More points reduce it."""
        if not self.squares or self.points < 2:
            return math.inf
        excess = self.squares / self.total / self.total * self.points - 1
        return math.sqrt(max(excess, 0.0) / (self.points - 1))

    @property
    def cov(self) -> float:
        return math.hypot(self.fit_cov, self.sampling_cov)

    @property
    def ci95(self) -> tuple[float, float]:
        """Symmetric in log Pf, and [0, 1] when nothing is known."""
        if not self.cov < 100:
            return 0.0, 1.0
        factor = math.exp(_Z95 * self.cov)
        return min(self.pf / factor, 1.0), min(self.pf * factor, 1.0)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The emulator's own warnings, and reasons to doubt this estimate in particular."""
        found = list(self.fit_warnings)
        if not self.total:
            found.append(
                "The failure threshold lies outside the emulator's support at every point. "
                "Its failure probability of zero is not an estimate."
            )
        elif self.cut_off > 0.2 * self.total:
            found.append(
                "The failure threshold lies outside the emulator's support at points close to "
                "failure. The runs cannot confirm that bound, so the estimate may be too low."
            )
        if self.beyond_runs > 0.5 * self.total:
            found.append(
                f"{self.beyond_runs / self.total:.0%} of the failure probability comes from "
                "further into the tail of the scatter than the runs reach, so it rests on the "
                "emulator's assumed shape. Add more runs."
            )
        if self.beyond_inputs > 0.5 * self.total:
            found.append(
                f"{self.beyond_inputs / self.total:.0%} of the failure probability comes from "
                "inputs outside the range of the runs, where the emulator extrapolates. "
                "Add runs there."
            )
        return tuple(found)


def estimate(
    model: Model, x: Floats, weights: Floats, fit_warnings: tuple[str, ...]
) -> FailureEstimate:
    level = _SEEN_RUNS / model.rows
    chances, gradient, cut_off = np.empty(len(x)), np.zeros(len(model.effects)), 0.0
    for block in blocks(len(x)):
        parameters = model.parameters(x[block])
        chances[block], gradients = model.law.failure(parameters)
        gradients *= weights[block, None]
        # Most points are so safe that they add nothing to the gradient.
        sizes = np.abs(gradients[:, LOCATION])
        moving = sizes >= 1e-9 * sizes.max()
        gradient += model.design(x[block][moving]).total(gradients[moving])
        impossible = chances[block] == 0
        if model.law.family.bounded and impossible.any():
            tails = _exponential_tail(model, parameters[impossible], level)
            cut_off += float(weights[block][impossible] @ tails)
    parts = weights * chances
    outside = np.any((x < model.basis.lower) | (x > model.basis.upper), axis=1)
    return FailureEstimate(
        points=len(x),
        total=float(parts.sum()),
        squares=float(parts @ parts),
        gradient=gradient,
        covariance=model.covariance,
        beyond_inputs=float(parts[outside].sum()),
        beyond_runs=float(parts[chances < level].sum()),
        cut_off=cut_off,
        fit_warnings=fit_warnings,
    )


def _exponential_tail(model: Model, parameters: Floats, level: float) -> Floats:
    """s(x) if the tail went on falling at the rate that it has just above `level`."""
    last, before = (model.law.quantile(parameters, share) for share in (level, math.e * level))
    tail: Floats = level * np.exp(-np.maximum(last, 0.0) / np.maximum(before - last, 1e-150))
    return tail

"""A limit state that is the least of several smooth branches, each a process of its own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.surrogates.gp.model import Form
from hpcrel.surrogates.gp.process import GaussianProcess
from hpcrel.surrogates.gp.tuning import LEAST_DOUBT
from hpcrel.surrogates.protocol import write

if TYPE_CHECKING:
    import h5py


@dataclass(frozen=True)
class Branch:
    process: GaussianProcess
    slope: float
    """A typical one, which turns the process's values into distances."""

    def distance(self, g: Floats) -> Floats:
        return self.process.warp(g) / self.slope


@dataclass(frozen=True)
class LowerEnvelope:
    """Predictions are rough distances to the limit state. Most problems have one branch."""

    kind = "lower-envelope"

    branches: list[Branch]
    inflation: float = 1.0
    """Of every standard deviation, because new points were further off than it claimed."""

    def predict(self, u: Floats) -> Floats:
        return np.asarray(np.min([b.process.predict(u) / b.slope for b in self.branches], axis=0))

    def by_branch(self, u: Floats) -> tuple[Floats, Floats]:
        """Means and standard deviations, with a row for each branch."""
        table = np.array([np.divide(b.process.predict_with_std(u), b.slope) for b in self.branches])
        return table[:, 0], self.inflation * table[:, 1]

    def predict_with_std(self, u: Floats) -> tuple[Floats, Floats]:
        """Those of the branch that is most likely to fail."""
        return likeliest(*self.by_branch(u))

    def predictor(self, u: Floats) -> Callable[[float], tuple[Floats, Floats]]:
        """The same for g less any threshold."""
        means, stds = self.by_branch(u)
        return lambda threshold: likeliest(means - self._distances(np.array([threshold])), stds)

    def errors(self, u: Floats, g: Floats) -> Floats:
        """In standard deviations before inflation, with a row for each branch."""
        means, stds = self.by_branch(u)
        return self.inflation * (self._distances(g) - means) / stds

    def misfits(self, u: Floats, g: Floats) -> Floats:
        """One branch should have given each value, and none a lower one."""
        errors = self.errors(u, g)
        return np.asarray(np.maximum(np.abs(errors).min(axis=0), errors.max(axis=0)))

    def save(self, group: "h5py.Group") -> None:
        write(group, self.kind, {"slopes": np.array([branch.slope for branch in self.branches])})
        group.attrs["inflation"] = self.inflation
        for number, branch in enumerate(self.branches):
            branch.process.save(group.create_group(f"branch_{number}"))

    @classmethod
    def load(cls, group: "h5py.Group", form: Form) -> "LowerEnvelope":
        branches = [
            Branch(GaussianProcess.load(group[f"branch_{number}"], form), slope)
            for number, slope in enumerate(group["slopes"][()].tolist())
        ]
        return cls(branches, float(group.attrs["inflation"]))

    def _distances(self, g: Floats) -> Floats:
        return np.array([branch.distance(g) for branch in self.branches])


def likeliest(means: Floats, stds: Floats) -> tuple[Floats, Floats]:
    """In each column, the mean and standard deviation of the row most likely to be negative."""
    at = np.argmin(means / np.hypot(stds, LEAST_DOUBT), axis=0), np.arange(means.shape[1])
    return means[at], stds[at]

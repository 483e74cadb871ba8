"""The k-nearest-neighbour classifier (Cover and Hart 1967), as a stand-in for g."""

from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.spatial import KDTree

from hpcrel._arrays import Floats
from hpcrel.surrogates.protocol import write

if TYPE_CHECKING:
    import h5py


class NearestNeighbours:
    """A majority vote. Four voters is the choice of Depina, Eiksund, Le and Fenton."""

    kind = "knn"

    def __init__(self, voters: int = 4) -> None:
        self._voters = voters

    def fit(self, u: Floats, g: Floats) -> Self:
        self._tree = KDTree(u, leafsize=32, balanced_tree=False)
        self._votes = np.where(g <= 0, -1.0, 1.0)
        return self

    def predict(self, u: Floats) -> Floats:
        """Negative where the vote is for failure, and positive elsewhere."""
        if self._votes.min() == self._votes.max():
            return np.full(len(u), self._votes[0])
        voters = min(self._voters, len(self._votes))
        votes = self._votes[np.reshape(self._tree.query(u, voters)[1], (len(u), voters))]
        # The nearest point breaks a tie: giving all ties to one side would bias Pf.
        return np.asarray(votes.sum(axis=1) + 0.5 * votes[:, 0])

    def save(self, group: "h5py.Group") -> None:
        write(group, self.kind, {"u": self._tree.data, "votes": self._votes})
        group.attrs["voters"] = self._voters

    @classmethod
    def load(cls, group: "h5py.Group") -> Self:
        return cls(int(group.attrs["voters"])).fit(group["u"][()], group["votes"][()])

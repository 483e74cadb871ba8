"""A few points that stand for many."""

import warnings

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from hpcrel._arrays import Floats

# A rough clustering spreads the picks as well as a converged one.
_ITERATIONS = 20


def representatives(
    points: Floats, weights: Floats, count: int, rng: np.random.Generator
) -> NDArray[np.intp]:
    """The indices of the points nearest the centres of `count` weighted K-means clusters.

    No two are the same point, so there are fewer than `count` if there are fewer distinct points.
    Points of no weight are taken, at random, only when the others run out.
    """
    _, first, copy_of = np.unique(points, axis=0, return_index=True, return_inverse=True)
    merged = np.bincount(copy_of.ravel(), weights, len(first)).astype(float)
    weighty = merged > 0
    picks = first[weighty]
    if len(picks) > count:
        picks = picks[_nearest_to_centres(points[picks], merged[weighty], count, rng)]
    return np.append(picks, rng.permutation(first[~weighty])[: count - len(picks)])


def _nearest_to_centres(
    points: Floats, weights: Floats, count: int, rng: np.random.Generator
) -> NDArray[np.intp]:
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    if not count:
        return np.empty(0, dtype=np.intp)
    kmeans = KMeans(count, n_init=1, max_iter=_ITERATIONS, random_state=int(rng.integers(2**31)))
    with threadpool_limits(1), warnings.catch_warnings():
        # Very uneven weights can leave a cluster empty; its centre still gets a point below.
        warnings.simplefilter("ignore", ConvergenceWarning)
        kmeans.fit(points, sample_weight=weights / weights.max())
    picks = np.empty(count, dtype=np.intp)
    free = np.ones(len(points), dtype=bool)
    for cluster, centre in enumerate(kmeans.cluster_centers_):
        members = free & (kmeans.labels_ == cluster)
        among = np.flatnonzero(members if members.any() else free)
        picks[cluster] = among[np.argmin(((points[among] - centre) ** 2).sum(axis=1))]
        free[picks[cluster]] = False
    return picks

"""Moving-window statistics of a stream: eqs. 37-40 of the paper on stochastic emulators."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from hpcrel._arrays import Floats, Ints
from hpcrel._errors import InvalidInput

# Values and histogram bins that all quantile searches together may hold.
_BUDGET = 2**20


@dataclass(frozen=True)
class MovingWindow:
    """One entry for each centre; NaN where a window has too few rows for the statistic."""

    centres: Floats
    count: Ints
    mean: Floats
    variance: Floats
    quantiles: dict[float, Floats]


def moving_window(
    read: Callable[[], Iterable[Sequence[Floats]]],
    centres: ArrayLike,
    half_width: float,
    levels: Sequence[float],
) -> MovingWindow:
    """`read` starts a pass over blocks of (input, output). Exact quantiles take about three."""
    at = np.array(centres, dtype=np.float64, ndmin=1)
    if at.ndim != 1 or not np.isfinite(at).all():
        raise InvalidInput("give a list of finite numbers.", "centres")
    if not 0 < half_width < math.inf:
        raise InvalidInput(f"should be a positive number; got {half_width}.", "half_width")
    if not all(0 < level <= 1 for level in levels):
        raise InvalidInput("give fractions above 0 and up to 1, such as 0.975.", "quantiles")

    def windows() -> Iterator[tuple[int, Floats]]:
        for u, y in read():
            order = np.argsort(u)
            u, y = u[order], y[order]
            starts = np.searchsorted(u, at - half_width, side="left")
            stops = np.searchsorted(u, at + half_width, side="right")
            for window in np.flatnonzero(stops > starts).tolist():
                yield window, y[starts[window] : stops[window]]

    moments = [_Moments() for _ in at]
    for window, values in windows():
        moments[window].add(values)

    room = max(_BUDGET // max(len(at) * len(levels), 1), 16)
    # Eq. 40. As a decimal fraction, because 0.29 * 100 is below 29 in floating point.
    searches = [
        [_Search(math.floor(Fraction(str(level)) * seen.count), seen, room) for level in levels]
        for seen in moments
    ]
    while unfinished := [search for row in searches for search in row if search.value is None]:
        for search in unfinished:
            search.begin_pass()
        for window, values in windows():
            for search in searches[window]:
                if search.value is None:
                    search.add(values)
        for search in unfinished:
            search.end_pass()

    return MovingWindow(
        centres=at,
        count=np.array([seen.count for seen in moments], dtype=np.int64),  # eq. 38
        mean=np.array([seen.mean if seen.count else np.nan for seen in moments]),  # eq. 37
        variance=np.array([seen.variance for seen in moments]),
        quantiles={
            float(level): np.array([row[place].value for row in searches])
            for place, level in enumerate(levels)
        },
    )


@dataclass
class _Moments:
    """Merged block by block about each block's own mean, which avoids cancellation."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0
    least: float = math.inf
    greatest: float = -math.inf

    def add(self, values: Floats) -> None:
        mean, share = float(values.mean()), len(values) / (self.count + len(values))
        centred, shift = values - mean, mean - self.mean
        self.squares += float(centred @ centred) + shift**2 * self.count * share
        self.mean += shift * share
        self.count += len(values)
        self.least, self.greatest = min(self.least, values.min()), max(self.greatest, values.max())

    @property
    def variance(self) -> float:
        return self.squares / (self.count - 1) if self.count > 1 else math.nan  # eq. 39


class _Search:
    """Finds the value of a given rank: histograms narrow a bracket until it is small to sort."""

    def __init__(self, rank: int, seen: _Moments, room: int) -> None:
        self.value: float | None = None if rank else math.nan
        self._rank, self._inside, self._room = rank, seen.count, room
        self._low, self._high = seen.least, seen.greatest

    def begin_pass(self) -> None:
        self._filled, self._least, self._greatest = 0, math.inf, -math.inf
        if self._inside <= self._room:
            self._kept = np.empty(self._inside)
        else:
            self._edges = np.linspace(self._low, self._high, min(self._room, 1024))
            self._counts = np.zeros(len(self._edges), dtype=np.int64)

    def add(self, values: Floats) -> None:
        values = values[(values >= self._low) & (values <= self._high)]
        if self._inside <= self._room:
            self._kept[self._filled : self._filled + len(values)] = values
            self._filled += len(values)
        elif len(values):
            values.sort()
            self._counts += np.searchsorted(values, self._edges, side="right")
            self._least = min(self._least, values[0])
            self._greatest = max(self._greatest, values[-1])

    def end_pass(self) -> None:
        if self._inside <= self._room:
            self.value = float(np.sort(self._kept)[self._rank - 1])
            return
        # The counts are cumulative: how many values lie at or below each edge.
        edge = int(np.searchsorted(self._counts, self._rank))
        below = int(self._counts[edge - 1]) if edge else 0
        low = np.nextafter(self._edges[edge - 1], math.inf) if edge else self._low
        self._low, self._high = max(low, self._least), min(self._edges[edge], self._greatest)
        self._rank, self._inside = self._rank - below, int(self._counts[edge]) - below
        if self._low == self._high:  # tied values, however many
            self.value = float(self._low)

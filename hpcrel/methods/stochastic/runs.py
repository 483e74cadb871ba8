"""Where an emulator's runs come from: a stochastic model, or a data set."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Literal

import numpy as np

from hpcrel._arrays import Floats, Ints
from hpcrel.numerics.designs import latin_hypercube
from hpcrel.numerics.population import fit_density
from hpcrel.numerics.shifted_normals import ShiftedNormals
from hpcrel.runtime.data_reader import DataReader
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness
from hpcrel.surrogates.emulators import Emulator, FailureEstimate

Sampling = Literal["uniform", "random"]
Source = Evaluator | DataReader

_BLOCK = 2**14
_MOST_BLOCKS = 64
_ROWS_TO_AVERAGE = 2**17
# Averaging over X goes on until its error is this share of the fit's.
_SHARE_OF_ERROR = 0.2
_FEWEST_CANDIDATES = 2000


class _Runs:
    """The emulator's inputs x, and g, of the runs so far."""

    def __init__(self, source: Source, dimension: int, random: Randomness) -> None:
        self._source, self._random = source, random
        self.x, self.g = np.empty((0, dimension)), np.empty(0)

    def __len__(self) -> int:
        return len(self.g)

    def _add(self, x: Floats, g: Floats) -> None:
        self.x, self.g = np.vstack([self.x, x]), np.append(self.g, g)

    def _blocks(self, emulator: Emulator) -> Iterator[FailureEstimate]:
        raise NotImplementedError

    def failure_probability(self, emulator: Emulator) -> FailureEstimate:
        """Pf = E[s(X)], eq. 24 of Pires et al. (2024)."""
        self._source.stage = "averaging over the inputs"
        blocks = itertools.islice(self._blocks(emulator), _MOST_BLOCKS)
        for estimate in itertools.accumulate(blocks):
            if estimate.sampling_cov <= _SHARE_OF_ERROR * estimate.fit_cov:
                break
        return estimate


class ModelRuns(_Runs):
    """The emulator sees the standard normal coordinates of the inputs that are not latent."""

    available = np.iinfo(np.int64).max

    def __init__(self, evaluator: Evaluator, random: Randomness) -> None:
        self._evaluator = evaluator
        self._visible = evaluator.problem.visible_columns()
        self._density: ShiftedNormals | None = None
        super().__init__(evaluator, len(self._visible), random)

    def add_design(self, count: int) -> None:
        rng = self._random.generator("design", len(self))
        self._run(latin_hypercube(rng, count, len(self._visible)))

    def add_best(self, count: int, emulator: Emulator, estimate: FailureEstimate) -> None:
        def choose() -> Floats:
            rng, many = self._random.generator("candidates", len(self)), _candidates(count) // 2
            candidates = rng.standard_normal((many, len(self._visible)))
            if self._density is not None:
                candidates = np.vstack([candidates, self._density.draw(rng, many)])
            return candidates[emulator.choose_runs(candidates, estimate, count)]

        self._run(self._evaluator.decide(f"runs after {len(self)}", choose))

    def _run(self, x: Floats) -> None:
        self._evaluator.stage = "running the model"
        rng = self._random.generator("latent", len(self))
        u = rng.standard_normal((len(x), self._evaluator.dimension))
        u[:, self._visible] = x
        self._add(x, self._evaluator.points(u))

    def _blocks(self, emulator: Emulator) -> Iterator[FailureEstimate]:
        rng, dimension = self._random.generator("average", len(self)), len(self._visible)
        self._density = fit_density(partial(_region, emulator), dimension, rng, self._density)
        density = self._density or ShiftedNormals.about(np.zeros((1, dimension)), np.ones(1))
        while True:
            x = density.draw(rng, _BLOCK)
            yield emulator.failure_probability(x, density.weights(x))


def _region(emulator: Emulator, x: Floats) -> tuple[Floats, Floats]:
    return emulator.quantile(x, 0.5), emulator.cdf(x, 0.0)


class DataRuns(_Runs):
    """The emulator sees the columns as they are. No row is used twice."""

    def __init__(self, reader: DataReader, random: Randomness, sampling: Sampling) -> None:
        super().__init__(reader, len(reader.runs.data.inputs), random)
        self._reader, self._past, self._sampling = reader, reader.runs, sampling
        self._used = np.empty(0, dtype=np.int64)
        self.available = reader.runs.data.rows

    def add_design(self, count: int) -> None:
        self._read(self._unused_rows(count, self._sampling))

    def add_best(self, count: int, emulator: Emulator, estimate: FailureEstimate) -> None:
        """Rows are chosen by their inputs alone; their outputs are not looked at."""
        rows = self._unused_rows(_candidates(count), "uniform")
        self._read(rows[emulator.choose_runs(self._past.take(rows)[0], estimate, count)])

    def _unused_rows(self, count: int, sampling: Sampling) -> Ints:
        data = self._past.data
        draw = data.uniform_rows if sampling == "uniform" else data.random_rows
        rows = draw(min(data.rows, count + len(self)), self._random.generator("rows", len(self)))
        return rows[~np.isin(rows, self._used)][:count]

    def _read(self, rows: Ints) -> None:
        x, g = self._reader.take(rows)
        self._used = np.append(self._used, rows)
        self._add(x, g)

    def _blocks(self, emulator: Emulator) -> Iterator[FailureEstimate]:
        """A small data set is used whole, once: its own size then limits what is known of X."""
        rng = self._random.generator("average")
        while True:
            x = self._past.draw_inputs(rng, _ROWS_TO_AVERAGE)
            for start in range(0, len(x), _BLOCK):
                yield emulator.failure_probability(x[start : start + _BLOCK])
            if self._past.distribution is None:
                return


def _candidates(count: int) -> int:
    return max(_FEWEST_CANDIDATES, 8 * count)


def runs_of(source: Source, random: Randomness, sampling: Sampling) -> ModelRuns | DataRuns:
    if isinstance(source, DataReader):
        return DataRuns(source, random, sampling)
    return ModelRuns(source, random)

"""Monte Carlo on a data set: the share of its rows that fail, in all or in a random subsample."""

from collections.abc import Iterator

import numpy as np

from hpcrel._errors import InvalidInput
from hpcrel._spec import Count
from hpcrel.methods import base
from hpcrel.methods.base import Estimate
from hpcrel.methods.binomial import binomial_estimate
from hpcrel.runtime.data_reader import DataReader
from hpcrel.runtime.problem import AnyProblem, DataProblem
from hpcrel.runtime.randomness import Randomness


class Options(base.OptionalTarget):
    max_calls: Count = 10**15
    train_size: Count | None = None

    def check_against(self, problem: AnyProblem) -> None:
        assert isinstance(problem, DataProblem)
        if problem.runs.distribution is not None:
            remedy = "Remove [inputs], or use an emulator."
            raise InvalidInput(f"counting rows follows the data's own inputs. {remedy}", "name")
        if (self.train_size or 0) > (rows := problem.runs.data.rows):
            raise InvalidInput(f"the data set has only {rows:,} rows.", "train_size")


def estimates(reader: DataReader, options: Options, random: Randomness) -> Iterator[Estimate]:
    data = reader.runs.data
    size = min(options.train_size or data.rows, options.max_calls)
    if size == data.rows:
        yield binomial_estimate(size, reader.count_failures())
    else:
        _, g = reader.take(data.random_rows(size, random.generator("rows")))
        yield binomial_estimate(size, int(np.count_nonzero(g <= 0)))

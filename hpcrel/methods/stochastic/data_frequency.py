"""Monte Carlo on a data set: the share of its rows that fail, in all or in a random subsample."""

from collections.abc import Iterator

import numpy as np

from hpcrel._errors import InvalidInput
from hpcrel._spec import Count
from hpcrel.data.past_runs import PastRuns
from hpcrel.methods import base
from hpcrel.methods.base import Estimate
from hpcrel.methods.binomial import binomial_estimate
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.problem import Problem
from hpcrel.runtime.randomness import Randomness


class Options(base.OptionalTarget):
    max_calls: Count = 10**15
    train_size: Count | None = None

    def check_against(self, problem: Problem) -> None:
        assert isinstance(problem.model, PastRuns)
        if problem.model.distribution is not None:
            remedy = "Remove [inputs], or use an emulator."
            raise InvalidInput(f"counting rows follows the data's own inputs. {remedy}", "name")
        if (self.train_size or 0) > (rows := problem.model.data.rows):
            raise InvalidInput(f"the data set has only {rows:,} rows.", "train_size")


def estimates(evaluator: Evaluator, options: Options, random: Randomness) -> Iterator[Estimate]:
    past = evaluator.problem.model
    assert isinstance(past, PastRuns)
    size = min(options.train_size or past.data.rows, options.max_calls)
    if size == past.data.rows:
        evaluator.adopt_total(size, past.failures)
        yield binomial_estimate(size, past.failures)
    else:
        x, g = past.take(past.data.random_rows(size, random.generator("rows")))
        evaluator.adopt(x, g, reused=False)
        yield binomial_estimate(size, int(np.count_nonzero(g <= 0)))

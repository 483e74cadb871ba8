"""Telling a check on a larger scale from a g that is merely steep.

The least of two such checks is the small one nearly everywhere, and drops off a cliff where the
large one fails. No one process fits both, and the few values beyond the cliff spoil the rest.
"""

import numpy as np

from hpcrel._arrays import Bools, Floats
from hpcrel.learning.training import ProcessFitter
from hpcrel.methods.auto import tuning
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.surrogates.gp.model import Data
from hpcrel.surrogates.gp.process import GaussianProcess


def beyond_a_cliff(evaluator: Evaluator, whole: GaussianProcess, label: str) -> Bools:
    """The failures in its data that belong to another check: none, if one process is likelier."""
    u, g = whole.data.u, whole.data.y
    beyond = g < -g.max()
    if g.min() > -tuning.CLIFF * g.max() or np.count_nonzero(g > 0) <= u.shape[1] + 1:
        return np.zeros(len(g), bool)

    fitter = ProcessFitter(evaluator, whole.form, f"{label} before the cliff")
    rest = fitter.fit(Data(u[~beyond], g[~beyond], whole.data.radius))

    def choose() -> Bools:
        # Both are judged on the same points, each foretold from the others.
        gain = _foresight(rest).mean() - _foresight(whole)[~beyond].mean()
        mean, std = rest.predict_with_std(u)
        is_foreign = (g <= 0) & (rest.warp(g) < mean - tuning.SURPRISE * std)
        return np.asarray((beyond | is_foreign) & (gain > tuning.CLIFF_GAIN))

    return evaluator.decide(f"{label} cliff", choose)


def _foresight(process: GaussianProcess) -> Floats:
    """The log density of each g when it is left out, by Student's law of 3 degrees."""
    g, (mean, std) = process.data.y, process.leave_one_out()
    errors = (process.warp(g) - mean) / std
    return np.asarray(process.warp.log_slope(g) - np.log(std) - 2 * np.log1p(errors**2 / 3))

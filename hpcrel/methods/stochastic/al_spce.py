"""SPCE with active learning: each round adds the runs that most reduce the variance of Pf."""

from collections.abc import Iterator

from hpcrel.methods.base import NO_FAILURE, Estimate
from hpcrel.methods.stochastic import emulation
from hpcrel.methods.stochastic.runs import Source, runs_of
from hpcrel.runtime.randomness import Randomness
from hpcrel.surrogates.emulators import Emulator, Spce

Options = emulation.Options

_FIRST_DESIGN = 160
_GROWTH = 0.4
# Some runs go anywhere, so that a misfit away from the chosen ones still shows.
_SPREAD_SHARE = 0.125


def estimates(source: Source, options: Options, random: Randomness) -> Iterator[Estimate]:
    runs = runs_of(source, random, options.sampling)
    fewest, emulator = options.fewest_runs(runs), None
    runs.add_design(min(fewest, max(_FIRST_DESIGN, 2 * Emulator.fewest_rows(runs.x.shape[1]))))
    while True:
        emulator = emulation.fitted(Spce, source, options, runs, emulator)
        pf = runs.failure_probability(emulator)
        too_few = [f"Only {len(runs):,} of {fewest:,} runs."] if len(runs) < fewest else []
        estimate = emulation.as_estimate(emulator, pf, runs.g, *too_few)
        # These runs were sent to look for failure, so finding none leaves nothing to extrapolate.
        found = (runs.g <= 0).any()
        yield (
            estimate if found else Estimate(doubts=(*too_few, NO_FAILURE), details=estimate.details)
        )

        limit = fewest if too_few or options.target_cov is None else runs.available
        size = min(options.whole_batches(_GROWTH * len(runs)), limit - len(runs))
        if not size:
            return
        chosen = size - int(_SPREAD_SHARE * size) if pf.pf else 0
        if chosen:
            runs.add_best(chosen, emulator, pf)
        if chosen < size:
            runs.add_design(size - chosen)

"""Fitting a surrogate of each check to the responses of the training points."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from hpcrel._arrays import Floats, Ints
from hpcrel._errors import InvalidInput
from hpcrel.learning.training import ProcessFitter, finite, signed
from hpcrel.methods.auto import tuning
from hpcrel.models.checks import CheckTree
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.kept import KeptCalls
from hpcrel.surrogates.checks.exact_inputs import ExactInputs
from hpcrel.surrogates.checks.surrogate import CheckSurrogate, Learnt, Parts
from hpcrel.surrogates.gp.model import Data, Form
from hpcrel.surrogates.threads import one_thread


def check_tree(evaluator: Evaluator, calls: KeptCalls, u: Floats) -> CheckTree | None:
    """None if g is one smooth check of the simulator's inputs, or cannot be taken apart."""
    values, responses = next(calls.blocks(u))
    if responses.blank_rows().mean() > 0.5:
        return None
    random = evaluator.inputs.normal_slices
    try:
        tree = CheckTree(evaluator.problem.model, random, values, responses)
    except (RecursionError, InvalidInput):  # a formula at the limits of length or nesting
        return None
    whole = sum(check.size for check in tree.checks if not check.may_be_screened)
    is_one = sum(check.size for check in tree.checks) == 1 and tree.inputs.isdisjoint(random)
    return None if is_one or not tree.parts or whole > tuning.MOST_UNSCREENED else tree


class CheckData:
    """Every call shows every check, so nothing is censored. The responses stay on the disk."""

    def __init__(self, evaluator: Evaluator, calls: KeptCalls, tree: CheckTree, form: Form) -> None:
        self._evaluator, self._calls, self._form = evaluator, calls, form
        inputs = ExactInputs(evaluator.inputs, tree.inputs)
        self._whole = CheckSurrogate(tree, inputs, [np.arange(check.size) for check in tree.checks])
        self._fitters: dict[tuple[tuple[int, ...], int | None], ProcessFitter] = {}
        self._fitted: CheckSurrogate | None = None
        self.u, self.g = np.empty((0, evaluator.dimension)), np.empty(0)

    def add(self, u: Floats, g: Floats) -> None:
        if len(g):
            self.u, self.g, self._fitted = np.vstack([self.u, u]), np.append(self.g, g), None

    def fit(self, radius: float) -> CheckSurrogate:
        if self._fitted is None:
            with one_thread():
                surrogate = replace(self._whole, entries=self._screened())
            blocks = [parts for parts, _ in self._parts(surrogate, self.u)]
            parts = {place: np.vstack([block[place] for block in blocks]) for place in blocks[0]}
            shares = _shares(surrogate, parts, self.u, finite(self.g))
            learnt = [self._learn(parts, shares, *group, radius) for group in self._groups()]
            rng = np.random.default_rng(len(self.g))
            surrogate = replace(surrogate, learnt=learnt)
            self._fitted = surrogate.with_slopes(self.u, rng, tuning.FEWEST_SEEDS)
        return self._fitted

    def observed(self, surrogate: CheckSurrogate, u: Floats) -> list[Floats]:
        """Each check's distances at these calls."""
        blocks = [surrogate.observed(*block) for block in self._parts(surrogate, u)]
        return [np.vstack(tables) for tables in zip(*blocks, strict=True)]

    def _parts(
        self, surrogate: CheckSurrogate, u: Floats
    ) -> Iterator[tuple[Parts, dict[str, Floats]]]:
        for values, responses in self._calls.blocks(u):
            pairs = enumerate(zip(surrogate.tree.parts, surrogate.part_entries, strict=True))
            yield {n: part.of(values, responses)[:, kept] for n, (part, kept) in pairs}, values

    def _groups(self) -> list[tuple[tuple[int, ...], int | None]]:
        """A process of its own suits a column best, and costs as much as one for a whole part."""
        sizes = [part.size for part in self._whole.tree.parts]
        if sum(sizes) <= tuning.MOST_PROCESSES:
            return [((p,), column) for p, size in enumerate(sizes) for column in range(size)]
        if len(sizes) <= tuning.MOST_PROCESSES:
            return [((place,), 0 if size == 1 else None) for place, size in enumerate(sizes)]
        return [(tuple(range(len(sizes))), None)]

    def _learn(
        self,
        parts: Parts,
        shares: Parts,
        places: tuple[int, ...],
        column: int | None,
        radius: float,
    ) -> Learnt:
        """A response may have no value at some calls, as beyond collapse."""
        y = np.hstack([parts[place] for place in places])
        y = y if column is None else y[:, column, None]
        known = np.isfinite(y).all(axis=1)
        if known.sum() < tuning.FEWEST_SEEDS:
            known, y = np.ones(len(y), bool), np.nan_to_num(y, posinf=0.0, neginf=0.0)
        u, y, g, offset = self.u[known], y[known], finite(self.g)[known], 0.0
        if column is None:
            data = Data(u, y, radius, g, np.concatenate([shares[place] for place in places]))
        elif self._whole.tree.is_only_a_check(places[0]):
            data = Data(u, signed(y[:, 0]), radius)
        else:
            offset = float(np.median(y[np.argsort(np.abs(g))[: max(4, len(g) // 4)]]))
            data = Data(u, y[:, 0] - offset, radius)
        name = f"part {places[0]} {column}"
        fitter = ProcessFitter(self._evaluator, self._form, name)
        fitter = self._fitters.setdefault((places, column), fitter)
        return Learnt(fitter.fit(data), places, column, offset)

    def _screened(self) -> list[Ints]:
        """Of a long array of checks, those that come nearest to failing and are unlike."""
        whole, entries = self._whole, list(self._whole.entries)
        checks = whole.tree.checks
        long = [
            n for n, c in enumerate(checks) if c.may_be_screened and c.size > tuning.MOST_ENTRIES
        ]
        if not long:
            return entries
        first: list[Floats] = []
        lowest = [np.full(check.size, np.inf) for check in checks]
        leaders: dict[int, list[Ints]] = {number: [] for number in long}
        for block in self._parts(whole, self.u):
            tables = whole.values(*block)
            lowest = [
                np.fmin(low, np.fmin.reduce(t)) for low, t in zip(lowest, tables, strict=True)
            ]
            first = first or [table[: tuning.SCREENING_CALLS].copy() for table in tables]
            for number in long:
                spread = np.nan_to_num(first[number], posinf=0.0, neginf=0.0).std(axis=0) + 1e-300
                with np.errstate(over="ignore"):
                    margins = np.nan_to_num(tables[number] / spread, nan=np.inf)
                leaders[number].append(margins.argmin(axis=1))
        # A like entry is no stand-in for one that has decided a call near failure.
        near = np.argsort(np.abs(self.g), kind="stable")[: tuning.MOST_ENTRIES // 4]
        for number in long:
            unlike = _unlike_and_low(first[number], lowest[number])
            entries[number] = np.union1d(unlike, np.concatenate(leaders[number])[near])
        return entries


def _shares(surrogate: CheckSurrogate, parts: Parts, u: Floats, g: Floats) -> Parts:
    """How much each entry of each part matters: how often it decides a call near failure."""
    near = np.argsort(np.abs(g), kind="stable")[: max(tuning.FEWEST_SEEDS, len(g) // 3)]
    with np.errstate(all="ignore"):
        checks = np.nan_to_num(np.hstack(surrogate.values(parts, surrogate.inputs(u))))
        margins = np.abs(checks[near]) / np.abs(checks - np.median(checks, axis=0)).mean(axis=0)
    votes = softmax(-np.nan_to_num(margins, nan=1e9, posinf=1e9) / tuning.RIVAL_MARGIN, axis=1)
    by_entry = votes.mean(axis=0) + tuning.IDLE_CHECKS_SHARE / votes.shape[1]
    edges = np.cumsum([len(entries) for entries in surrogate.entries])[:-1]
    shares = {place: np.zeros(len(kept)) for place, kept in enumerate(surrogate.part_entries)}
    for check, entries, own in zip(
        surrogate.tree.checks, surrogate.entries, np.split(by_entry, edges), strict=True
    ):
        for place in check.parts.values():
            if surrogate.tree.parts[place].size == check.size:
                shares[place][np.searchsorted(surrogate.part_entries[place], entries)] += own
            else:
                shares[place] += own.sum() / len(shares[place])
    return shares


def _unlike_and_low(sample: Floats, lowest: Floats) -> Ints:
    """An entry that rises and falls with a likelier one adds nothing to it."""
    known = (
        sample[np.isfinite(sample).all(axis=1)]
        if np.isfinite(sample).all(axis=1).any()
        else np.nan_to_num(sample)
    )
    centre, spread = known.mean(axis=0), known.std(axis=0) + 1e-300
    shapes = (known - centre) / spread / np.sqrt(len(known))
    # An entry counts by its usual margin, or by how near it has come, whichever ranks it higher.
    ranks = [np.argsort(np.argsort(score / spread, kind="stable")) for score in (centre, lowest)]
    waiting, kept = np.argsort(np.minimum(*ranks), kind="stable"), list[int]()
    while len(waiting) and len(kept) < tuning.MOST_ENTRIES:
        kept.append(waiting[0])
        is_unlike = shapes[:, waiting[0]] @ shapes[:, waiting[1:]] < tuning.SAME_CHECK
        waiting = waiting[1:][is_unlike]
    return np.sort(kept)

from concurrent.futures import Future

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcrel
from hpcrel.job.job import build_job
from hpcrel.runtime.backends.base import Serial
from hpcrel.runtime.dispatch import Dispatcher
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness
from hpcrel.runtime.samples import _stored_part
from hpcrel.runtime.worker import Reply, Setup
from hpcrel.store.journal import TOTALS, Journal, call_type
from tests.support import numbers, standard


def evaluator_in(folder):
    problem = build_job(
        {"inputs": standard("a", "b"), "model": {"formula": "a - b"}}, folder
    ).problem
    journal = Journal(sorted(folder.iterdir()), call_type(*problem.layout))
    return Evaluator(Setup(problem, folder), Serial(), 1000, journal)


def test_points_are_replayed_across_rounding_but_never_for_other_points(tmp_path):
    u = np.random.default_rng(0).normal(size=(5, 2))
    g = evaluator_in(tmp_path).points(u)
    rounded, other = evaluator_in(tmp_path), evaluator_in(tmp_path)
    assert np.array_equal(rounded.points(u * (1 + 2e-16)), g)
    assert other.points(u + np.array([1e-6, 0])) == pytest.approx(g + 1e-6, abs=1e-12)
    assert (rounded.ledger.reused, other.ledger.reused) == (5, 0)


def test_a_decision_is_replayed_only_after_the_same_rounds(tmp_path):
    def decide(point, choice):
        evaluator = evaluator_in(tmp_path)
        evaluator.points(np.full((1, 2), point))
        return evaluator.decide("pick", lambda: np.array([choice]))[0]

    assert [decide(0.0, 1), decide(0.0, 2), decide(1.0, 3)] == [1, 1, 3]


@given(st.integers(0, 70_000), st.integers(1, 3000), st.sampled_from([1, 41, 100]))
def test_samples_do_not_depend_on_how_they_are_cut_up(start, size, dimension):
    source, middle = Randomness(1).under("x"), start + size // 3
    parts = [range(start, middle), range(middle, start + size)]
    whole = source.normal_rows(range(start, start + size), dimension)
    assert np.array_equal(whole, np.vstack([source.normal_rows(p, dimension) for p in parts]))


class ClockedWorkers:
    """Reports a set cost for each item, so that sizing is tested without timing anything."""

    task_seconds, workers, slots = 0.2, 4, 8

    def __init__(self, seconds_per_item):
        self.seconds_per_item, self.tasks = seconds_per_item, []

    def submit(self, items, introduce=False):
        self.tasks.append(items)
        future = Future()
        future.set_result(Reply(journalled=True, seconds=len(items) * self.seconds_per_item))
        return future


@pytest.mark.parametrize(
    ("seconds", "items", "largest"), [(3600, 100, 1), (0.01, 1000, 20), (1e-6, 10**7, 200_000)]
)
def test_task_size_follows_the_models_cost(seconds, items, largest):
    backend = ClockedWorkers(seconds)
    Dispatcher(backend).run("x", [range(items)], lambda part: part, lambda reply: None)
    assert max(map(len, backend.tasks)) == pytest.approx(largest, rel=0.06)
    assert [task.start for task in backend.tasks[1:]] == [task.stop for task in backend.tasks[:-1]]
    assert sum(map(len, backend.tasks)) == items


def test_an_exception_in_a_vectorised_model_is_traced_to_its_point():
    def g(u):
        if (u > 2).any():
            raise ValueError("too far")
        return 5 - u

    with pytest.raises(hpcrel.RunError, match=r"failed at u = [23]\..*too far"):
        hpcrel.run(standard("u"), g, "monte-carlo", vectorized=True, batch=1000)
    counted = hpcrel.run(standard("u"), g, "monte-carlo", vectorized=True, on_error="failure")
    assert counted.pf == hpcrel.run(standard("u"), "2 - u", "monte-carlo").pf


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, SystemExit(0)])
def test_no_kind_of_failed_call_is_safe(bad):
    def g(u):
        if u > 1 and isinstance(bad, BaseException):
            raise bad
        return bad if u > 1 else 1.0

    with pytest.raises(hpcrel.RunError, match="failed 3 times at u = "):
        hpcrel.run(standard("u"), g, "monte-carlo", retries=2)
    counted = hpcrel.run(standard("u"), g, "monte-carlo", on_error="failure")
    assert counted.pf == hpcrel.run(standard("u"), "1 - u", "monte-carlo").pf


@pytest.mark.parametrize("raises", [False, True])
def test_past_the_kept_points_only_failed_calls_are_stored_as_rows(tmp_path, raises):
    def g(u):
        if raises and (u < -2.5).any():
            raise ValueError("too far")
        return np.where(u < -2.5, np.nan, 2 - u)

    def run(model, **options):
        options |= {"keep_points": 1000, "max_calls": 5000, "target_cov": 0.001}
        return hpcrel.run(standard("u"), model, "monte-carlo", **options)

    first, again = (run(g, vectorized=True, on_error="failure", out=tmp_path) for _ in range(2))
    assert first.pf == run("min(2 - u, 2.5 + u)").pf
    assert (numbers(again), again.calls_reused) == (numbers(first), 5000)
    with h5py.File(tmp_path / "run.h5") as file:
        stored = file["doe/g"][:]
    assert len(stored) > 1000
    assert np.isnan(stored[1000:]).all()
    assert first.details["calls_stored_as_totals"] == 5000 - len(stored)


@given(st.sets(st.integers(0, 40)), st.sets(st.tuples(st.integers(0, 40), st.integers(1, 9))))
def test_stored_rows_totals_and_gaps_cover_a_round_exactly_once(items, blocks):
    calls = np.zeros(len(items), call_type(1, 1, 0))
    calls["item"] = sorted(items)
    totals = np.array([(start, start + size, 0) for start, size in sorted(blocks)], TOTALS)
    rows, totals, gaps = _stored_part(range(5, 35), calls, totals)
    in_totals = [i for start, stop, _ in totals.tolist() for i in range(start, stop)]
    in_gaps = [i for gap in gaps for i in gap]
    assert sorted([*rows["item"], *in_totals, *in_gaps]) == list(range(5, 35))
    assert not items.intersection(in_gaps)

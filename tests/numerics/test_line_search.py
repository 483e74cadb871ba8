import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from hpcrel.numerics.line_search import LineSearch
from hpcrel.numerics.lines import Origins, draw_origins
from hpcrel.numerics.surrogate_lines import solve_lines

TOLERANCE = 0.005


def search(g, start=0.0, floor=1e-12, stride=math.inf):
    plan, t, values = LineSearch((start,), floor, TOLERANCE, stride), [], []
    while (step := plan.next_step(t, values)) is not None:
        t.append(step)
        values.append(g(step))
    return plan.outcome(t, values), len(t)


SHAPES = {
    "linear": lambda d: -d,
    "convex": lambda d: math.exp(-d) - 1,
    "concave": lambda d: 1 - math.exp(2 * d),
    "cubic": lambda d: -(d**3) - 0.1 * d,
    "kinked": lambda d: -d * (1 if d < 0 else 30),
    "pass or fail": lambda d: 1.0 if d < 0 else -1.0,
    "zero when failed": lambda d: max(0.0, -d),
    "lopsided jump": lambda d: 0.01 if d < 0 else -100.0,
    "crashes when failed": lambda d: 1 - d if d < 0 else -math.inf,
}


@pytest.mark.parametrize("shape", SHAPES)
@given(root=st.floats(-3, 6), start=st.floats(-4, 6), scale=st.sampled_from([1e-9, 1, 1e9]))
def test_one_crossing_is_found_to_the_tolerance(shape, root, start, scale):
    outcome, calls = search(lambda t: scale * SHAPES[shape](t - root), start)
    assert outcome.probability == pytest.approx(ndtr(-root), rel=2 * TOLERANCE)
    assert calls < 45


@pytest.mark.parametrize(
    ("g", "exact"),
    [
        (lambda t: 1 + t * t, 0),
        (lambda t: math.exp(-t), 0),
        (lambda t: t - 5000, 1),
        (lambda t: 3 + t, ndtr(-3)),
        (lambda t: 8 - t**3, ndtr(-2)),
        (lambda t: 2.501 - abs(t), 2 * ndtr(-2.501)),
        (lambda t: 3 - abs(t), 2 * ndtr(-3)),
        (lambda t: max(2 - abs(t), -0.3), 2 * ndtr(-2)),
        (lambda t: (t - 2) * (t - 3), ndtr(-2) - ndtr(-3)),
        (lambda t: max(3 - t, t - 3.01), ndtr(-3) - ndtr(-3.01)),
        (lambda t: -(t - 0.5) * (t - 1), 1 - ndtr(1) + ndtr(0.5)),
    ],
)
@pytest.mark.parametrize("start", [0.0, 2.5])
def test_lines_that_never_fail_always_fail_or_cross_twice(g, exact, start):
    outcome, _ = search(g, start)
    assert outcome.probability == pytest.approx(exact, rel=3 * TOLERANCE, abs=0)


def test_a_stride_finds_an_island_that_the_ends_do_not_show():
    def g(t):
        return -1.0 if 1 < t < 2.6 else 5 - t

    assert search(g, start=5, stride=1.5)[0].probability == pytest.approx(0.154, rel=0.02)


def test_a_warm_start_on_a_smooth_line_takes_four_calls():
    outcome, calls = search(lambda t: math.exp(-0.1 * (t - 6.3)) - 1, start=6.2, floor=1e-13)
    assert outcome.probability == pytest.approx(ndtr(-6.3), rel=TOLERANCE)
    assert calls <= 4


def test_weighted_origins_are_standard_normal_across_the_direction():
    direction = np.array([0.6, 0.8, 0.0])
    origins = draw_origins(np.random.default_rng(1), range(40_000), direction, beta=4)
    assert np.abs(origins.u @ direction).max() < 1e-12
    far = origins.weights * (origins.u[:, 2] > 4)
    assert far.mean() == pytest.approx(ndtr(-4), abs=4 * far.std() / 200)
    assert far.std() / 200 < 0.2 * ndtr(-4)


def test_surrogate_lines_count_both_ends_and_islands():
    origins = Origins(np.array([[0.0, 0], [0, 1], [0, 2], [0, 3]]), np.ones(4), np.zeros(4, bool))

    def predict(u):
        t = u[:, 0]
        return np.choose(u[:, 1].astype(int), [3 - abs(t), abs(t - 3) - 2, 1 + 0 * t, -1 - t])

    lines = solve_lines(predict, origins, np.array([1.0, 0]), np.linspace(-6, 6, 9))
    assert lines.probabilities == pytest.approx([2 * ndtr(-3), ndtr(-1) - ndtr(-5), 0, ndtr(1)])

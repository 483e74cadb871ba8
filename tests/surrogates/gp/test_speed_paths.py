"""The quick ways to refit and predict give what the plain ways give."""

import threading

import numpy as np
import pytest

from hpcrel.runtime.backends import cores
from hpcrel.surrogates import threads
from hpcrel.surrogates.gp.fitting import prior_settings, tune
from hpcrel.surrogates.gp.model import Data, Form
from hpcrel.surrogates.gp.posterior import Posterior
from hpcrel.surrogates.gp.process import GaussianProcess
from hpcrel.surrogates.gp.triangle import Triangle
from hpcrel.surrogates.kriging import Kriging
from hpcrel.surrogates.threads import for_each_block
from tests.surrogates.functions import lognormal_sum, normal, wavy


@pytest.fixture
def four_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(cores, "usable_cores", lambda: 4)
    monkeypatch.setattr(threads, "_WORTH_A_THREAD", 0.0)


@pytest.mark.parametrize("size", [1, 5, 6, 13, 101])
@pytest.mark.parametrize("count", [0, 1, 31, 32, 75])
def test_a_triangle_multiplies_and_squares(size, count):
    lower, columns = np.tril(normal(size, size)), normal(size, count, seed=1)
    found = Triangle(lower).squares(columns)
    np.testing.assert_allclose(found, ((lower @ columns) ** 2).sum(axis=0), rtol=1e-11)
    assert np.array_equal(Triangle(lower).squares(columns[:, -1:]), found[-1:])


def test_a_triangle_refuses_columns_of_another_size():
    with pytest.raises(ValueError, match="must have 4 rows"):
        Triangle(np.eye(4)).squares(np.ones((5, 2)))


def test_spare_threads_change_no_bit(four_cores):
    x, new = normal(150, 3), normal(5001, 3, seed=1)
    data, form = Data(x, wavy(x)), Form(to_physical=np.exp)
    process = GaussianProcess(data, form, prior_settings(data, form))
    for predict in (process.predict, process.predict_with_std, process.gradient):
        assert np.array_equal(cores.with_spare_threads(predict, new), predict(new))


def test_the_master_runs_blocks_side_by_side(four_cores):
    together = threading.Barrier(4, timeout=60)

    def meet(block):
        if block.start:  # the first runs alone
            together.wait()

    cores.with_spare_threads(lambda count: for_each_block(meet, count, 1), 9)
    assert not together.broken

    used = set()
    for_each_block(lambda _: used.add(threading.current_thread()), 8, 1)
    assert used == {threading.current_thread()}


@pytest.mark.parametrize(("asked", "count"), [("1", 1), ("2,1", 2), ("64", 4), ("0", 4), ("x", 4)])
def test_the_usual_variable_limits_the_threads(four_cores, monkeypatch, asked, count):
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert cores.with_spare_threads(lambda _: cores.spare_threads(), None) == count


@pytest.mark.parametrize(("g", "dimension"), [(wavy, 3), (wavy, 30), (lognormal_sum, 30)])
def test_nearby_refits_end_where_a_full_search_does(g, dimension):
    x, new = normal(250, dimension), normal(500, dimension, seed=1)
    model = Kriging(kernel="matern52").fit(x[:210], g(x[:210]))
    for count in range(218, 251, 8):
        model.fit(x[:count], g(x[:count]), start=model.parameters, nearby=True)
    full = Kriging(kernel="matern52").fit(x, g(x))
    assert model.log_likelihood == pytest.approx(full.log_likelihood, abs=2)
    errors = [np.linalg.norm(fit.predict(new) - g(new)) for fit in (model, full)]
    assert errors[0] < 1.05 * errors[1]


def test_a_nearby_refit_copes_with_a_new_branch():
    x = np.vstack([normal(220, 3), normal(8, 3, seed=1) * 0.3 + [0, 2, 0]])
    y = lognormal_sum(x) - (np.arange(len(x)) >= 220)
    start = Kriging().fit(x[:220], y[:220]).parameters
    refit = Kriging().fit(x, y, start=start, nearby=True)
    assert refit.log_likelihood > Kriging().fit(x, y).log_likelihood - 1


def test_one_more_batch_takes_few_factorisations(monkeypatch):
    calls, at = [], Posterior.at
    monkeypatch.setattr(Posterior, "at", lambda *a: calls.append(1) or at(*a))
    x = normal(228, 8)
    settings = tune(Data(x[:220], lognormal_sum(x[:220])), Form())
    cold = len(calls)
    tune(Data(x, lognormal_sum(x)), Form(), settings)
    assert len(calls) - cold < cold / 5

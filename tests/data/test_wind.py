import numpy as np
import pytest
from scipy import stats

from hpcrel import InvalidInput
from hpcrel.data import wind
from hpcrel.data.dataset import DataSet


def generated(path, rows, seed=0):
    return DataSet(wind.generate_wind(path, rows, seed), ["wind_speed"], "moment")


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return generated(tmp_path_factory.mktemp("wind") / "wind.h5", 600_000)


def test_the_exact_probability(data):
    assert wind.exact_pf(15_000) == pytest.approx(1.02e-2, rel=0.002)
    assert (wind.exact_pf(0), wind.exact_pf(1e5)) == (pytest.approx(1), 0)
    for threshold in (8000, 14_000, 15_000, 16_500):
        test = stats.binomtest(
            data.count_failures(above=threshold), data.rows, wind.exact_pf(threshold)
        )
        assert test.pvalue > 0.01


def test_the_wind_is_a_truncated_rayleigh(data):
    law = stats.rayleigh(scale=10 * np.sqrt(2 / np.pi))
    u = data.take(np.arange(50_000))[0][:, 0]
    levels = (law.cdf(u) - law.cdf(3)) / (law.cdf(25) - law.cdf(3))
    assert stats.kstest(levels, "uniform").pvalue > 0.01


def test_the_mean_peaks_the_variance_wavers_and_the_extremes_are_skewed(data):
    found = data.moving_window([4, 7.5, 13, 22], 0.1)
    assert found.mean.argmax() == 2
    assert np.sign(np.diff(found.variance)).tolist() == [1, -1, 1]
    assert (found.quantiles[0.975] - found.mean > found.mean - found.quantiles[0.025]).all()


def test_it_is_seeded_and_labelled(data, tmp_path):
    start = data.take(range(100))[1]
    assert np.array_equal(generated(tmp_path / "a.h5", 100).take(range(100))[1], start)
    assert not np.isin(generated(tmp_path / "b.h5", 100, 1).take(range(100))[1], start).any()
    assert data.note.startswith("Synthetic data")
    assert data.units == {"wind_speed": "m/s", "moment": "kNm"}


def test_bad_requests(data, tmp_path):
    with pytest.raises(InvalidInput, match="--overwrite"):
        wind.generate_wind(data.path, 10)
    with pytest.raises(InvalidInput, match="rows: should be a whole number from 1"):
        wind.generate_wind(tmp_path / "a.h5", 0)

"""Failure probabilities, their errors, the warnings and active learning."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from hpcrel._errors import InvalidInput
from hpcrel.surrogates.emulators import Glam, Spce

both = pytest.mark.parametrize("kind", [Glam, Spce])
DATA = Path(__file__).resolve().parents[4] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the real data sets are not installed")
RS_PF, BEAM_PF = 3.15383e-3, 1.01855e-3


def lognormal(mean, std, u):
    zeta = np.sqrt(np.log1p((std / mean) ** 2))
    return mean * np.exp(zeta * u - zeta**2 / 2)


def resistance_minus_load(u, rng):
    first, second = rng.normal(size=(2, len(u)))
    resistance = lognormal(5, 0.8, u[:, 0]) / lognormal(1, 0.028, first)
    return resistance - lognormal(2, 0.6, u[:, 1]) * lognormal(1, 0.096, second)


def beam(u, rng):
    width, height, span, load = lognormal(
        np.array([0.15, 0.3, 5, 1e4]), np.array([0.0075, 0.015, 0.05, 2e3]), u
    ).T
    modulus = lognormal(3e10, 4.5e9, rng.normal(size=len(u)))
    return 0.02 - 5 * load * span**4 / (32 * modulus * width * height**3)


def latin(count, dimension, rng):
    return stats.norm.ppf(stats.qmc.LatinHypercube(dimension, rng=rng).random(count))


def wide_sample(dimension, count=4096):
    """Weighted points that reach well into the tails."""
    x = 1.6 * stats.norm.ppf(stats.qmc.Sobol(dimension, rng=0).random(count))
    return x, np.prod(stats.norm.pdf(x) / stats.norm.pdf(x, scale=1.6), axis=1)


@both
@pytest.mark.parametrize(
    ("model", "dimension", "exact"), [(resistance_minus_load, 2, RS_PF), (beam, 4, BEAM_PF)]
)
def test_the_papers_problems(kind, model, dimension, exact):
    sample, found = wide_sample(dimension), []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x = latin(2000, dimension, rng)
        found.append(kind().fit(x, model(x, rng)).failure_probability(*sample))
    errors = np.log([estimate.pf / exact for estimate in found])
    claimed = np.array([estimate.fit_cov for estimate in found])
    assert abs(np.median(errors)) < 0.2
    assert np.sum(np.abs(errors) < 1.96 * claimed) >= 7
    assert np.median(claimed) < 0.3
    assert sum(bool(estimate.warnings) for estimate in found) <= 1


@both
def test_a_spread_with_several_bumps_is_followed(kind):
    def spread(x):
        return 1 + 0.4 * np.cos(5 * np.arccos(x[:, 0]))

    grid, errors = np.linspace(-1, 1, 201)[:, None], []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        x = rng.uniform(-1, 1, size=(500, 1))
        emulator = kind().fit(x, 3 + spread(x) * rng.normal(size=500))
        errors.append(np.log(emulator.variance(grid) ** 0.5 / spread(grid)))
    # Six coefficients from 500 runs leave sqrt(6 / 1000) = 0.08; a flat spread would leave 0.3.
    assert np.sqrt(np.mean(np.square(errors))) < 0.16


@both
def test_the_gradient_of_pf_agrees_with_finite_differences(kind):
    rng = np.random.default_rng(0)
    x = latin(1000, 2, rng)
    emulator = kind().fit(x, resistance_minus_load(x, rng))
    model, base = emulator._model, emulator.failure_probability(x)
    direction = 1e-6 * rng.normal(size=len(model.effects))
    moved = model.law.failure(model.design(x).parameters(model.coefficients + direction))[0]
    assert moved.sum() - base.total == pytest.approx(base.gradient @ direction, rel=1e-2)


@both
def test_blocks_add_up_to_the_whole(kind):
    rng = np.random.default_rng(0)
    x = latin(500, 2, rng)
    emulator = kind().fit(x, resistance_minus_load(x, rng))
    sample = rng.normal(size=(20_000, 2))
    whole, chances = emulator.failure_probability(sample), emulator.cdf(sample, 0)
    parts = emulator.failure_probability(sample[:7]) + emulator.failure_probability(sample[7:])
    assert whole.pf == pytest.approx(chances.mean())
    assert whole.sampling_cov == pytest.approx(stats.sem(chances) / chances.mean())
    assert (parts.pf, parts.fit_cov, parts.cov) == pytest.approx(
        (whole.pf, whole.fit_cov, whole.cov)
    )
    other = kind().fit(x, resistance_minus_load(x, rng))
    with pytest.raises(InvalidInput, match="same fit"):
        whole + other.failure_probability(x)
    with pytest.raises(InvalidInput, match="this fit"):
        other.choose_runs(x, whole, 1)


def test_a_rare_mode_that_the_family_cannot_follow_is_reported():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(5000, 1))
    y = 6 + x[:, 0] + rng.normal(size=5000) - 7 * (rng.random(5000) < 0.015)
    assert any("misfits held-out runs" in warning for warning in Glam().fit(x, y).warnings)


@both
@pytest.mark.parametrize(
    ("slope", "scatter", "message"),
    [(0.2, 1.0, "further into the tail"), (1.0, 0.2, "outside the range of the runs")],
)
def test_extrapolation_is_reported(kind, slope, scatter, message):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(500, 1))
    emulator = kind().fit(x, 4.5 - slope * x[:, 0] + scatter * rng.normal(size=500))
    warnings = emulator.failure_probability(*wide_sample(1)).warnings
    assert any(message in warning or "support" in warning for warning in warnings)


def test_a_bound_just_past_the_threshold_is_reported():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 1))
    y = np.maximum(2 + 0.3 * x[:, 0] + rng.normal(size=1000), -0.05)
    assert any("looks like a bound" in warning for warning in Glam().fit(x, y).warnings)


def test_a_response_cut_off_at_the_threshold_is_reported():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(500, 1))
    y = np.maximum(2.5 + x[:, 0] + rng.normal(size=500), 0)
    assert any("exactly on the failure" in warning for warning in Glam().fit(x, y).warnings)


@both
def test_chosen_runs_reduce_the_error_more_than_random_ones(kind):
    rng, sample = np.random.default_rng(0), wide_sample(2)
    x = latin(300, 2, rng)
    y = resistance_minus_load(x, rng)
    first = kind().fit(x, y)
    estimate, candidates = first.failure_probability(*sample), rng.normal(size=(5000, 2))
    gains, chosen = (
        first.variance_reduction(candidates, estimate),
        first.choose_runs(candidates, estimate, 60),
    )
    assert 0 <= gains.min() <= gains.max() < estimate.fit_cov**2
    assert chosen[0] == gains.argmax()
    assert len(set(chosen)) == 60

    def after(added):
        rows, responses = np.vstack([x, added]), np.append(y, resistance_minus_load(added, rng))
        return kind().fit(rows, responses, start=first).failure_probability(*sample)

    active, passive = after(candidates[chosen]), after(candidates[:60])
    assert active.fit_cov < 0.6 * passive.fit_cov
    assert abs(np.log(active.pf / RS_PF)) < 3 * active.fit_cov


def tower_loads():
    means, maxima = (
        np.genfromtxt(DATA / "mhkit" / f"data_loads_{name}.csv", delimiter=",", names=True)
        for name in ("means", "maxs")
    )
    return means["uWind_80m"][:, None], 18_000 - maxima["TB_ForeAft"]


def storey_drifts():
    table = np.loadtxt(DATA / "plom" / "response_frame12_ida_comb.csv", delimiter=",", skiprows=1)
    return table[:, :3], np.log(0.05) - table[:, 3:15].max(axis=1)


def agrees_with_the_frequency(pf, y):
    low, high = stats.binomtest(int(np.sum(y <= 0)), len(y)).proportion_ci()
    return low <= pf <= high


@needs_data
@both
@pytest.mark.parametrize("data", [tower_loads, storey_drifts])
def test_real_data(kind, data):
    x, y = data()
    assert agrees_with_the_frequency(kind().fit(x, y).failure_probability(x).pf, y)


@needs_data
@both
def test_bounded_power_is_fitted_or_warned_about(kind):
    table = np.loadtxt(DATA / "dswe" / "data1.csv", delimiter=",", skiprows=1)[::50]
    x, y = table[:, 1:2], 101.5 - table[:, 6]
    found = kind().fit(x, y).failure_probability(x)
    assert found.warnings or agrees_with_the_frequency(found.pf, y)

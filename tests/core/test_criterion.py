"""`k="auto"`: as many components as stand out from the noise."""

import numpy as np
import pytest
from scipy.signal import lfilter

import mobiwave
from mobiwave import InputError, MobiwaveWarning, Restriction, SettingsError, fit_afd, fit_fmm
from mobiwave.core.fit import fitting
from mobiwave.core.fit.criterion import best_count
from tests.helpers import WAVES, fmm, phases

T = phases(300)
MIXTURES = {
    "one channel": np.ones((1, 1)),
    "independent": np.eye(12),
    "shared noise": np.ones((6, 6)) + 0.1 * np.eye(6),
    "unequal": np.diag([1, 0.1, 0.01]),
}


def noise(mixture, n, seed):
    return MIXTURES[mixture] @ np.random.default_rng(seed).normal(size=(len(MIXTURES[mixture]), n))


@pytest.mark.parametrize("fitter", [fit_fmm, fit_afd])
@pytest.mark.parametrize("mixture", MIXTURES)
@pytest.mark.parametrize("n", [24, 300])
def test_white_noise_has_no_wave(fitter, mixture, n):
    assert not any(len(fitter(noise(mixture, n, seed), "auto").poles) for seed in range(10))


@pytest.mark.parametrize("fitter", [fit_fmm, fit_afd])
@pytest.mark.parametrize("shape", [(300,), (2, 300)])
def test_a_fit_without_waves_is_the_mean(fitter, shape):
    x = 3 + np.random.default_rng(0).normal(size=shape)
    fit = fitter(x, "auto")
    np.testing.assert_allclose(fit.predict(), x.mean(axis=-1, keepdims=True) + 0 * x)
    assert fit.components().shape == (*shape[:-1], 0, 300)
    assert fit.r2 == 0


@pytest.mark.parametrize("mixture", MIXTURES)
@pytest.mark.parametrize("weights", ["equal", "noise"])
@pytest.mark.parametrize("k", [1, 2, 3])
def test_a_clear_simulation_gives_its_k(mixture, weights, k):
    for seed in range(3):
        x = fmm(T, WAVES[:k]) + 0.05 * noise(mixture, 300, seed)
        assert len(fit_fmm(x, "auto", weights=weights).alpha) == k


@pytest.mark.parametrize("size", [0, 0.02])
@pytest.mark.parametrize("k", [7, 13])
def test_many_equal_waves_are_all_found(k, size):
    waves = [(1, alpha, 2.0 * i, 0.04) for i, alpha in enumerate(phases(k))]
    x = fmm(T, waves) + size * noise("one channel", 300, k)
    assert len(fit_fmm(x, "auto").alpha) == k
    assert len(fit_afd(x, "auto", method="hybrid").poles) == k


def autoregressive(shape, seed):
    """AR(1) noise with a correlation of 0.9 and a variance of 1."""
    white = np.random.default_rng(seed).normal(size=(*shape[:-1], shape[-1] + 100))
    return lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], white)[..., 100:]


@pytest.mark.parametrize("shape", [(300,), (3, 300)])
@pytest.mark.parametrize("k", [0, 3])
def test_autocorrelated_noise_adds_no_wave(shape, k):
    draws = [fmm(T, WAVES[:k]) + 0.1 * autoregressive(shape, seed) for seed in range(5)]
    assert np.median([len(fit_fmm(x, "auto").alpha) for x in draws]) == k
    assert np.median([len(fit_afd(x, "auto", method="hybrid").poles) for x in draws]) == k


def test_autocorrelation_is_seen_through_gaps_and_shuffled_times():
    x = fmm(T) + 0.1 * autoregressive((3, 300), 0)
    x[0, 40:70] = x[1, ::17] = np.nan
    x[2] = 1
    order = np.random.default_rng(0).permutation(300)
    assert len(fit_fmm(x[:, order], "auto", t=T[order]).alpha) == 3


def test_real_muscle_noise_adds_no_wave(shared):
    muscle = mobiwave.read(shared / "data/noise/ma", stop=600).signals[0].reshape(15, -1)[:, :300]
    draws = fmm(T) + 0.1 * muscle / muscle.std(axis=1, keepdims=True)
    assert np.median([len(fit_fmm(x, "auto").alpha) for x in draws]) == 3


@pytest.mark.parametrize("cycles", [1, 6])
@pytest.mark.parametrize("size", [0, 0.1])
def test_a_smooth_signal_is_not_taken_for_noise(cycles, size):
    x = np.sin(cycles * T) + size * noise("one channel", 300, 0)
    assert fit_fmm(x, "auto").r2 > 0.97


def test_channels_find_together_what_few_show_alone():
    x = fmm(T, [(0.5, 4, 3, 0.05)]) + noise("independent", 300, 0)
    assert sum(len(fit_fmm(row, "auto").alpha) for row in x) < len(x) / 4
    assert len(fit_fmm(x, "auto").alpha) == 1


@pytest.mark.parametrize("best", range(31))
def test_the_search_finds_any_minimum(best):
    assert best_count(lambda k: abs(k - best - 0.1), lambda k: np.inf, 30) == best
    assert best_count(lambda k: 100 - k, lambda k: abs(k - best - 0.1), 30) == best


def test_reaching_the_largest_k_warns(monkeypatch):
    monkeypatch.setattr(fitting, "MAX_AUTO_COMPONENTS", 2)
    with pytest.warns(MobiwaveWarning, match="shorter segments"):
        assert len(fit_fmm(fmm(T), "auto").alpha) == 2


def test_what_cannot_be_chosen_is_refused():
    with pytest.raises(InputError, match="too few"):
        fit_fmm([1, 3, 2, 0, 1, 2], "auto")
    with pytest.raises(SettingsError, match="fixed number"):
        fit_fmm(fmm(T), "auto", restrictions=[Restriction(block=1)])

import warnings

import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.signal import butter, lfilter
from scipy.stats import ttest_1samp

from mobiwave import MobiwaveWarning, Restriction, fit_fmm
from mobiwave.core.fit.confidence import wave_intervals
from tests.helpers import WAVES, fmm, phases

T = phases(300)
NAMES = "M", "A", "alpha", "beta", "omega"


def coverage(truth, signal, noise, draws, **options):
    random, hits = np.random.default_rng(0), []
    for _ in range(draws):
        found = fit_fmm(
            signal + noise(random), len(truth[2]), confidence=0.95, **options
        ).confidence
        limits = (getattr(found, name) for name in NAMES)
        hits.append(
            np.hstack(
                [np.ravel((i.low <= v) & (v <= i.high)) for i, v in zip(limits, truth, strict=True)]
            )
        )
    return np.mean(hits, axis=0)


def ar1(random):
    return lfilter([0.04], [1, -0.7], random.normal(size=400))[100:]


def white(random):
    return random.normal(0, 0.08, 300)


@pytest.mark.parametrize(
    ("noise", "options"), [(white, {"autocorrelated": False}), (white, {}), (ar1, {})]
)
def test_intervals_cover_93_to_97_percent_for_every_parameter(noise, options):
    covered = coverage([0.5, *WAVES.T], fmm(T), noise, 2000, **options)
    assert covered.min() >= 0.93
    assert covered.max() <= 0.97


def test_intervals_allow_for_noise_that_is_not_ar1():
    def low_passed(random):
        return lfilter(*butter(4, 0.16), random.normal(0, 0.1, 400))[100:]

    covered = coverage([0.5, *WAVES.T], fmm(T), low_passed, 200)
    assert covered.min() > 0.92
    assert covered.mean() < 0.99


@pytest.mark.parametrize(
    ("autocorrelated", "least", "most"), [(True, 0.92, 0.98), (False, 0, 0.85)]
)
def test_only_the_default_allows_for_shrinkage(autocorrelated, least, most):
    def loud(random):
        return 2.5 * white(random)

    options = {"penalty": 1, "autocorrelated": autocorrelated}
    amplitudes = coverage([0.5, *WAVES.T], fmm(T), loud, 200, **options)[1:4]
    assert least <= amplitudes.mean() <= most


@pytest.mark.filterwarnings("ignore::mobiwave.MobiwaveWarning")
def test_a_signal_that_the_model_misses_gets_room_for_its_change():
    """Gaussian bumps are no Möbius waves, and each period's size differs by 5%."""
    random = np.random.default_rng(0)
    bumps = np.exp(-(((T - 1.5) / 0.1) ** 2)) + 0.4 * np.exp(-(((T - 4) / 0.4) ** 2))
    usual, hits = fit_fmm(bumps, 2).A, []
    for size in random.normal(1, 0.05, 100):
        found = fit_fmm(size * bumps + random.normal(0, 0.01, 300), 2, confidence=0.95).confidence
        hits.append((found.A.low <= usual) & (usual <= found.A.high))
    assert np.mean(hits) >= 0.9


def test_given_shapes_get_the_intervals_of_the_fit_that_found_them():
    x = np.outer([1, -2, 0.5, 0], fmm(T)) + np.random.default_rng(0).normal(0, 0.05, (4, 300))
    x[3] = 7
    weights = np.array([1, 0.5, 0, 0])
    fit = fit_fmm(x[:3], 3, weights=weights[:3] ** 2, penalty=0, confidence=0.9)
    shapes, held = np.column_stack([fit.alpha, np.log(fit.omega)]), np.zeros((3, 2), bool)
    found = wave_intervals(x[:3], shapes, weights=weights[:3], ridge=0, held=held, level=0.9)
    for name in NAMES:
        np.testing.assert_allclose(getattr(found, name).low, getattr(fit.confidence, name).low)
    assert np.isfinite(found.A.se).all()

    held[1, 0] = True
    found = wave_intervals(x, shapes, weights=weights, ridge=0, held=held, level=0.9)
    assert np.isnan(found.alpha.se).tolist() == [False, True, False]
    assert np.isnan(found.beta.se).any(axis=1).tolist() == [False, False, False, True]


def test_a_fit_without_waves_has_the_interval_of_a_mean():
    x = np.random.default_rng(0).normal(size=300)
    found = fit_fmm(x, "auto", confidence=0.95).confidence
    assert (found.M.low, found.M.high) == pytest.approx(
        ttest_1samp(x, 0).confidence_interval(), 0.01
    )
    assert found.A.se.shape == (0,)


@pytest.mark.parametrize("n", [5, 6, 9, 16])
def test_few_samples_give_wide_or_empty_intervals(n):
    x = fmm(phases(n), WAVES[2:]) + np.random.default_rng(n).normal(0, 0.01, n)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", MobiwaveWarning)
        found = fit_fmm(x, 1, confidence=0.95).confidence.A
    assert np.isnan(found.se) if n == 5 else found.low <= 0.8 <= found.high


def test_missing_samples_keep_the_coverage():
    def holes(random):
        noise = np.array([ar1(random), ar1(random)])
        noise[0, 100:160] = noise[:, 280:] = np.nan
        return noise

    truth = [[0.5, 1], [[1], [2]], [4.2], [[2.6], [2.6]], [0.12]]
    covered = coverage(truth, np.outer([1, 2], fmm(T, WAVES[:1])), holes, 200)
    assert 0.92 < covered.mean() < 0.98


def test_plain_intervals_are_too_narrow_for_autocorrelated_noise():
    assert coverage([0.5, *WAVES.T], fmm(T), ar1, 100, autocorrelated=False).mean() < 0.8


def test_channels_may_share_their_noise_and_differ_in_it():
    def noise(random):
        return np.array([[0.05, 0], [0.2, 0.05]]) @ random.normal(size=(2, 300))

    truth = [[0.5, 1], [[1], [2]], [4.2], [[2.6], [2.6]], [0.12]]
    covered = coverage(truth, np.outer([1, 2], fmm(T, WAVES[:1])), noise, 1000)
    assert np.abs(covered - 0.95).max() < 0.025


def test_standard_errors_agree_with_scipy():
    x = fmm(T) + np.random.default_rng(0).normal(0, 0.05, 300)
    _, covariance = curve_fit(
        lambda t, m, *w: fmm(t, np.reshape(w, (4, 3)).T, m), T, x, [0.5, *WAVES.T.ravel()]
    )
    found = fit_fmm(x, 3, confidence=0.9, penalty=0, autocorrelated=False).confidence
    errors = np.hstack([getattr(found, name).se for name in NAMES])
    np.testing.assert_allclose(errors, np.sqrt(covariance.diagonal()), rtol=1e-3)


def test_a_parameter_on_its_limit_has_no_interval():
    x = fmm(T, WAVES[:1]) + np.random.default_rng(0).normal(0, 0.05, 300)
    with pytest.warns(MobiwaveWarning, match="intervals of omega are empty"):
        found = fit_fmm(x, 1, restrictions=[Restriction(omega=(0.2, 0.5))], confidence=0.95)
    assert np.isnan(found.confidence.omega.low).all()
    assert np.isfinite(found.confidence.A.low).all()


def test_the_place_of_a_sinusoid_has_no_interval():
    with pytest.warns(MobiwaveWarning, match="alpha"):
        assert np.isnan(fit_fmm(np.cos(T), 1, confidence=0.95).confidence.alpha.se).all()

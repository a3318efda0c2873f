import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.signal import lfilter

from mobiwave import MobiwaveWarning, Restriction, fit_fmm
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


@pytest.mark.parametrize(
    ("noise", "autocorrelated"), [(lambda random: random.normal(0, 0.08, 300), False), (ar1, True)]
)
def test_intervals_cover_93_to_97_percent_for_every_parameter(noise, autocorrelated):
    covered = coverage([0.5, *WAVES.T], fmm(T), noise, 2000, autocorrelated=autocorrelated)
    assert covered.min() >= 0.93
    assert covered.max() <= 0.97


def test_plain_intervals_are_too_narrow_for_autocorrelated_noise():
    assert coverage([0.5, *WAVES.T], fmm(T), ar1, 100).mean() < 0.8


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
    found = fit_fmm(x, 3, confidence=0.9, penalty=0).confidence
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

import numpy as np
import pytest
from scipy.signal import hilbert

from mobiwave import AfdFit, InputError, MobiwaveWarning, SettingsError, fit_afd, fit_fmm
from sample_records import make
from tests.helpers import WAVES, fmm, parameters, phases, r2, random_poles, turn

T = phases(400)
seeds = pytest.mark.parametrize("seed", range(8))


def noisy(seed, noise=0.05, t=T):
    return fmm(t) + np.random.default_rng(seed).normal(0, noise, len(t))


@pytest.mark.parametrize("n", [60, 127, 400, 5000])
def test_noiseless_waves_are_recovered_in_time_order(n):
    fit = fit_fmm(fmm(phases(n)), 3)
    np.testing.assert_allclose(parameters(fit), WAVES, atol=1e-7)
    assert pytest.approx(0.5) == fit.M


@seeds
def test_random_poles_are_recovered(seed):
    random = np.random.default_rng(seed)
    poles = random_poles(random, 5)
    x = AfdFit(poles, np.exp(2j * np.pi * random.random((6, 6)))).predict(T)
    assert np.abs(fit_fmm(x).poles[:, None] - poles).min(axis=0).max() < 1e-6


def test_a_faint_wave_in_one_of_many_channels_is_found():
    x = np.array([fmm(T, WAVES[:2] + np.array([0, 0, c, 0])) for c in range(8)])
    x[7] += fmm(T, [(0.01, 1.4, 0.7, 0.03)])
    assert fit_fmm(x, 3).alpha == pytest.approx(WAVES[:, 1], abs=1e-6)


@seeds
def test_gain_and_offset_move_only_amplitudes_and_level(seed):
    x, gain = noisy(seed), 10.0 ** (2 * seed - 7)
    plain, scaled = fit_fmm(x, 3), fit_fmm(-gain * (x + 30), 3)
    np.testing.assert_allclose(scaled.poles, plain.poles, atol=1e-8)
    np.testing.assert_allclose(scaled.A, gain * plain.A, rtol=1e-7)
    assert turn(scaled.beta, plain.beta + np.pi).max() < 1e-7
    assert pytest.approx(-gain * (plain.M + 30)) == scaled.M


@seeds
def test_a_circular_shift_turns_the_poles(seed):
    x, shift = noisy(seed), 47 * (seed + 1)
    turned = fit_fmm(x, 3).poles * np.exp(1j * T[shift])
    assert np.abs(fit_fmm(np.roll(x, shift), 3).poles[:, None] - turned).min(axis=0).max() < 1e-5


@pytest.mark.parametrize("fitter", [fit_fmm, fit_afd])
def test_r2_and_components_are_those_of_the_prediction(fitter):
    x = np.array([noisy(0), 3 * noisy(1, 0.3) - 2])
    fit = fitter(x, 3)
    assert fit.r2 == pytest.approx(r2(x, fit.predict()))
    assert fit.components().shape == (2, 3, 400)
    assert np.ptp(fit.predict() - fit.components().sum(axis=1), axis=1).max() < 1e-10


def test_shares_add_up_to_each_channels_r2():
    x = np.array([noisy(0), noisy(1, 0.5)])
    fit = fit_fmm(x, 3)
    assert fit.r2_wave.sum(axis=1) == pytest.approx(list(map(r2, x, fit.predict())))
    assert (fit.r2_wave > 0).all()


def test_the_penalty_keeps_waves_from_cancelling():
    x = AfdFit([0.8, 0.8], [0, 0.2, 1]).predict(T) + np.random.default_rng(3).normal(0, 0.1, 400)
    free, held = fit_fmm(x, 2, penalty=0), fit_fmm(x, 2)
    assert free.A.max() > 1.5 * held.A.max()
    assert held.A.max() < np.ptp(x) * 2
    assert 0 < free.r2 - held.r2 < 0.01


@pytest.mark.parametrize(("weights", "alpha"), [("equal", 1), ("variance", 4), ([0, 1, 1], 4)])
def test_weights_decide_whose_wave_is_taken(weights, alpha):
    large, small = fmm(T, [(10, 1, 3, 0.05)]), fmm(T, [(1, 4, 3, 0.05)])
    assert fit_fmm([large, small, -small], 1, weights=weights).alpha[0] == pytest.approx(
        alpha, abs=0.01
    )


def test_noise_weights_trust_the_clean_channel():
    def error(weights):
        fits = (fit_fmm([noisy(s, 0.005), noisy(s + 9, 0.4)], 3, weights=weights) for s in range(4))
        return np.mean([np.abs(fit.alpha - WAVES[:, 1]) for fit in fits])

    assert error("noise") < error("variance") / 10


def test_uneven_times():
    t = np.sort(np.random.default_rng(0).uniform(0, 2 * np.pi, 300))
    np.testing.assert_allclose(parameters(fit_fmm(fmm(t), 3, t=t)), WAVES, atol=1e-6)


@pytest.mark.parametrize("method", ["hybrid", "backfit"])
def test_each_channel_may_lack_other_samples(method):
    x = np.array([fmm(T), 2 * fmm(T)])
    x[0, 50:90] = x[1, 160:175] = x[:, 300:310] = np.nan
    fit = fit_fmm(x, 3, method=method, sweeps=400)
    np.testing.assert_allclose(fit.predict(), [fmm(T), 2 * fmm(T)], atol=1e-3)


def test_periods_are_averaged():
    wobble = np.random.default_rng(0).normal(size=400)
    fit = fit_fmm(np.concatenate([fmm(T) + wobble, fmm(T) - wobble]), 3, periods=2)
    np.testing.assert_allclose(parameters(fit), WAVES, atol=1e-7)


def test_backfitting_leaves_its_grid_only_by_post_optimisation():
    on_grid = fit_fmm(fmm(T), 3, method="backfit", grid=(30, 10), post_optimize=False)
    assert turn(30 * on_grid.alpha, 0).max() < 1e-9
    np.testing.assert_allclose(
        parameters(fit_fmm(fmm(T), 3, method="backfit", sweeps=400)), WAVES, atol=1e-3
    )


def test_core_afd_is_the_papers_algorithm_2():
    t = phases(512)
    z, x = np.exp(1j * t), fmm(t, [(1, 1, 2, 0.2), (1, 4, 1, 0.1)])
    points = np.outer(np.arange(10) / 10, np.exp(1j * phases(24))).ravel()[:, None]
    kernels = np.sqrt(1 - abs(points) ** 2) / (1 - points.conj() * z)
    rest, poles, coefficients = (hilbert(x) - x.mean()) / z, [], [x.mean()]
    for _ in range(6):
        products = kernels.conj() @ rest / 512
        best = np.argmax(abs(products))
        a = points[best, 0]
        rest = (rest - products[best] * kernels[best]) * (1 - np.conj(a) * z) / (z - a)
        poles.append(a)
        coefficients.append(products[best])
    fit = fit_afd(x, 6, grid=(24, 10), repeat_poles=True)
    np.testing.assert_allclose(fit.poles, poles, atol=1e-12)
    np.testing.assert_allclose(fit.coefficients, coefficients, atol=1e-9)


def test_a_pole_repeats_only_when_asked():
    x = AfdFit([0.5] * 3, [0, 1, 0.2, 0.03]).predict(T) + np.cos(9 * T)
    assert len(set(fit_afd(x, 12, grid=(4, 4), repeat_poles=True).poles)) < 12
    assert len(set(fit_afd(x, 12, grid=(4, 4)).poles)) == 12


def test_cyclic_afd_improves_on_core_and_hybrid_on_both():
    core, cyclic, hybrid = (fit_afd(fmm(T), 3, method=m).r2 for m in ("core", "cyclic", "hybrid"))
    assert core < cyclic < hybrid == pytest.approx(1)


def test_cumulative_r2_is_that_of_the_partial_sums():
    x = noisy(0, t=phases(40))  # so few samples that the basis is not orthogonal on them
    fit = fit_afd(x, 6)
    sums = fit.coefficients[0].real + np.cumsum(fit.components(), axis=0)
    assert fit.r2_cumulative[1:] == pytest.approx([r2(x, each) for each in sums])


@pytest.mark.parametrize("fitter", [fit_fmm, fit_afd])
def test_a_target_takes_the_fewest_components_even_beyond_50(fitter):
    x = make.eeg(10, 100)[6]
    k = len(fitter(x, target_r2=0.97).poles)
    assert k > 50
    assert fitter(x, k - 1).r2 < 0.97 <= fitter(x, k).r2


def test_a_target_out_of_reach_warns():
    with pytest.warns(MobiwaveWarning, match="out of reach"):
        fit_fmm(np.random.default_rng(0).normal(size=12), target_r2=0.999999)


@pytest.mark.parametrize("fitter", [fit_fmm, fit_afd])
def test_given_poles_are_kept(fitter):
    poles = (WAVES[:, 3] - 1) / (WAVES[:, 3] + 1) * np.exp(1j * WAVES[:, 1])
    fit = fitter(fmm(T), poles=poles)
    np.testing.assert_allclose(fit.poles, poles)
    np.testing.assert_allclose(fit.predict(), fmm(T), atol=1e-9)


def test_more_waves_than_the_signal_has_and_a_flat_channel():
    x = np.array([np.cos(T), np.full(400, 0.1)])
    np.testing.assert_allclose(fit_fmm(x, 4).predict(), x, atol=1e-5)


@pytest.mark.parametrize(
    ("x", "options", "error", "cause"),
    [
        (np.full(50, 0.1), {}, InputError, "flat"),
        ([], {}, InputError, "channels, samples"),
        (np.r_[T, np.inf], {}, InputError, "infinite"),
        (np.exp(1j * T), {}, InputError, "real"),
        ([T, T * np.nan], {}, InputError, "channel 1 has no valid sample"),
        (T[:12], {}, InputError, "at most 2 components"),
        (T, {"periods": 3}, InputError, "3 equal periods"),
        (T, {"weights": [1, 2]}, InputError, "weights"),
        (T, {"poles": [0.5, 0.5]}, InputError, "repeated"),
        (T, {"k": 0}, SettingsError, "1 to 200"),
        (T, {"method": "core"}, SettingsError, "hybrid, backfit"),
        (T, {"confidence": 95}, SettingsError, "between 0 and 1"),
    ],
)
def test_bad_arguments_name_the_cause(x, options, error, cause):
    with pytest.raises(error, match=cause):
        fit_fmm(x, **options)

"""The paper's statements, each against its formula written out."""

import numpy as np
import pytest
from scipy.signal import hilbert

from mobiwave import AfdFit, FmmFit, InputError
from mobiwave.core import mobius
from mobiwave.core.fit.objective import Objective, circle_at, shapes_of
from tests.helpers import TOY_COEFFICIENTS, TOY_FMM, TOY_POLES, fmm, phases, random_poles, turn

T = phases(512)
Z = np.exp(1j * T)
seeds = pytest.mark.parametrize("seed", range(10))


def m(a):
    return (Z - a) / (1 - np.conj(a) * Z)


def lambdas(a, b):
    apart = np.conj(a - b)
    return (a - b) / apart, (1 - np.conj(a) * b) / apart, (1 - np.conj(b) * a) / -apart


def xi(poles):
    """The recursion of the second lemma: ξ_0^k..ξ_k^k."""
    values = [0, 1]
    for k in range(1, len(poles)):
        terms = np.array([lambdas(a, poles[k]) for a in poles[:k]]) * np.c_[values[1:]]
        values = [terms[:, 0].sum(), *terms[:, 1], values[0] + terms[:, 2].sum()]
    return np.array(values)


def random_afd(seed, k=5):
    random = np.random.default_rng(seed)
    c = random.normal(size=(2, k + 1)) + 1j * random.normal(size=(2, k + 1))
    c[:, 0] = c[:, 0].real
    return AfdFit(random.permutation(random_poles(random, k)), c, t=T)


@seeds
def test_lemma_1_a_product_of_two_transforms_is_a_sum(seed):
    a, b = poles = random_poles(np.random.default_rng(seed), 2)
    first, second = mobius.mobius(poles, Z)
    zero, one, two = lambdas(a, b)
    np.testing.assert_allclose(first * second, zero + one * m(a) + two * m(b), atol=1e-12)


@seeds
def test_lemma_2_a_blaschke_product_is_a_sum_of_transforms(seed):
    poles = random_poles(np.random.default_rng(seed), 6)
    weights = xi(poles)
    total = weights[0] + sum(w * m(a) for w, a in zip(weights[1:], poles, strict=True))
    np.testing.assert_allclose(mobius.mobius(poles, Z).prod(axis=0), total, atol=1e-10)


@seeds
def test_the_tm_system_is_orthonormal(seed):
    basis = np.vstack([np.ones(len(Z)), mobius.tm_basis(random_afd(seed).poles, Z)])
    np.testing.assert_allclose(basis @ basis.conj().T / len(Z), np.eye(6), atol=1e-12)


@seeds
def test_theorem_the_matrix_carries_one_basis_into_the_other(seed):
    afd = random_afd(seed)
    poles, c = afd.poles, afd.coefficients[0]
    left = c[0] + sum(
        c[k + 1]
        * Z
        * np.sqrt(1 - abs(a) ** 2)
        / (1 - np.conj(a) * Z)
        * np.prod([m(b) for b in poles[:k]], axis=0)
        for k, a in enumerate(poles)
    )
    phi = mobius.tm_to_mobius(poles) @ c
    np.testing.assert_allclose(phi[0] + phi[1:] @ [m(a) for a in poles], left, atol=1e-11)
    product = mobius.mobius_to_tm(poles) @ mobius.tm_to_mobius(poles)
    np.testing.assert_allclose(product, np.eye(6), atol=1e-11)


def test_theorem_needs_xi_of_the_column_before_and_not_the_printed_one():
    poles = random_afd(0).poles
    factor = np.sqrt(1 - abs(poles[-1]) ** 2) / np.conj(poles[:-1] - poles[-1])
    column = mobius.tm_to_mobius(poles)[1:-1, -1]
    np.testing.assert_allclose(column, xi(poles[:-1])[1:] * factor)
    assert not np.allclose(column, xi(poles)[1:-1] * factor, rtol=0.01)


def test_toy_example():
    fit = AfdFit(TOY_POLES, TOY_COEFFICIENTS).to_fmm()
    for name, expected in TOY_FMM.items():
        np.testing.assert_allclose(getattr(fit, name), expected, atol=1e-7)


@seeds
def test_the_afd_objective_is_twice_the_fmm_objective(seed):
    afd, x = random_afd(seed), np.random.default_rng(seed).normal(size=511)
    t, c = phases(511), afd.coefficients[0]
    x += c[0].real - x.mean()
    analytic = hilbert(x) - c[0] - c[1:] @ mobius.tm_basis(afd.poles, np.exp(1j * t))
    real = x - afd.to_fmm().predict(t)[0]
    assert np.sum(abs(analytic) ** 2) == pytest.approx(2 * np.sum(real**2), rel=1e-10)


@seeds
def test_both_compiled_objectives_give_the_least_squares_cost(seed):
    t, shapes = phases(511), shapes_of(random_afd(seed).poles)
    x = np.random.default_rng(seed).normal(size=(3, 511)).cumsum(axis=1)
    x -= x.mean(axis=1, keepdims=True)
    phase = 2 * np.arctan(np.exp(shapes[:, 1:]) * np.tan((t - shapes[:, :1]) / 2))
    design = np.vstack([np.ones(511), np.cos(phase), np.sin(phase)]).T
    expected = np.linalg.lstsq(design, x.T)[1].sum() / np.sum(x**2)
    for objective in (
        Objective.on_samples(x, circle_at(t)),
        Objective.on_series(mobius.analytic_series(x)),
    ):
        cost = objective.polish(shapes, np.tile(shapes, 2), 0.0, 0).cost
        assert cost == pytest.approx(expected, rel=1e-5)


@seeds
def test_round_trip(seed):
    afd = random_afd(seed, k=3 + seed)
    again = afd.to_fmm().to_afd()
    np.testing.assert_allclose(again.poles, afd.poles, atol=1e-13)
    np.testing.assert_allclose(again.coefficients, afd.coefficients, atol=1e-10)


@seeds
def test_pole_order_changes_afd_components_but_not_fmm_waves(seed):
    waves, order = random_afd(seed).to_fmm(), np.roll(np.arange(5), 1 + seed % 4)
    shuffled = FmmFit(
        waves.M, waves.A[:, order], waves.alpha[order], waves.beta[:, order], waves.omega[order]
    )
    afd = shuffled.to_afd()
    np.testing.assert_allclose(afd.to_fmm().components(T), waves.components()[:, order], atol=1e-10)
    assert not np.allclose(afd.components(T), waves.to_afd().components()[:, order], atol=0.01)


def test_a_wave_sits_at_alpha_plus_pi_and_beta_pi_points_up():
    fit, t = FmmFit(0, [1.0], [1.0], [np.pi], [0.05]), phases(10_000)
    np.testing.assert_allclose(fit.predict(t), fmm(t, [(1, 1, np.pi, 0.05)], 0), atol=1e-12)
    assert t[fit.predict(t).argmax()] == pytest.approx(1 + np.pi, abs=1e-3)


@seeds
def test_peaks_and_troughs_are_the_extremes_of_each_wave(seed):
    fit, t = random_afd(seed).to_fmm(), phases(20_000)
    assert turn(fit.peaks, t[fit.components(t).argmax(axis=-1)]).max() < 1e-3
    assert turn(fit.troughs, t[fit.components(t).argmin(axis=-1)]).max() < 1e-3


def test_a_pole_at_the_centre_is_a_sinusoid_with_alpha_pi():
    fit = AfdFit([0], [1, 2j]).to_fmm()
    assert (fit.alpha[0], fit.omega[0]) == (np.pi, 1)
    np.testing.assert_allclose(fit.predict(T), 1 - 2 * np.sin(T), atol=1e-12)


@pytest.mark.parametrize(
    ("poles", "cause"),
    [
        ([0.5, 0.5], "repeated"),
        ([0.5, 1.0], r"\|a\| is 1"),
        ([0.5, 0.5 + 1e-12], "precision is lost"),
    ],
)
def test_what_has_no_fmm_form_is_refused(poles, cause):
    with pytest.raises(InputError, match=cause):
        AfdFit(poles, [0, 1, 1j]).to_fmm()


def test_results_are_immutable():
    afd = random_afd(0)
    with pytest.raises(AttributeError):
        afd.r2 = 1
    with pytest.raises(ValueError, match="read-only"):
        afd.to_fmm().A[0, 0] = 1


@seeds
def test_instantaneous_amplitude_and_frequency_are_those_of_the_analytic_signal(seed):
    t = phases(4096)
    afd = random_afd(seed)
    for fit in (afd, afd.to_fmm()):
        analytic = hilbert(fit.components(t))
        if fit is not afd:  # a wave's mean lies in the complex plane, where Hilbert's is real
            mean = -fit.A * np.exp(1j * (fit.beta - fit.alpha)) * fit.poles
            analytic += 1j * mean.imag[..., None]
        step = np.angle(np.roll(analytic, -1, axis=-1) / np.roll(analytic, 1, axis=-1))
        amplitude, frequency = fit.instantaneous(t)
        np.testing.assert_allclose(amplitude, np.abs(analytic), rtol=1e-8)
        np.testing.assert_allclose(frequency, step / (2 * t[1]), rtol=1e-3)


def test_a_model_without_waves_converts_to_its_constant():
    fmm_form = AfdFit([], [1.5]).to_fmm()
    assert fmm_form.predict([0, 1]).tolist() == [1.5, 1.5]
    assert fmm_form.to_afd().coefficients.tolist() == [1.5]


def test_a_fit_shows_as_one_short_line():
    assert repr(random_afd(0)).startswith("AfdFit(poles=5, channels=2)\n")

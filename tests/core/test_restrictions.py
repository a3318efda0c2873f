import numpy as np
import pytest
from scipy.optimize import least_squares

from mobiwave import Restriction, SettingsError, fit_fmm
from tests.helpers import WAVES, fmm, parameters, phases, r2, turn

T = phases(300)


def test_restrictions_that_the_truth_obeys_change_nothing():
    limits = [
        Restriction(alpha=(1, 2), beta=(6, 1)),
        Restriction(alpha=(5, 0.5), omega=(0.01, 0.1)),
        Restriction(beta=(2, 3)),
    ]
    np.testing.assert_allclose(
        parameters(fit_fmm(fmm(T), 3, restrictions=limits)), WAVES, atol=1e-5
    )


@pytest.mark.parametrize("limit", [Restriction(alpha=(0.5, 2)), Restriction(beta=(6, 1.5))])
def test_an_arc_picks_the_smaller_wave(limit):
    x = fmm(T, [(2, 4.5, 3.1, 0.03), (1, 1.4, 0.2, 0.03)])
    assert fit_fmm(x, 1, restrictions=[limit]).alpha[0] == pytest.approx(1.4, abs=0.02)


def test_binding_limits_hold_in_every_channel_and_r2_is_true():
    x = np.array([fmm(T, WAVES[1:2]), fmm(T, [(1, 5.8, 1.5, 0.05)])])
    fit = fit_fmm(
        x, 1, restrictions=[Restriction(alpha=(5.85, 0.3), beta=(2, 3), omega=(0.1, 0.1))]
    )
    assert turn(fit.alpha, 6.2166) <= 0.3667
    assert fit.omega[0] == pytest.approx(0.1)
    assert (turn(fit.beta, 2.5) <= 0.5 + 1e-9).all()
    assert fit.r2 == pytest.approx(r2(x, fit.predict()))


def test_a_block_shares_beta_and_omega():
    waves = np.array([[1, 4, 2.5, 0.08], [1.5, 5.8, 2.5, 0.08], [1, 1.5, 5, 0.2]])
    x = fmm(T, waves) + np.random.default_rng(0).normal(0, 0.03, 300)
    fit = fit_fmm(x, 3, restrictions=[Restriction(block=1)] * 2, confidence=0.95)
    assert (fit.beta[0], fit.omega[0]) == (fit.beta[1], fit.omega[1])
    assert fit.confidence.omega.se[0] == fit.confidence.omega.se[1]
    np.testing.assert_allclose(parameters(fit), waves, atol=0.03)


def test_boxes_that_the_truth_obeys_change_nothing_in_any_order():
    wide, late = Restriction(omega=(0.1, 0.3)), Restriction(alpha=(5, 0.5))
    for limits in [wide, late, wide], [late], [late, wide]:
        fit = fit_fmm(fmm(T), 3, restrictions=limits)
        np.testing.assert_allclose(parameters(fit), WAVES, atol=1e-6)


@pytest.mark.parametrize("omega", [(0.07, 0.07), (0.065, 0.075), (0.001, 0.004)])
def test_a_range_that_the_search_grid_misses_still_finds_the_wave(omega):
    x = fmm(T, [(1, 2.2, 3, 0.06)])
    fit = fit_fmm(x, 1, restrictions=[Restriction(omega=omega)])
    assert omega[0] * (1 - 1e-12) <= fit.omega[0] <= omega[1] * (1 + 1e-12)
    assert fit.alpha[0] == pytest.approx(2.2, abs=0.1)


def test_a_sinusoid_keeps_its_alpha_in_the_arc():
    fit = fit_fmm(np.cos(T - 1), 1, restrictions=[Restriction(alpha=(5, 6), omega=(1, 1))])
    assert 5 <= fit.alpha[0] <= 6
    np.testing.assert_allclose(fit.predict(), np.cos(T - 1), atol=1e-9)


@pytest.mark.parametrize("beta", [None, (2.8, 3.2)])
def test_a_binding_fit_is_the_optimum_that_scipy_finds(beta):
    x = np.array([fmm(T, [(1, 5.8, 3.4, 0.05)]), fmm(T, [(0.5, 5.8, 3, 0.05)])])
    x[1, 100:140] = np.nan
    limit = Restriction(alpha=(5.82, 6), beta=beta, omega=(0.02, 0.2))
    fit = fit_fmm(x, 1, restrictions=[limit], penalty=0)

    def residuals(values):
        alpha, omega, *own = values
        channels = np.reshape(own, (2, 3))
        fitted = [fmm(T, [(size, alpha, turn, omega)], level) for level, size, turn in channels]
        return np.nan_to_num(x - fitted).ravel()

    first, last = beta or (0, 6)
    bounds = [5.82, 0.02, *[-9, 0, first] * 2], [6, 0.2, *[9, 9, last] * 2]
    best = least_squares(residuals, [5.9, 0.1, *[0, 1, 3] * 2], bounds=bounds, gtol=1e-12)
    assert np.nansum((x - fit.predict()) ** 2) == pytest.approx(2 * best.cost, rel=1e-5)


@pytest.mark.parametrize("limit", [Restriction(beta=(2, 3)), Restriction(alpha=(4, 5))])
def test_a_flat_or_unweighted_channel_gets_its_own_parameters(limit):
    x = np.array([fmm(T, WAVES[:1]), 1e-6 * fmm(T, WAVES[:1]), np.full(300, 2.0)])
    fit = fit_fmm(x, 1, restrictions=[limit], weights=[1, 0, 1])
    np.testing.assert_allclose(fit.A[:, 0], [1, 1e-6, 0], rtol=1e-5)
    np.testing.assert_allclose(fit.M, [0.5, 0.5e-6, 2], rtol=1e-4)


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ([{"omega": (0.5, 0.1)}], "omega"),
        ([{"omega": (0.5, 2)}], "omega"),
        ([{"alpha": (0, 90)}], "radians"),
        ([{}] * 3, "3 restrictions for 2 waves"),
        ([{"omega": (0, 0.1), "block": 1}, {"omega": (0.2, 1), "block": 1}], "omega in block 1"),
        ([{"beta": (6, 1), "block": "a"}, {"beta": (2, 5), "block": "a"}], "beta in block a"),
        ([{"alpha": (1, 1), "block": 1}] * 2, "same pole"),
    ],
)
def test_impossible_restrictions_are_refused_before_the_data_are_looked_at(limits, cause):
    with pytest.raises(SettingsError, match=cause):
        fit_fmm([], 2, restrictions=[Restriction(**limit) for limit in limits])

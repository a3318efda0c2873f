import numpy as np
import pytest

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

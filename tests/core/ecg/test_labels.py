"""Which wave is called R, and how little Q, R and S depend on the sampling rate."""

import numpy as np
import pytest
from scipy.signal import resample_poly

import mobiwave
from mobiwave.core.ecg import labels, waves
from mobiwave.core.ecg.beats import Windows
from sample_records import make
from tests.helpers import WAVES, analyse, fmm, phases

FS = 500
T = np.arange(10 * FS) / FS
R_TIMES = np.arange(0.6, 9.6, 0.9)


def bumps(offset_s, width_s):
    return np.exp(-0.5 * ((T - R_TIMES[:, None] - offset_s) / width_s) ** 2).sum(axis=0)


def record_whose_s_is_largest():
    """The deep S of the right chest leads outweighs the R of I, II, V5 and V6, 26 ms before it."""
    r_mv = [0.7, 0.9, 0.2, 0.3, 0.3, 0.5, 0.9, 0.8]
    s_mv = [-0.1, -0.2, -1.8, -2.5, -2.2, -1.2, -0.3, -0.1]
    x = np.outer(r_mv, bumps(0, 0.009)) + np.outer(s_mv, bumps(0.026, 0.011))
    x += 0.12 * bumps(-0.16, 0.022) + 0.3 * bumps(0.28, 0.045)
    return x + np.random.default_rng(0).normal(0, 0.005, x.shape)


@pytest.mark.parametrize("sign", [1, -1])
def test_r_is_the_upward_wave_of_the_left_leads_even_in_an_inverted_record(sign):
    result = analyse(sign * record_whose_s_is_largest(), labels=["I", "II", *make.LEADS[6:]])
    in_ii = result.waves.filter(channel="II")
    np.testing.assert_allclose(in_ii.filter(wave="R")["center_s"], R_TIMES, atol=0.006)
    assert (in_ii.filter(wave="S")["center_s"].to_numpy() > R_TIMES + 0.012).all()


def test_the_qrs_waves_are_alike_at_100_and_500_hz():
    x = make.render(make.sinus(10), 10, FS)
    high = analyse(x).summary
    low = analyse(resample_poly(x, 1, 5, axis=1), fs=100).summary
    for column in "omega_R", "A_R_II", "A_Q_II", "A_S_II":
        assert low[column][0] == pytest.approx(high[column][0], rel=0.12)


@pytest.mark.parametrize("n", [400, 431])
def test_a_beat_of_mobius_waves_is_recovered_although_high_frequencies_count_less(n):
    gains = np.array([[1.0], [-0.4]])
    x = np.pad(gains * fmm(phases(n)), ((0, 0), (7, 7)))
    _, alpha, _, omega = WAVES.T
    centres, widths = np.full((2, 1, 5), np.nan)
    centres[0, ::2] = 7 + (alpha + np.pi) % (2 * np.pi) * n / (2 * np.pi) + 1
    widths[0, ::2] = 1.2 * omega * n / np.pi
    window = Windows(*np.array([[0], [0], [7], [n], [0], [0], [0]]))
    leads = waves.CorrectedLeads(0, x, x)
    fitted = waves.fit(leads, window, np.ones((1, 2)), centres, widths, FS, penalty=0)
    assert omega.min() * n / np.pi > labels.QRS_WIDTH_S[0] * FS
    np.testing.assert_allclose(fitted.alpha[0, 0, ::2], alpha, atol=1e-3)
    np.testing.assert_allclose(fitted.omega[0, 0, ::2], omega, rtol=2e-3)
    np.testing.assert_allclose(fitted.A[0, :, ::2], np.abs(gains) * WAVES[:, 0], rtol=5e-3)


def test_the_tall_r_of_a_real_record_is_called_r(shared):
    result = mobiwave.ecg_waves(shared / "data/ptbxl/records500/00000/00008_hr")
    peaks = result.fiducials.filter(channel="V5", wave="QRS")["peak_s"].to_numpy()
    q, r, s = (result.waves.filter(wave=label, channel="V5") for label in "QRS")
    np.testing.assert_allclose(r["peak_s"], peaks, atol=0.006)
    assert (r["A"] > np.maximum(q["A"], s["A"])).all()

"""The kernels of the network, against their formulas."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from mobiwave.core.kernels.ecg import network
from mobiwave.core.kernels.ecg.network import (
    convolve,
    half_height_spans,
    pool,
    remove_drift,
    wave_spans,
)


@pytest.mark.parametrize("function", [convolve, convolve.__wrapped__], ids=["compiled", "python"])
@pytest.mark.parametrize(("taps", "dilation", "stride"), [(1, 1, 1), (9, 1, 2), (3, 32, 1)])
@pytest.mark.parametrize("floor", [0, -np.inf])
@pytest.mark.parametrize("n", [4, 70])
def test_a_convolution_is_a_matrix_times_shifted_copies(function, taps, dilation, stride, floor, n):
    random = np.random.default_rng(0)
    x = random.normal(size=(2, n)).astype(np.float32)
    matrix = random.normal(size=(2 * network.OUTPUTS_AT_ONCE, 2 * taps + 1)).astype(np.float32)
    out = np.ones((7, n // stride), np.float32)
    function(x, matrix, dilation, stride, floor, floor, out)
    padded = np.pad(np.maximum(x, floor), [(0, 0), (taps // 2 * dilation,) * 2])
    copies = [padded[:, k * dilation : k * dilation + n : stride] for k in range(taps)]
    expected = 1 + matrix[:7] @ np.vstack([*copies, np.ones(n // stride)])
    np.testing.assert_allclose(out, np.maximum(expected, floor), atol=1e-5)


def test_pooling():
    x = np.random.default_rng(0).normal(size=(3, 2, 37)).astype(np.float32)
    pooled = np.empty((4, 37), np.float32)
    pool(x * x, pooled)
    np.testing.assert_allclose(pooled, np.vstack([np.mean(x * x, 0), np.max(x * x, 0)]), rtol=1e-6)


def test_the_drift_is_a_running_mean_taken_twice():
    x = np.random.default_rng(0).normal(size=(2, 50))
    expected = x - uniform_filter1d(uniform_filter1d(x, 11, mode="mirror"), 11, mode="mirror")
    remove_drift(x, 5)
    np.testing.assert_allclose(x, expected, atol=1e-12)


def test_humps_end_at_half_their_height_or_at_their_range():
    curve = np.interp(np.arange(40), [0, 5, 10, 20, 27, 34], [0, 0.8, 0, 0, 1, 0])
    out = np.empty((3, 3))
    half_height_spans(curve, np.array([[1, 10], [26, 29], [50, 60]]), out)
    np.testing.assert_allclose(out[:2], [[2.5, 7.5, 0.8], [25, 29, 1]])
    assert out[2, 2] == 0


def test_each_beat_gets_the_nearer_of_two_similar_waves_and_none_that_is_too_low():
    def peaks(heights):
        return sum(np.interp(range(200), [at - 4, at, at + 4], [0, top, 0]) for at, top in heights)

    p, qrs, t = peaks([(25, 1), (40, 0.9)]), peaks([(50, 1)]), peaks([(70, 0.1), (170, 0.5)])
    spans = np.empty((2, 3, 2))
    wave_spans(np.array([p, qrs, t]), np.array([50.0, 150]), np.array([30.0, 8, 40, 3]), spans)
    absent = [np.nan, np.nan]
    np.testing.assert_allclose(spans[0], [[38, 42], [48, 52], absent])
    np.testing.assert_allclose(spans[1], [absent, [147, 153], [168, 172]])

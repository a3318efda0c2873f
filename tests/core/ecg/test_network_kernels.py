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
    ranges = np.array([[0, 39, 39], [0, 39, 0], [24.5, 29, 27], [50, 60, 55]], float)
    out = np.empty((4, 3))
    half_height_spans(curve, ranges, 0.02, out)
    np.testing.assert_allclose(out[:3], [[23.5, 30.5, 1], [2.5, 7.5, 0.8], [24.5, 29, 1]])
    assert out[3, 2] == 0

"""The kernels of the network and of the waves' flanks, against their formulas."""

import numpy as np
import pytest

from mobiwave.core.kernels.flanks import rises, widening_equations
from mobiwave.core.kernels.network import add_rectified, humps, pool, unfold


@pytest.mark.parametrize(("taps", "dilation", "stride"), [(1, 1, 1), (9, 1, 2), (3, 32, 1)])
@pytest.mark.parametrize("floor", [0, -np.inf])
def test_unfold_lays_out_shifted_copies(taps, dilation, stride, floor):
    x = np.random.default_rng(0).normal(size=(2, 20)).astype(np.float32)
    out = np.empty((2 * taps + 1, 20 // stride), np.float32)
    unfold(x, dilation, stride, floor, out)
    padded = np.pad(np.maximum(x, floor), [(0, 0), (taps // 2 * dilation,) * 2])
    copies = [padded[:, k * dilation : k * dilation + 20 : stride] for k in range(taps)]
    np.testing.assert_array_equal(out, np.vstack([*copies, np.ones(20 // stride)]))


def test_rectified_sums_and_pooling():
    x = np.random.default_rng(0).normal(size=(3, 2, 37)).astype(np.float32)
    out, pooled = np.empty((2, 37), np.float32), np.empty((4, 37), np.float32)
    add_rectified(x[0], x[1], out)
    np.testing.assert_array_equal(out, np.maximum(x[0] + np.maximum(x[1], 0), 0))
    pool(x * x, pooled)
    np.testing.assert_allclose(pooled, np.vstack([np.mean(x * x, 0), np.max(x * x, 0)]), rtol=1e-6)


def test_humps_end_at_half_their_height_or_at_their_range():
    curve = np.interp(np.arange(40), [0, 5, 10, 20, 27, 34], [0, 0.8, 0, 0, 1, 0])
    ranges = np.array([[0, 39, 39], [0, 39, 0], [24.5, 29, 27], [50, 60, 55]], float)
    out = np.empty((4, 3))
    humps(curve, ranges, 0.02, out)
    np.testing.assert_allclose(out[:3], [[23.5, 30.5, 1], [2.5, 7.5, 0.8], [24.5, 29, 1]])
    assert out[3, 2] == 0


def test_rises_are_measured_from_either_end():
    x = np.array([np.interp(np.arange(16), [0, 10, 15], [2, 1, 2]), np.zeros(16)])
    out = np.empty((2, 2))
    rises(x, 0.25, out)
    np.testing.assert_allclose(out, [[2.5, 0], [1.25, 0]])


def test_widening_equations_are_weighted_products():
    def difference(x):
        padded = np.pad(x, [(0, 0), (1, 1)], "edge")
        return (padded[:, 2:] - padded[:, :-2]) / 2

    random = np.random.default_rng(0)
    x, pattern, weights = random.random((3, 50)), random.random((3, 12)), random.random((2, 3))
    starts, out = np.array([4, 30]), np.empty((2, 16))
    pivot = widening_equations(x, pattern, starts, weights, 2.0, out)
    bends = difference(pattern)
    assert pivot == pytest.approx(np.average(range(12), weights=weights.sum(axis=0) @ bends**2))
    wider = (np.arange(12) - pivot) * bends + 4 * difference(bends)
    for start, own, sums in zip(starts, weights, out, strict=True):
        terms = np.array([pattern, bends, wider, x[:, start : start + 12]])
        np.testing.assert_allclose(sums, np.einsum("pcj,qcj,c->pq", terms, terms, own).ravel())

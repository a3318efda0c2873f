"""Filters, medians and the baseline's spline, against their formulas in NumPy and SciPy."""

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from mobiwave.core.ecg import filters
from mobiwave.core.kernels.ecg.filters import second_difference, steps_outside, subtract_spline


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    ("n", "taps", "step"), [(50, 7, 1), (50, 8, 3), (5, 31, 2), (1, 3, 1), (64, 1, 4)]
)
def test_correlate_repeats_the_ends(random, n, taps, step):
    x, taps = random.normal(size=n), random.normal(size=taps)
    expected = np.correlate(np.pad(x, len(taps) // 2, "edge"), taps)[:n:step]
    np.testing.assert_allclose(filters.correlate(x, taps, step), expected, atol=1e-12)


def test_windows_repeat_the_ends(random):
    x, starts = random.normal(size=(2, 20)), np.array([-40, -3, 0, 17, 25])
    for size in 6, 30:
        expected = x.take(starts[:, None] + np.arange(size), axis=1, mode="clip")
        np.testing.assert_array_equal(filters.windows(x, starts, size), expected)


def test_sharpness_is_the_length_of_a_second_difference(random):
    x, out = random.normal(size=(3, 40)), np.empty(40)
    second_difference(x, 2, out)
    padded = np.pad(x, [(0, 0), (2, 2)], "edge")
    expected = np.linalg.norm(x - (padded[:, :-4] + padded[:, 4:]) / 2, axis=0)
    np.testing.assert_allclose(out, expected)


def test_steps_are_zero_where_they_touch_a_span():
    x, out = np.arange(12.0)[None] ** 2, np.empty((1, 12))
    steps_outside(x, np.array([[-9, -5], [3.5, 5.2], [10.1, 20]]), out)
    assert out[0].tolist() == [0, 4, 8, 0, 0, 0, 0, 28, 32, 36, 0, 0]


def test_the_spline_is_that_of_catmull_and_rom_and_ends_flat():
    knots, levels = np.array([0.0, 1, 3, 3.5]), np.array([[1.0, 2, -1, 0]])
    places, x = np.linspace(-2, 5, 71), np.ones((1, 71))
    subtract_spline(knots, levels, places, x)
    spline = CubicHermiteSpline(
        [-1, *knots, 4], [0.5, *levels[0], 0.5], [0, 1, -2 / 3, -2 / 2.5, 2, 0]
    )
    np.testing.assert_allclose(x[0], 1 - spline(places.clip(-1, 4)), atol=1e-12)


@pytest.mark.parametrize("n", [1, 2, 9, 10, filters.FEW_VALUES, filters.FEW_VALUES + 1])
@pytest.mark.filterwarnings("ignore:All-NaN")
def test_medians_ignore_nan_and_allow_ties(random, n):
    x = random.integers(6, size=(40, n)).astype(float)
    x[x == 0] = x[0] = np.nan
    x[1, 0] = -np.inf
    np.testing.assert_array_equal(filters.median(x), np.nanmedian(x, axis=1))
    running = [np.nanmedian(x[:, max(j - 2, 0) : j + 3], axis=1) for j in range(n)]
    np.testing.assert_array_equal(filters.running_median(x, 2), np.transpose(running))


@pytest.mark.parametrize("n", range(1, 70, 3))
def test_a_midmean_is_the_mean_of_the_middle_half_of_the_values_that_count(random, n):
    windows = random.normal(size=(2, n + 3, 5))
    kept, present = np.ones((n + 3, 5), bool), np.ones((n + 3, 2))
    windows[:, 0], kept[1], present[2] = np.nan, False, 0
    mean, _ = filters.interquartile_mean(
        windows.reshape(2, -1), 5 * np.arange(n + 3), kept, present
    )
    trim = (n + 1) // 4
    np.testing.assert_allclose(mean, np.sort(windows[:, 3:], axis=1)[:, trim : n - trim].mean(1))


def test_a_summit_is_the_vertex_of_a_parabola():
    assert filters.parabolic_argmax(-((np.arange(9.0) - [[3.3], [12]]) ** 2)) == pytest.approx(
        [3.3, 8]
    )


@pytest.mark.parametrize("factor", [2, 3])
def test_resampling_keeps_the_time_axis(factor):
    fine = np.sin(np.arange(600) / 20)
    np.testing.assert_allclose(
        filters.interpolate(fine[::factor], factor)[20:-20], fine[20:-20], atol=5e-3
    )
    np.testing.assert_allclose(
        filters.decimate(fine, factor)[9:-9], fine[::factor][9:-9], atol=5e-3
    )

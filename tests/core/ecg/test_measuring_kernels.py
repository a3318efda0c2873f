"""The kernels that match, measure and separate waves, on shapes whose answers are known."""

import numpy as np
import pytest

from mobiwave.core.ecg import filters
from mobiwave.core.kernels.ecg import templates as kernels
from mobiwave.core.kernels.ecg.marks import centroids, separate
from mobiwave.core.kernels.ecg.matching import fit_widening


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_match_is_a_weighted_correlation(random):
    x = random.normal(size=(2, 60))
    pattern = random.normal(size=(2, 9))
    weights = np.array([[1.0, 3.0]])
    correlation, size = filters.match(x, pattern, np.array([10]), 5, weights)
    part, own = x[:, 13:22], np.sum(weights.T * pattern**2)
    product = np.sum(weights.T * part * pattern)
    assert size[0, 3] == pytest.approx(product / own)
    assert correlation[0, 3] == pytest.approx(product / np.sqrt(own * np.sum(weights.T * part**2)))


def test_the_widening_is_a_weighted_regression(random):
    def difference(x):
        padded = np.pad(x, [(0, 0), (1, 1)], "edge")
        return (padded[:, 2:] - padded[:, :-2]) / 2

    x, pattern, weights = random.random((3, 50)), random.random((3, 12)), random.random((2, 3))
    starts, out = np.array([4, 30]), np.empty((3, 2))
    pivot = fit_widening(x, pattern, starts, weights, 2.0, out)
    bends = difference(pattern)
    assert pivot == pytest.approx(np.average(range(12), weights=weights.sum(axis=0) @ bends**2))
    wider = (np.arange(12) - pivot) * bends + 4 * difference(bends)
    for start, own, found in zip(starts, weights, out.T, strict=True):
        terms = np.array([pattern, bends, wider, x[:, start : start + 12]]) * np.sqrt(own)[:, None]
        *regressors, wanted = terms.reshape(4, -1)
        (gain, _, third), (left,), *_ = np.linalg.lstsq(np.transpose(regressors), wanted)
        assert found == pytest.approx([gain, third, left / (wanted @ wanted)], abs=1e-5)


def test_a_triangle_is_measured_over_its_chord():
    at = np.arange(31.0)
    triangle = np.interp(at, [5, 15, 20], [0, -2, 0])
    out = np.empty((kernels.N_MEASURES, 2))
    kernels.measure_waves(np.array([triangle, triangle + at]), 5, 20, np.ones(2), 0.25, out)
    assert out[kernels.PEAK_INDEX] == pytest.approx(
        15 - 1 / 6
    )  # of the parabola through three samples
    assert out[kernels.HEIGHT] == pytest.approx(2)
    assert out[kernels.AREA] == pytest.approx(-15)
    assert out[kernels.ABSOLUTE_AREA] == pytest.approx(15)
    assert out[kernels.FEET : kernels.FEET + 2, 0] == pytest.approx([7.5, 11.25])
    assert out[kernels.HALVES : kernels.HALVES + 2, 1] == pytest.approx([5, 2.5])


def test_a_fast_span_ends_at_shares_of_the_top_speed():
    out = np.empty((2, 2))
    kernels.steep_spans(np.array([[0, 1, 3, -10, 2, -1, 0], [0] * 7], float), 0.2, 0.05, out)
    assert out.T.tolist() == [[2, 5], [0, 6]]


@pytest.mark.parametrize(
    ("lead", "upward", "peak"),
    [
        ([0, 1, 0, -10, 0, 0, 0, 0], 1, 1),
        ([0, 1, 0, -10, 0, 0, 0, 0], -1, 3),
        ([0, 0, 0, -10, 0, 1, 0, 0], 1, 3),  # too small for a late top
        ([0, 0, 0, -10, 0, 3, 0, 0], 1, 5),
        ([0, 1, 0, -10, 0, 1.5, 0, 0], 1, 5),  # but higher than the early one
        ([0, 0, 0, -10, 0, 0, 3, 0], 1, 3),  # too late
    ],
)
def test_which_top_is_the_upward_peak(lead, upward, peak):
    out = np.empty(1)
    kernels.upward_peaks(np.array([lead], float), np.array([upward], float), 0.05, 0.2, 2, out)
    assert out[0] == peak


def test_the_centre_of_mass_is_that_of_its_formula(random):
    x, weights, out = random.normal(size=(3, 40)), random.random((1, 3)), np.empty(1)
    centroids(x, np.array([20]), 4, weights, out)
    sizes = weights[0] @ (x[:, 16:25] - np.median(x[:, 12:29:2], axis=1, keepdims=True)) ** 2
    mass = sizes**2 * np.sin(np.pi * np.arange(1, 10) / 10)
    assert out[0] == pytest.approx(np.average(np.arange(16, 25), weights=mass))


def test_t_gives_way_to_p_and_both_to_the_qrs():
    absent = [np.nan] * 3
    marks = np.array(
        [
            [[10, 15, 24, 20, 25, 30, 28, 40, 55]],
            [[38, 50, 58, 60, 65, 70, *absent]],
            [[*absent, 75, 95, 100, 105, 112, 130]],
        ]
    )
    floors, ceilings = np.full(3, -np.inf), np.array([np.inf, np.inf, 101])
    separate(marks, np.array([25.0, 65, 95]), floors, ceilings, 1.0)
    expected = [
        [10, 15, 20, 20, 25, 30, 30, 40, 41],
        [41, 50, 58, 60, 65, 70, *absent],
        [*absent, 80, 95, 100, *absent],
    ]
    np.testing.assert_array_equal(marks[:, 0], expected)

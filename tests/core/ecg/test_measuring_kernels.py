"""The kernels that match, measure and separate waves, on shapes whose answers are known."""

import numpy as np
import pytest

from mobiwave.core import mobius
from mobiwave.core.ecg import filters
from mobiwave.core.kernels.ecg import beats
from mobiwave.core.kernels.ecg import templates as kernels
from mobiwave.core.kernels.ecg.filters import scatters
from mobiwave.core.kernels.ecg.marks import centroids, place_windows, separate
from mobiwave.core.kernels.ecg.matching import fit_widening, follow, widen_marks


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


def slopes_of_bell(centre, width, n=200):
    u = (np.arange(n) - centre) / width
    return (-u / width * np.exp(-u * u / 2))[None]


def test_a_wave_is_followed_to_its_place_but_not_into_noise(random):
    pattern = slopes_of_bell(30, 6)[:, 10:51].copy()
    x, origins = slopes_of_bell(52.4, 6), np.array([20.0, 120.0])
    x[:, 100:] = random.normal(size=100)
    follow(x, pattern, 10, 10, np.ones((2, 1)), origins)
    assert origins == pytest.approx([22.4, 120], abs=0.05)


def test_marks_move_apart_with_the_width_of_their_wave():
    pattern, out = slopes_of_bell(30, 6)[:, 5:56].copy(), np.empty((1, 1, 3))
    marks, origins = np.array([[20.0, 30, 40]]), np.array([70.0])
    widen_marks(slopes_of_bell(100, 6.3), pattern, 5, 0.0, np.ones((1, 1)), origins, marks, out)
    assert out[0, 0] == pytest.approx([89.5, 100, 110.5], abs=0.05)


def test_a_boundary_moves_by_its_rule_and_stays_within_its_bound():
    x = np.outer([1, -1, 0.1], np.interp(np.arange(31), [5, 15, 25], [0, 1, 0]))
    rules, limits = np.array([[0.2, 0, 0, 0, 0], [0.4, 0, 0, 0, 0]]), [[105.0, 125], [0, 127]]
    marks, signs = np.empty((3, 3)), np.empty(3)
    kernels.mark_slow_wave(x, 100, np.array(limits), np.ones(3), rules, marks, signs)
    np.testing.assert_allclose(marks, [[103, 115, 127]] * 3)
    assert signs.tolist() == [1, -1, 0]


def test_the_main_peak_is_found_in_leads_that_are_turned_upright():
    x = np.zeros((3, 30))
    x[:, 3], x[:, 25] = 0.1, 0.3
    x[[0, 1, 2], [14, 12, 18]] = 2, 1, 1
    turned = x * [[1], [-1], [1]]
    kernels.turn_upright(turned, np.array([[0, 8], [10, 20], [22, 40]]))
    np.testing.assert_array_equal(turned, x)
    assert kernels.main_peak(x, 3.0) == (14, 12, 14)
    assert np.isnan(kernels.main_peak(-x, 3.0)).all()


@pytest.mark.parametrize(
    ("lead", "expected"),
    [
        ([0, -1, -2, -1, 5, -3, 7, -1], [-2, 7, -3, 3]),
        ([0, 0.3, -4, -6, -4, -1, 0, 0], [-6, 0, 0, 4]),  # too small for an r
        ([0, -0.3, 1, -6, 0, 0, 0, 0], [0, 1, -6, 0]),
    ],
)
def test_q_r_and_s_are_told_by_the_first_upward_deflection(lead, expected):
    x, out = np.array([lead], float), np.empty((4, 1))
    kernels.measure_qrs(x, x, np.array([0.5]), out)
    assert out[:, 0].tolist() == expected


def test_the_scatter_is_a_standard_deviation_over_the_counted_samples(random):
    x, mean, counted = random.normal(size=(2, 40)), random.normal(size=(2, 9)), np.arange(9) % 3 > 0
    starts, out = np.array([3, 20]), np.empty((2, 2))
    scatters(x, starts, mean, counted.astype(float), out)
    residuals = filters.windows(x, starts, 9) - mean[:, None]
    np.testing.assert_allclose(out, residuals[..., counted].std(axis=-1))


@pytest.mark.parametrize("n", [3, 8, 211, 400])
def test_goertzel_gives_the_series_of_the_fft(random, n):
    x, series = random.normal(size=(2, n)), np.empty((2, (n - 1) // 2), complex)
    beats.analytic_series(x, series)
    np.testing.assert_allclose(series, mobius.analytic_series(x), atol=1e-10)


def test_no_box_reaches_past_half_way_and_a_start_on_an_edge_is_exactly_there():
    centres, widths = np.array([[np.nan, 40, 44, 99.99]]), np.array([[np.nan, 2 + 1e-12, 5, 5]])
    shapes, boxes = np.empty((1, 4, 2)), np.empty((1, 4, 4))
    beats.box_waves(centres, widths, np.array([100]), np.tile([3.0, 2, 6], (4, 1)), shapes, boxes)
    spans = (boxes[0, 1:, ::2] + np.pi) * 100 / (2 * np.pi)
    np.testing.assert_allclose(spans, [[37, 42], [42.01, 47], [96.9, 99.99]])
    np.testing.assert_allclose(np.exp(boxes[0, 2, 1::2]) * 100 / np.pi, [5 / 1.6, 6])
    assert shapes[0, 1, 1] == boxes[0, 1, 1]


def test_windows_meet_between_a_late_t_and_the_next_p_but_not_across_a_gap():
    times = np.array([100.0, 200, 300])
    marks = times[:, None] + [-25.0, -20, -15, -5, 0, 5, 20, 50, 65]
    starts, stops = times - 40, times + 60
    place_windows(marks, times, np.array([np.nan, 100, np.nan]), 2.0, starts, stops)
    assert (starts.tolist(), stops.tolist()) == ([60, 165, 260], [165, 265, 365])

"""The identification step: fit a template with bounds that tie a wave to each of P, Q, R, S, T."""

import math
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import TAU, Bools, Floats
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beats import Options, P, Q, R, T
from mobiwave.core.ecg.block import WINDOW_AFTER, WINDOW_BEFORE
from mobiwave.core.ecg.morphology import Span, Template
from mobiwave.core.fit import hybrid, search
from mobiwave.core.fit.objective import Objective
from mobiwave.core.kernels.ecg.beats import analytic_series
from mobiwave.core.kernels.ecg.templates import main_peak, turn_upright

P_WIDTH_S, QRS_WIDTH_S, T_WIDTH_S = (0.012, 0.075), (0.004, 0.045), (0.022, 0.14)
"""The ranges of the half width at half height. Narrower is a spike or noise, and wider is drift."""
WIDTHS_S = np.array([P_WIDTH_S, *[QRS_WIDTH_S] * 3, T_WIDTH_S])
P_CENTRE_S = -0.36, -0.035
"""The range of the centre of a P wave, from the QRS onset."""
T_CENTRE_S = 0.05, 0.52
"""The centre of a T wave lies at least this many seconds after the QRS offset, and at most this
times sqrt(RR) after the QRS onset."""
FINEST_S = 0.006
"""The narrowest half width on the grid of the search."""
QRS_SLACK_S, EDGE_S = 0.004, 0.025
"""Q, R and S may lie this far outside the QRS. No wave lies this close to an end of the window."""
P_ROOM_S, T_ROOM_S = 0.25, (0.08, 0.3)
"""The time that a window keeps before the QRS, and the least and the most that it keeps after
it."""
RIDGE = 0.2
"""The ridge penalty is that of a fit which leaves this share unexplained. Q, R and S overlap, and
with a smaller penalty they grow wide and cancel each other, for a gain of 0.0003 in R²."""
MIDDLE_WEIGHT = 2.0
"""The middle wave of the QRS is R, unless another has this many times its score."""
R_NEAR_S = 0.025
"""A wave's score for being R is its energy, halved at this distance from the beat's time."""
R_MAX_SHIFT_S = 0.003
"""The largest distance between the centre of R and the measured R peak."""
CLEAR_OF_R_S = 0.015
"""Q and S stay more than their half width from the R peak, or they could take its place."""
WIDE_QRS_S, START_WIDTH_S = 0.13, 0.011
"""A QRS narrower than this needs no search: Q and S start beside R, with this half width."""
STEPS, TOLERANCE = 30, 1e-3
BAND_HZ, TAIL_WEIGHT = 40.0, 0.1
"""Nearly every recording keeps the ECG up to this frequency. Errors above it count less in the
choice of the poles, so that these hardly depend on the rate or on the recorder's filter."""
HIGHEST_HZ = 100.0
"""No wave has any energy to speak of above this."""

R_SMOOTHING_S = 0.004
"""This smoothing leaves what every sampling rate shows of an R peak."""
P_SPAN_S = 0.22, 0.03
"""Most of a P wave lies between these times before the QRS."""
T_SPAN = 0.06, 0.42
"""Most of a T wave lies from this many seconds after the QRS to this times sqrt(RR) after its
onset."""
SAME_PEAK_S = 0.02
"""A lead that peaks further from the main peak shows another deflection, such as R′."""


class LabelledWaves(NamedTuple):
    """The centres and half widths of P, Q, R, S and T, in samples."""

    centres: Floats
    widths: Floats

    def within(self, wave: int, span: Span) -> "LabelledWaves":
        """Move a wave onto the deflection that was measured, if it was fitted to something else."""
        if span[0] <= self.centres[wave] <= span[1]:
            return self
        centres, widths = self.centres.copy(), self.widths.copy()
        centres[wave], widths[wave] = (span[0] + span[1]) / 2, (span[1] - span[0]) / 4
        return LabelledWaves(centres, widths)


def _to_shapes(centres: Floats, widths: Floats, n: float) -> Floats:
    """Return (α, log ω) in a window of n samples: a wave lies at α + π, with half width 2ω."""
    shapes = np.empty((*centres.shape, 2))
    shapes[..., 0] = centres * (TAU / n) - np.pi
    shapes[..., 1] = np.log(np.minimum(widths * np.pi / n, 0.99))
    return shapes


def _from_shapes(shapes: Floats, n: float) -> tuple[Floats, Floats]:
    return (shapes[..., 0] + np.pi) * (n / TAU), np.exp(shapes[..., 1]) * (n / np.pi)


def _window(template: Template) -> tuple[int, int]:
    """Return the standard window of a beat, widened to hold P and T beside a wide QRS."""
    rate, (onset, offset), anchor = template.rate, template.qrs.tolist(), template.anchor
    room_for_p = min(P_ROOM_S * rate, WINDOW_BEFORE * template.before)
    least, most = (seconds * rate for seconds in T_ROOM_S)
    room_for_t = min(max(anchor + 0.8 * template.after - offset, least), most)
    start = min(anchor - WINDOW_BEFORE * template.before, onset - room_for_p)
    stop = max(anchor + WINDOW_AFTER * template.after, offset + room_for_t)
    return max(int(start), 0), min(int(stop), template.shape.shape[1])


def _slow_spans(template: Template, start: int, stop: int) -> tuple[Span, Span]:
    """Return the ranges of the centres of P and T. The window's ends belong to the neighbours."""
    rate, (onset, offset) = template.rate, template.qrs.tolist()
    last_p, first_t = onset + P_CENTRE_S[1] * rate, offset + T_CENTRE_S[0] * rate
    first_p = max(onset + P_CENTRE_S[0] * rate, start + EDGE_S * rate)
    cycle = max(template.before, 0.8 * template.after)
    last_t = min(onset + T_CENTRE_S[1] * math.sqrt(cycle * rate), stop - EDGE_S * rate)
    return (min(first_p, last_p), last_p), (first_t, max(first_t, last_t))


class _TemplateFit:
    """Fits P, T and three waves in given parts of the QRS to a template."""

    def __init__(self, template: Template, weights: Floats, penalty: float) -> None:
        self._rate = template.rate
        self._penalty = penalty
        self._start, stop = _window(template)
        self._size = stop - self._start
        x = (template.shape[:, self._start : stop] * weights[:, None])[weights > 0]
        series = np.empty((len(x), (self._size - 1) // 2), complex)
        analytic_series(x, series)
        self._series = hybrid.condensed(series)
        band_terms = int(BAND_HZ * self._size / self._rate)
        self._objective = Objective.on_series(self._series, band_terms, TAIL_WEIGHT)
        self._p_span, self._t_span = _slow_spans(template, self._start, stop)

    def search(self, qrs_spans: list[Span]) -> tuple[LabelledWaves, Floats]:
        """Return the best five waves and their energies. Waves with one span may change places."""
        boxes = self._boxes(qrs_spans)
        if len(set(qrs_spans)) == 1:
            counts = {P: 1, Q: 3, T: 1}
        else:
            counts = dict.fromkeys(range(len(boxes)), 1)
        regions = [hybrid.Region(boxes[wave], count) for wave, count in counts.items()]
        grid = search.thin_grid(np.pi * FINEST_S * self._rate / self._size)
        found = hybrid.search(self._objective, self._series, grid, regions, self._penalty, RIDGE)
        order = np.argsort(found.shapes[:, 0], kind="stable")
        return self._labelled(found.shapes[order]), found.weighed().energy[order]

    def descend(self, qrs_spans: list[Span], guess: LabelledWaves) -> LabelledWaves:
        """Return the optimum nearest to a guess, which takes a fifth of the time of a search."""
        boxes = self._boxes(qrs_spans)
        shapes = _to_shapes(guess.centres - self._start, guess.widths, self._size)
        shapes = filters.clip(shapes, boxes[:, :2], boxes[:, 2:])
        found = self._objective.polish(shapes, boxes, self._penalty * RIDGE, STEPS, TOLERANCE)
        return self._labelled(found.shapes)

    def _boxes(self, qrs_spans: list[Span]) -> Floats:
        spans = np.array([self._p_span, *qrs_spans, self._t_span]) - self._start
        centres = np.minimum(np.maximum(spans, 1), self._size - 1)
        return _to_shapes(centres, WIDTHS_S * self._rate, self._size).reshape(len(spans), 4)

    def _labelled(self, shapes: Floats) -> LabelledWaves:
        centres, widths = _from_shapes(shapes, self._size)
        return LabelledWaves(centres + self._start, widths)


def fit_template(
    template: Template, weights: Floats, options: Options, p: Span | None, t: Span | None
) -> LabelledWaves:
    """Fit the five waves. `weights` multiply the leads, and `p` and `t` are measured spans."""
    rate = template.rate
    fit = _TemplateFit(template, weights, options.penalty)
    first = template.qrs[0] - QRS_SLACK_S * rate
    last = template.qrs[1] + QRS_SLACK_S * rate
    peak = _find_r_peak(template, options.upright & (weights > 0))
    if peak:
        r_centre = peak.centre
        q_end = peak.earliest - CLEAR_OF_R_S * rate
        s_start = peak.latest + CLEAR_OF_R_S * rate
    else:
        free, energies = fit.search([(first, last)] * 3)
        chosen = _choose_r(template, free, energies)
        if chosen == R:
            return free
        # Keep that wave in its place, and look for one on either side.
        r_centre = free.centres[chosen]
        q_end = r_centre - R_MAX_SHIFT_S * rate
        s_start = r_centre + R_MAX_SHIFT_S * rate
    spans = [
        (min(first, q_end - 1), q_end),
        (r_centre - R_MAX_SHIFT_S * rate, r_centre + R_MAX_SHIFT_S * rate),
        (s_start, max(last, s_start + 1)),
    ]
    is_ordinary = template.qrs[1] - template.qrs[0] < WIDE_QRS_S * rate
    if peak and is_ordinary and p is not None and t is not None:
        centres = [sum(p) / 2, q_end, r_centre, s_start, sum(t) / 2]
        widths = [(p[1] - p[0]) / 4, *[START_WIDTH_S * rate] * 3, (t[1] - t[0]) / 4]
        return fit.descend(spans, LabelledWaves(np.array(centres), np.array(widths)))
    return fit.search(spans)[0]


def _choose_r(template: Template, waves: LabelledWaves, energies: Floats) -> int:
    """Return the wave of the QRS that is most likely R, where no lead has a known polarity."""
    distances = (waves.centres - template.anchor) / (R_NEAR_S * template.rate)
    scores = energies / (1 + distances**2)
    scores[R] *= MIDDLE_WEIGHT
    return Q + int(np.argmax(scores[Q:T]))


class _RPeak(NamedTuple):
    """The R peak, as sample indices of the template."""

    centre: float
    earliest: float
    latest: float
    """The first and the last of the leads' own peaks."""


def _find_r_peak(template: Template, upright: Bools) -> _RPeak | None:
    """Find the main upward deflection of the `upright` leads, or None if there is none.

    The leads' polarity is measured, so no wave moves when a record is inverted.
    """
    leads = template.shape[upright]
    if not len(leads):
        return None
    rate = template.rate
    onset = max(int(template.qrs[0]), 0)
    offset = min(int(template.qrs[1]) + 2, leads.shape[1])
    p_span = [max(onset - round(seconds * rate), 0) for seconds in P_SPAN_S]
    t_start = offset + round(T_SPAN[0] * rate)
    t_stop = onset + round(T_SPAN[1] * math.sqrt(template.before * rate))
    leads = filters.smooth(leads, R_SMOOTHING_S * rate)
    leads = leads - leads[:, onset, None]
    turn_upright(leads, np.array([p_span, (onset, offset), (t_start, t_stop)], np.int64))
    found = main_peak(leads[:, onset:offset].copy(), SAME_PEAK_S * rate)
    return None if math.isnan(found[0]) else _RPeak._make(onset + index for index in found)

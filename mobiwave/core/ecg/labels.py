"""The identification step: fit a template with a box for each of P, Q, R, S and T."""

from typing import NamedTuple

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import TAU, Floats
from mobiwave.core.ecg import filters, r_peak
from mobiwave.core.ecg.beats import P, Q, R, T
from mobiwave.core.ecg.options import Options
from mobiwave.core.ecg.stretch import AFTER, BEFORE
from mobiwave.core.ecg.template import Template
from mobiwave.core.fit import hybrid, search
from mobiwave.core.fit.objective import Objective

P_WIDTH_S, QRS_WIDTH_S, T_WIDTH_S = (0.012, 0.075), (0.004, 0.045), (0.022, 0.14)
"""Half widths at half height. Anything narrower is a spike or noise, and anything wider drift."""
WIDTHS_S = np.array([P_WIDTH_S, *[QRS_WIDTH_S] * 3, T_WIDTH_S])
P_CENTRE_S = -0.36, -0.035
"""Where the middle of a P wave can be, from the QRS onset."""
T_CENTRE_S = 0.05, 0.52
"""The middle of a T wave: at least this long after the QRS, and at most this times sqrt(RR)
after the QRS onset."""
FINEST_S = 0.006
"""The narrowest half width on the grid of the search."""
QRS_SLACK_S, EDGE_S = 0.004, 0.025
"""How far outside the QRS its waves may lie, and how near an end of the window no wave may."""
P_ROOM_S, T_ROOM_S = 0.25, (0.08, 0.3)
"""What a window keeps before the QRS, and the least and the most after it."""
RIDGE = 0.2
"""The penalty is that of a fit which leaves this share unexplained. Q, R and S overlap, and with
less they grow wide and cancel each other for a gain of 0.0003 in R²."""
MIDDLE_FAVOUR = 2.0
"""The middle wave of the QRS is R unless another has this many times its claim."""
R_NEAR_S = 0.025
"""A wave this far from the QRS mark has half the claim to be R."""
R_PLAY_S = 0.003
"""How far R may lie from the peak that it stands for."""
CLEAR_OF_R_S = 0.015
"""Q and S keep more than their half width from that peak, or they could take it over."""
WIDE_QRS_S, USUAL_QRS_WIDTH_S = 0.13, 0.011
"""In a narrower QRS, waves of the second half width beside R are a safe place to start from."""
STEPS, TOLERANCE = 30, 1e-3
BAND_HZ, TAIL_WEIGHT = 40.0, 0.1
"""Nearly every recording keeps the ECG up to this frequency. Errors above it count less in the
choice of the poles, so that these hardly depend on the rate or on the recorder's filter."""
HIGHEST_HZ = 100.0
"""No wave has any energy to speak of above this."""

Span = tuple[float, float]


class Labelled(NamedTuple):
    """A value for each of P, Q, R, S and T, in samples."""

    centres: Floats
    widths: Floats

    def within(self, wave: int, span: Span) -> "Labelled":
        """Move a wave onto the deflection that was measured, if it was fitted to something else."""
        if span[0] <= self.centres[wave] <= span[1]:
            return self
        centres, widths = self.centres.copy(), self.widths.copy()
        centres[wave], widths[wave] = (span[0] + span[1]) / 2, (span[1] - span[0]) / 4
        return Labelled(centres, widths)


def to_shapes(centres: Floats, widths: Floats, n: float | Floats) -> Floats:
    """(α, log ω) of waves in a window of n samples: a wave sits at α + π, with half width 2ω."""
    shapes = np.empty((*centres.shape, 2))
    shapes[..., 0] = centres * (TAU / n) - np.pi
    shapes[..., 1] = np.log(np.minimum(widths * np.pi / n, 0.99))
    return shapes


def _from_shapes(shapes: Floats, n: float) -> tuple[Floats, Floats]:
    return (shapes[..., 0] + np.pi) * (n / TAU), np.exp(shapes[..., 1]) * (n / np.pi)


def _window(template: Template) -> tuple[int, int]:
    """The usual window of a beat, but with room for a P and a T wave beside a wide QRS."""
    rate, (onset, offset), anchor = template.rate, template.qrs, template.anchor
    room_for_p = min(P_ROOM_S * rate, BEFORE * template.before)
    least, most = (seconds * rate for seconds in T_ROOM_S)
    room_for_t = min(max(anchor + 0.8 * template.after - offset, least), most)
    start = min(anchor - BEFORE * template.before, onset - room_for_p)
    stop = max(anchor + AFTER * template.after, offset + room_for_t)
    return max(int(start), 0), min(int(stop), template.shape.shape[1])


def _slow_spans(template: Template, start: int, stop: int) -> tuple[Span, Span]:
    """Where the middles of P and of T may lie. What is at an end of the window is a neighbour's."""
    rate, (onset, offset) = template.rate, template.qrs
    last_p, first_t = onset + P_CENTRE_S[1] * rate, offset + T_CENTRE_S[0] * rate
    first_p = max(onset + P_CENTRE_S[0] * rate, start + EDGE_S * rate)
    cycle = max(template.before, 0.8 * template.after)
    last_t = min(onset + T_CENTRE_S[1] * np.sqrt(cycle * rate), stop - EDGE_S * rate)
    return (min(first_p, last_p), last_p), (first_t, max(first_t, last_t))


class _TemplateFit:
    """Fits P, T and three waves in given parts of the QRS to a template."""

    def __init__(self, template: Template, weights: Floats, penalty: float) -> None:
        self._rate = template.rate
        self._penalty = penalty
        self._start, stop = _window(template)
        self._size = stop - self._start
        x = (template.shape[:, self._start : stop] * weights[:, None])[weights > 0]
        self._series = hybrid.condensed(mobius.analytic_series(x))
        band_terms = int(BAND_HZ * self._size / self._rate)
        self._objective = Objective.on_series(self._series, band_terms, TAIL_WEIGHT)
        self._p_span, self._t_span = _slow_spans(template, self._start, stop)

    def search(self, qrs_spans: list[Span]) -> tuple[Labelled, Floats]:
        """The best five waves, and the energy of each. Waves with one span may change places."""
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

    def descend(self, qrs_spans: list[Span], guess: Labelled) -> Labelled:
        """The optimum nearest to a guess, which takes a fifth of the time of a search."""
        boxes = self._boxes(qrs_spans)
        shapes = to_shapes(guess.centres - self._start, guess.widths, self._size)
        shapes = filters.between(shapes, boxes[:, :2], boxes[:, 2:])
        found = self._objective.polish(shapes, boxes, self._penalty * RIDGE, STEPS, TOLERANCE)
        return self._labelled(found.shapes)

    def _boxes(self, qrs_spans: list[Span]) -> Floats:
        spans = np.array([self._p_span, *qrs_spans, self._t_span]) - self._start
        centres = np.minimum(np.maximum(spans, 1), self._size - 1)
        return to_shapes(centres, WIDTHS_S * self._rate, self._size).reshape(len(spans), 4)

    def _labelled(self, shapes: Floats) -> Labelled:
        centres, widths = _from_shapes(shapes, self._size)
        return Labelled(centres + self._start, widths)


def fit_template(
    template: Template, weights: Floats, options: Options, p: Floats | None, t: Floats | None
) -> Labelled:
    """Fit the five waves. `weights` multiply the leads, and `p` and `t` are measured spans."""
    rate = template.rate
    fit = _TemplateFit(template, weights, options.penalty)
    first = template.qrs[0] - QRS_SLACK_S * rate
    last = template.qrs[1] + QRS_SLACK_S * rate
    peak = r_peak.find(template, options.upright & (weights > 0))
    if peak:
        r_centre = peak.centre
        q_end = peak.earliest - CLEAR_OF_R_S * rate
        s_start = peak.latest + CLEAR_OF_R_S * rate
    else:
        free, energies = fit.search([(first, last)] * 3)
        dominant = _dominant(template, free, energies)
        if dominant == R:
            return free
        # Keep that wave in its place, and look for one on either side.
        r_centre = free.centres[dominant]
        q_end = r_centre - R_PLAY_S * rate
        s_start = r_centre + R_PLAY_S * rate
    spans = [
        (min(first, q_end - 1), q_end),
        (r_centre - R_PLAY_S * rate, r_centre + R_PLAY_S * rate),
        (s_start, max(last, s_start + 1)),
    ]
    is_ordinary = template.qrs[1] - template.qrs[0] < WIDE_QRS_S * rate
    if peak and is_ordinary and p is not None and t is not None:
        centres = [p.mean(), q_end, r_centre, s_start, t.mean()]
        widths = [(p[1] - p[0]) / 4, *[USUAL_QRS_WIDTH_S * rate] * 3, (t[1] - t[0]) / 4]
        return fit.descend(spans, Labelled(np.array(centres), np.array(widths)))
    return fit.search(spans)[0]


def _dominant(template: Template, waves: Labelled, energies: Floats) -> int:
    """The wave of the QRS with the best claim to be R, where no lead says which way is up."""
    distances = (waves.centres - template.anchor) / (R_NEAR_S * template.rate)
    claims = energies / (1 + distances**2)
    claims[R] *= MIDDLE_FAVOUR
    return Q + int(np.argmax(claims[Q:T]))

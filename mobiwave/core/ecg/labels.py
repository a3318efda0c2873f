"""The identification step: fit a template with a box for each of P, Q, R, S and T."""

from typing import NamedTuple

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import TAU, Floats
from mobiwave.core.ecg import r_peak
from mobiwave.core.ecg.beats import Q, R, T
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
BAND_HZ, TAIL_WEIGHT = 40.0, 0.2
"""Nearly every recording keeps the ECG up to this frequency. Errors above it count less in the
choice of the poles, so that these hardly depend on the rate or on the recorder's filter."""
HIGHEST_HZ = 125.0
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
    room_for_t = np.clip(anchor + 0.8 * template.after - offset, *np.multiply(T_ROOM_S, rate))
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
        self._grid = search.thin_grid(np.pi * FINEST_S * self._rate / self._size)
        p_span, t_span = _slow_spans(template, self._start, stop)
        self._p = self.region(p_span, P_WIDTH_S)
        self._t = self.region(t_span, T_WIDTH_S)

    def region(self, span: Span, widths_s: Span = QRS_WIDTH_S, waves: int = 1) -> hybrid.Region:
        centres = [min(max(place - self._start, 1), self._size - 1) for place in span]
        widths = np.multiply(widths_s, self._rate)
        return hybrid.Region(to_shapes(np.array(centres), widths, self._size).ravel(), waves)

    def run(self, qrs: list[hybrid.Region]) -> tuple[Labelled, Floats]:
        """The five waves in time order, and the energy of each."""
        regions = [self._p, *qrs, self._t]
        found = hybrid.search(
            self._objective, self._series, self._grid, regions, self._penalty, RIDGE
        )
        order = np.argsort(found.shapes[:, 0], kind="stable")
        centres, widths = _from_shapes(found.shapes[order], self._size)
        return Labelled(centres + self._start, widths), found.weighed().energy[order]


def fit_template(template: Template, weights: Floats, options: Options) -> Labelled:
    """Fit the five waves. `weights` multiply the leads."""
    rate = template.rate
    fit = _TemplateFit(template, weights, options.penalty)
    first = template.qrs[0] - QRS_SLACK_S * rate
    last = template.qrs[1] + QRS_SLACK_S * rate
    peak = r_peak.find(template, options.upright & (weights > 0))
    if peak:
        r_span = peak.centre - R_PLAY_S * rate, peak.centre + R_PLAY_S * rate
        q_end = min(peak.earliest - CLEAR_OF_R_S * rate, r_span[0])
        s_start = max(peak.latest + CLEAR_OF_R_S * rate, r_span[1])
    else:
        free, energies = fit.run([fit.region((first, last), waves=3)])
        dominant = _dominant(template, free, energies)
        if dominant == R:
            return free
        # Keep that wave in its place, and look for one on either side.
        r_span = free.centres[dominant] - R_PLAY_S * rate, free.centres[dominant] + R_PLAY_S * rate
        q_end, s_start = r_span
    q_span = min(first, q_end - 1), q_end
    s_span = s_start, max(last, s_start + 1)
    labelled, _ = fit.run([fit.region(span) for span in (q_span, r_span, s_span)])
    return labelled


def _dominant(template: Template, waves: Labelled, energies: Floats) -> int:
    """The wave of the QRS with the best claim to be R, where no lead says which way is up."""
    distances = (waves.centres - template.anchor) / (R_NEAR_S * template.rate)
    claims = energies / (1 + distances**2)
    claims[R] *= MIDDLE_FAVOUR
    return Q + int(np.argmax(claims[Q:T]))

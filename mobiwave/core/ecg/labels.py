"""The identification step: fit a template with a box for each of P, Q, R, S and T."""

from typing import NamedTuple

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import TAU, Floats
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
RIDGE = 0.2
"""The penalty is that of a fit which leaves this share unexplained. Q, R and S overlap, and with
less they grow wide and cancel each other for a gain of 0.0003 in R²."""
MIDDLE_FAVOUR = 2.0
"""The middle wave of the QRS is R unless another has this many times its claim."""
R_NEAR_S, R_PLAY_S = 0.025, 0.006
"""A wave this far from the QRS mark has half the claim to be R. Once chosen, R moves so little."""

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


def fit_template(template: Template, weights: Floats, options: Options) -> Labelled:
    """Fit the five waves. `weights` multiply the leads."""
    rate, (start, stop) = template.rate, _window(template)
    x, n = (template.shape[:, start:stop] * weights[:, None])[weights > 0], stop - start
    series = hybrid.condensed(mobius.analytic_series(x))
    objective, grid = Objective.on_series(series), search.thin_grid(np.pi * FINEST_S * rate / n)
    p_span, t_span = _slow_spans(template, start, stop)

    def region(span: Span, widths: Span, waves: int = 1) -> hybrid.Region:
        centres = np.array([min(max(each - start, 1), n - 1) for each in span])
        return hybrid.Region(to_shapes(centres, np.multiply(widths, rate), n).ravel(), waves)

    def fit(*complex_: hybrid.Region) -> tuple[Floats, Floats, Floats]:
        regions = [region(p_span, P_WIDTH_S), *complex_, region(t_span, T_WIDTH_S)]
        found = hybrid.search(objective, series, grid, regions, options.penalty, RIDGE)
        order = np.argsort(found.shapes[:, 0], kind="stable")
        centres, widths = _from_shapes(found.shapes[order], n)
        return centres + start, widths, found.weighed()[1][order]

    first, last = template.qrs[0] - QRS_SLACK_S * rate, template.qrs[1] + QRS_SLACK_S * rate
    centres, widths, energies = fit(region((first, last), QRS_WIDTH_S, 3))
    nearness = 1 / (1 + ((centres - template.anchor) / (R_NEAR_S * rate)) ** 2)
    dominant = Q + np.argmax((energies * nearness)[Q:T] * [1, MIDDLE_FAVOUR, 1])
    if dominant != R:  # keep that wave in its place, and look for one on either side
        play = min(0.4 * widths[dominant], R_PLAY_S * rate)
        low, high = centres[dominant] - play, centres[dominant] + play
        spans = (min(first, low - 1), low), (low, high), (high, max(last, high + 1))
        centres, widths, _ = fit(*(region(span, QRS_WIDTH_S) for span in spans))
    return Labelled(centres, widths)

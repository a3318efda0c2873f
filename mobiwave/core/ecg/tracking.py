"""Follow a template's waves from beat to beat, by matching slopes.

An origin is the place in the stretch on which the template's first sample is laid.
"""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.stretch import Stretch
from mobiwave.core.ecg.template import Template
from mobiwave.core.kernels.filters import steps_outside
from mobiwave.core.kernels.matching import fit_widening

SIGMA_S = 0.012
"""Slopes at this scale keep the shape of P and T, and lose drift and muscle noise."""
REACH_S, FAR_COST = 0.045, 0.3
"""A shift by this long has to raise the correlation by this much. Half of it is nearly free."""
POOR_MATCH, GOOD_MATCH = 0.5, 0.85
"""A wave stays where it was expected at the first correlation, and moves fully at the second."""
LEAST_GAIN = 0.5
"""A wave that seems smaller than this share of its template does not resemble it."""
MOST_WIDENING = 0.35
CLEAN_RESIDUAL = 0.15
"""A widening is halved where this share of a wave's energy is left unexplained."""


class Widening(NamedTuple):
    shares: Floats
    """By what share each beat's wave is wider than the template's."""
    pivot: float
    """The place in the template that stays where it is, when the two are aligned."""

    def moves(self, marks: Floats) -> Floats:
        """(beats, leads, 3), for the template's (leads, 3) marks."""
        return self.shares[:, None, None] * (marks - self.pivot)


def slopes_of(x: Floats, complexes: Floats, rate: float) -> Floats:
    """The smoothed slopes, without the QRS complexes, which would spill into their neighbours.

    `complexes` is (beats, 2): the places of their onsets and offsets.
    """
    steps = np.empty(x.shape)
    steps_outside(x, complexes, steps)
    return filters.smooth(steps, SIGMA_S * rate)


class Tracker:
    """Lays the part `span` of a template's slopes, `pattern`, on the `slopes` of a stretch."""

    def __init__(self, slopes: Floats, pattern: Floats, span: Floats, weights: Floats) -> None:
        """`weights` is (beats, leads), for the beats that will be tracked."""
        self._slopes = slopes
        self._start = max(round(span[0]), 0)
        self._pattern = np.ascontiguousarray(pattern[:, self._start : round(span[1]) + 1])
        self._weights = weights

    def follow(self, origins: Floats, rate: float) -> Floats:
        """Move the origins to where each beat has the wave, as far as the match can be trusted."""
        reach = round(REACH_S * rate)
        whole = np.rint(origins).astype(np.int64)
        starts, lags = whole + self._start - reach, 2 * reach + 1
        likeness, _ = filters.match(self._slopes, self._pattern, starts, lags, self._weights)
        cost = FAR_COST * (np.arange(-reach, reach + 1) / reach) ** 6
        found = whole + filters.summit(likeness - cost) - reach
        trust = (likeness.max(axis=1) - POOR_MATCH) / (GOOD_MATCH - POOR_MATCH)
        return np.asarray(origins + filters.between(trust, 0, 1) * (found - origins))

    def widening(self, origins: Floats, sigma: float) -> Widening:
        """Fit the gain g, the delay a and the widening b of each beat's wave by least squares.

        To first order its slopes are g·(s − a·s′ − b·(u·s′ + σ²·s″)), where s are the template's
        and u is the time from the pivot. The last term is there because the smoothing of the
        slopes, `sigma`, does not widen with the wave.
        """
        starts = np.rint(origins).astype(np.int64) + self._start
        found = np.empty((3, len(starts)))
        pivot = fit_widening(self._slopes, self._pattern, starts, self._weights, sigma, found)
        gain, narrowing, residual = found
        shares = -narrowing / np.maximum(gain, LEAST_GAIN)
        shares /= 1 + (residual / CLEAN_RESIDUAL) ** 2
        return Widening(filters.between(shares, -MOST_WIDENING, MOST_WIDENING), self._start + pivot)


def lead_weights(stretch: Stretch, template: Template, beats: Ints) -> Floats:
    """(beats, leads). A lead counts by the inverse square of its noise, and none is free of it."""
    noise = template.noise[template.believed]
    floor = 0.3 * noise.mean() + 1e-6 * np.abs(template.shape).max() + 1e-50
    return np.asarray(stretch.present[beats] * (template.believed / (template.noise + floor) ** 2))

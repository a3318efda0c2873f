"""Follow a template's P or T wave from beat to beat, by matching slopes."""

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.stretch import Stretch
from mobiwave.core.ecg.template import Template

SIGMA_S = 0.012
"""Slopes at this scale keep the shape of P and T, and lose drift and muscle noise."""
T_JITTER_S, T_SHIFT_COST = 0.05, 0.3
"""A shift of the T wave by this long has to raise the correlation by this much."""


def covered(size: int, onsets: Floats, offsets: Floats) -> Bools:
    """Which samples lie in a QRS complex."""
    inside = np.zeros(size, bool)
    for onset, offset in zip(onsets.tolist(), offsets.tolist(), strict=True):
        inside[max(int(onset), 0) : max(int(offset) + 2, 0)] = True
    return inside


def slopes_of(x: Floats, in_qrs: Bools, rate: float) -> Floats:
    """The smoothed slopes, without the QRS complexes, which would spill into their neighbours."""
    steps = np.zeros_like(x)
    steps[:, 1:-1] = x[:, 2:] - x[:, :-2]
    return filters.smooth(steps * ~in_qrs, SIGMA_S * rate)


def lead_trust(template: Template) -> Floats:
    """A lead counts by the inverse square of its noise, though none is taken as free of it."""
    floor = 0.3 * template.noise.mean() + 1e-6 * np.abs(template.shape).max() + 1e-50
    return np.asarray((template.noise + floor) ** -2)


class Tracker:
    """The part of a template from `start` to `stop`, to be laid on the stretch's `slopes`."""

    def __init__(
        self, stretch: Stretch, slopes: Floats, template: Template, start: float, stop: float
    ) -> None:
        self._stretch, self._slopes, self._start = stretch, slopes, round(start)
        in_qrs = covered(template.shape.shape[1], template.qrs[:1], template.qrs[1:])
        own = slopes_of(template.shape, in_qrs, template.rate)
        self._pattern = own[:, self._start : round(stop) + 1]
        self._weights = lead_trust(template)

    def scan(self, origins: Floats, beats: Ints, early: int, late: int) -> tuple[Floats, Floats]:
        """Correlation and size ratio, with the template starting at origins − early .. + late."""
        starts = np.rint(origins).astype(np.int64) + self._start - early
        weights = self._stretch.present[beats] * self._weights
        return filters.match(self._slopes, self._pattern, starts, early + late + 1, weights)

    def follow(self, origins: Floats, beats: Ints) -> Floats:
        """Move the origins to where each beat has the wave, as far as the match can be trusted."""
        reach = self._stretch.samples(T_JITTER_S)
        likeness, _ = self.scan(origins, beats, reach, reach)
        score = likeness - T_SHIFT_COST * (np.arange(-reach, reach + 1) / reach) ** 2
        found = np.rint(origins) + filters.summit(score) - reach
        return np.asarray(origins + np.maximum(likeness.max(axis=1), 0) ** 2 * (found - origins))

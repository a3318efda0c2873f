"""Remove baseline wander by a cubic curve through the level just before each QRS.

Unlike a high-pass filter, this leaves the ST segment and the T wave as they are.
"""

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.stretch import Stretch
from mobiwave.core.kernels.filters import hermite

KNOT_S = 0.020
"""The level is the mean over one cycle of 50 Hz mains, ending at the QRS onset."""
ON_T_WAVE, T_WAVE_OVER_S = 0.75, 0.55
"""A beat that comes within this share of the local RR, and this soon, may start on a T wave."""
MOST_LEFT_OUT = 2 / 3
"""Such beats give no knot, unless they make up this share of all."""
REST_RR_S, REST_SHARE, STEADY = 0.65, 0.62, 0.2
"""In a cycle this long, T is over and P has not begun at this share of it from the QRS onset,
unless the intervals around it differ from the usual by more than the last share."""


class Baseline:
    """The baseline of a stretch. A hole in a lead cuts that lead's curve in two."""

    def __init__(self, stretch: Stretch, onsets: Floats) -> None:
        rhythm = stretch.rhythm
        width = stretch.samples(KNOT_S)
        starts = np.rint(onsets).astype(np.int64) - width
        cycle = np.maximum(rhythm.usual, rhythm.after)
        on_t_wave = rhythm.rr < np.minimum(ON_T_WAVE * cycle, T_WAVE_OVER_S)
        if on_t_wave.mean() < MOST_LEFT_OUT:
            starts = starts[~on_t_wave]
        starts = np.unique(starts)
        self._work = stretch.work
        self._holes = stretch.holes
        self._width = width
        self._knots = starts + (width - 1) / 2
        self._levels = filters.windows(stretch.work, starts, width).mean(axis=-1)
        if stretch.holes is None:
            self._add_rests(stretch, onsets)

    def _add_rests(self, stretch: Stretch, onsets: Floats) -> None:
        """Add a knot between T and P, where the rhythm is slow and steady enough to have a rest.

        That level differs from the one before the QRS, so only its changes count.
        """
        rhythm, width = stretch.rhythm, 2 * self._width
        steady = (rhythm.after > REST_RR_S) & (np.abs(rhythm.after / rhythm.usual - 1) < STEADY)
        steady &= np.abs(rhythm.before / rhythm.usual - 1) < STEADY
        starts = np.rint(onsets + REST_SHARE * rhythm.after * stretch.rate).astype(np.int64)[steady]
        starts = starts[starts + width <= stretch.work.shape[1]]
        if len(starts) < 3:
            return
        knots = starts + (width - 1) / 2
        levels = filters.windows(stretch.work, starts, width).mean(axis=-1)
        levels -= filters.median(levels - self.at(knots))[:, None]
        self._knots, order = np.unique(np.append(self._knots, knots), return_index=True)
        self._levels = np.hstack([self._levels, levels])[:, order]

    def at(self, places: Floats) -> Floats:
        """The baseline at increasing places of the stretch, as (leads, places)."""
        size = self._work.shape[1]
        if self._holes is None:
            return self._curve(slice(None), 0, size, places)
        curve = np.zeros((len(self._work), len(places)))
        for lead, holes in enumerate(self._holes):
            for start, stop in filters.runs(~holes):
                low, high = np.searchsorted(places, [start - 1, stop + 0.5])
                own = slice(lead, lead + 1)
                curve[own, low:high] = self._curve(own, start, stop, places[low:high])
        return curve

    def _curve(self, leads: slice, start: int, stop: int, places: Floats) -> Floats:
        inside = (self._knots >= start + self._width / 2) & (self._knots < stop - self._width / 2)
        knots, levels = self._knots[inside], self._levels[leads][:, inside]
        if len(knots) < 2:
            level = levels if len(knots) else filters.median(self._work[leads, start:stop])[:, None]
            return level.repeat(len(places), axis=1)
        return _spline(knots, levels, places)


def _spline(knots: Floats, levels: Floats, places: Floats) -> Floats:
    """A Catmull-Rom spline. Past the end knots its slope dies away within one interval."""
    first, last = knots[1] - knots[0], knots[-1] - knots[-2]
    wider = np.concatenate([knots[:1] - first, knots, knots[-1:] + last])
    values, slopes = np.zeros((2, len(levels), len(wider)))
    slopes[:, 2:-2] = (levels[:, 2:] - levels[:, :-2]) / (knots[2:] - knots[:-2])
    slopes[:, 1] = (levels[:, 1] - levels[:, 0]) / first
    slopes[:, -2] = (levels[:, -1] - levels[:, -2]) / last
    values[:, 1:-1] = levels
    values[:, 0] = levels[:, 0] - slopes[:, 1] * first / 2
    values[:, -1] = levels[:, -1] + slopes[:, -2] * last / 2
    curve = np.empty((len(levels), len(places)))
    hermite(wider, values, slopes, places, curve)
    return curve

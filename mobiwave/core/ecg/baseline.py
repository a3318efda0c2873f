"""Remove baseline wander with a cubic spline through the isoelectric level before each QRS.

Unlike a high-pass filter, this leaves the ST segment and the T wave as they are.
"""

import numpy as np

from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.block import Block
from mobiwave.core.kernels.ecg.filters import subtract_spline

KNOT_S = 0.020
"""The level is the mean over one cycle of 50 Hz mains, ending at the QRS onset."""
ON_T_WAVE_RR, T_WAVE_OVER_S = 0.75, 0.55
"""A beat may start on the previous T wave if its RR interval is below both this share of the local
interval and this many seconds."""
MOST_LEFT_OUT = 2 / 3
"""Such beats give no knot, unless they make up this share of all."""
TP_LEAST_RR_S, TP_SHARE, TP_RR_TOLERANCE = 0.65, 0.62, 0.2
"""A cycle longer than `TP_LEAST_RR_S` has its TP segment at `TP_SHARE` of the cycle after the QRS
onset, if the intervals around it are within `TP_RR_TOLERANCE` of the median."""


class Baseline:
    """The baseline of a block. Missing samples split a lead's spline into separate parts."""

    def __init__(self, block: Block, onsets: Floats) -> None:
        rhythm = block.rhythm
        width = block.samples(KNOT_S)
        starts = np.rint(onsets).astype(np.int64) - width
        cycle = np.maximum(rhythm.median_rr, rhythm.rr_after)
        on_t_wave = rhythm.rr < np.minimum(ON_T_WAVE_RR * cycle, T_WAVE_OVER_S)
        if np.count_nonzero(on_t_wave) < MOST_LEFT_OUT * len(starts):
            starts = starts[~on_t_wave]
        self._resampled = block.resampled
        self._missing = block.missing
        self._width = width
        self._knots, self._levels = self._means(np.unique(starts), width)
        if block.missing is None:
            self._add_tp_knots(block, onsets)

    def _means(self, starts: Ints, width: int) -> tuple[Floats, Floats]:
        """Return the middles of some windows, and each lead's mean in them."""
        sums = filters.windows(self._resampled, starts, width).sum(axis=-1)
        return starts + (width - 1) / 2, sums / width

    def _add_tp_knots(self, block: Block, onsets: Floats) -> None:
        """Add knots in the TP segments, where the rhythm is slow and steady enough to have them.

        The TP level differs from the level before the QRS, so its median difference is taken out.
        """
        rhythm, width = block.rhythm, 2 * self._width
        starts = np.rint(onsets + TP_SHARE * block.rate * rhythm.rr_after).astype(np.int64)
        changes = np.abs(np.array([rhythm.rr_before, rhythm.rr_after]) / rhythm.median_rr - 1)
        steady = (rhythm.rr_after > TP_LEAST_RR_S) & (np.maximum(*changes) < TP_RR_TOLERANCE)
        starts = starts[steady & (starts <= block.resampled.shape[1] - width)]
        if len(starts) < 3:
            return
        knots, levels = self._means(starts, width)
        levels -= filters.median(self.removed(levels, knots))[:, None]
        self._knots, order = np.unique(np.concatenate([self._knots, knots]), return_index=True)
        self._levels = np.concatenate([self._levels, levels], axis=1).take(order, axis=1)

    def removed(self, x: Floats, indices: Floats) -> Floats:
        """Subtract the baseline from (leads, samples), taken at rising `indices` of the block."""
        x = x.copy()
        if self._missing is None:
            self._subtract(x, indices, slice(None), 0, self._resampled.shape[1])
            return x
        for lead, missing in enumerate(self._missing):
            for start, stop in filters.runs(~missing):
                own = slice(lead, lead + 1)
                span = slice(*np.searchsorted(indices, [start - 1, stop + 0.5]))
                self._subtract(x[own, span], indices[span], own, start, stop)
        return x

    def _subtract(self, x: Floats, indices: Floats, leads: slice, start: int, stop: int) -> None:
        """Subtract the spline through the knots between `start` and `stop` from `x`, in place."""
        inside = slice(*self._knots.searchsorted([start + self._width / 2, stop - self._width / 2]))
        knots, levels = self._knots[inside], self._levels[leads, inside]
        if len(knots) > 1:
            subtract_spline(knots, np.ascontiguousarray(levels), indices, x)
        elif len(knots) == 1:
            x -= levels
        else:
            x -= filters.median(self._resampled[leads, start:stop])[:, None]

"""The average beat of a block: the interquartile mean of its aligned beats, finely sampled."""

import math
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beats import OFFSET, ONSET, QRS_MARKS

LEAST_RATE_HZ = 400
"""A slower record is interpolated, since its samples miss the top of an R wave."""
BEFORE_S, AFTER_S = 0.06, 0.12
"""The beat extends this far beyond its first and last marks, to include the isoelectric level."""
MOST_BEATS = 24
"""Averaging this many beats cuts the noise to a fifth. More only cost time."""


class AlignedBeats(NamedTuple):
    """Beats of one morphology. Indices count the samples of `signal`."""

    signal: Floats
    """(leads, samples), without its baseline."""
    fs: float
    anchors: Floats
    """The index of the same point in each beat's QRS."""
    marks: Floats
    """(beats, leads, 3, 3): the indices of onset, peak and offset of P, QRS and T."""
    present: Bools
    """(beats, leads): whether the lead has data throughout the beat."""
    good: Bools


class AverageBeat(NamedTuple):
    """Indices count the samples of `shape`. NaN stands for a lead or a wave that is absent."""

    rate: float
    fs: float
    """The rate of the record, which may be lower."""
    shape: Floats
    """(leads, samples)."""
    marks: Floats
    """(leads, 3, 3): the median indices of onset, peak and offset of P, QRS and T."""
    n_beats: int
    """How many beats are in the mean."""
    scatter: Floats
    """(leads, beats): the standard deviation of each beat about `shape`, outside the QRS."""

    @property
    def noise(self) -> Floats:
        """(leads,): the median scatter of the beats."""
        return filters.median(self.scatter)

    def samples(self, seconds: float) -> int:
        """Return the nearest whole number of samples."""
        return round(seconds * self.rate)

    def span(self, wave: int) -> tuple[float, float]:
        """Return the medians over the leads of a wave's onset and offset."""
        onset, offset = filters.median(self.marks[:, wave, [ONSET, OFFSET]].T)
        return onset, offset

    def of_leads(self, kept: Bools) -> "AverageBeat":
        """Return the same beat with only the `kept` leads present."""
        return self._replace(
            shape=np.where(kept[:, None], self.shape, np.nan),
            marks=np.where(kept[:, None, None], self.marks, np.nan),
        )


def average(beats: AlignedBeats) -> AverageBeat | None:
    """Average the good beats, or all if none is good. Return None if they have no QRS marks."""
    factor = math.ceil(LEAST_RATE_HZ / beats.fs)
    signal = filters.interpolate(beats.signal, factor) if factor > 1 else beats.signal
    rate = beats.fs * factor
    anchors = beats.anchors * factor

    chosen = np.flatnonzero(beats.good) if beats.good.any() else np.arange(len(anchors))
    chosen = chosen[:: math.ceil(len(chosen) / MOST_BEATS)]
    marks = _median_marks(factor * beats.marks[chosen] - anchors[chosen, None, None, None])
    if np.isnan(marks[:, QRS_MARKS]).all():
        return None
    first = math.floor(np.nanmin(marks) - BEFORE_S * rate)
    last = math.ceil(np.nanmax(marks) + AFTER_S * rate)

    starts = np.rint(anchors).astype(np.int64) + first
    stack = filters.windows(signal, starts, last - first)
    stack[~beats.present.T] = np.nan
    every_sample = np.ones((len(chosen), last - first), bool)
    present = beats.present[chosen].astype(float)
    shape, _ = filters.interquartile_mean(signal, starts[chosen], every_sample, present)
    shape[~beats.present[chosen].any(axis=0)] = np.nan

    marks -= first
    slow = _indices_outside_qrs(marks, rate)
    scatter = (stack.take(slow, axis=-1) - shape[:, None, slow]).std(axis=-1)
    if len(anchors) == 1:
        scatter[:] = np.nan
    return AverageBeat(
        rate=rate, fs=beats.fs, shape=shape, marks=marks, n_beats=len(chosen), scatter=scatter
    )


def _indices_outside_qrs(marks: Floats, rate: float) -> Ints:
    """Return the indices from P to T without the QRS, whose height changes with each breath.

    Further out lie the neighbours' waves, which move with the rhythm.
    """
    qrs_onset = np.nanmin(marks[:, QRS_MARKS])
    qrs_offset = np.nanmax(marks[:, QRS_MARKS])
    first = min(np.nanmin(marks), qrs_onset - BEFORE_S * rate)
    last = max(np.nanmax(marks), qrs_offset + BEFORE_S * rate)
    before = np.arange(math.ceil(first), round(qrs_onset))
    return np.append(before, np.arange(round(qrs_offset), round(last)))


def _median_marks(marks: Floats) -> Floats:
    """Take the median over the beats on the first axis. A wave that most of them lack is absent."""
    medians = filters.median(marks.transpose(1, 2, 3, 0))
    beats_with_wave = np.isfinite(marks[..., ONSET]).any(axis=1).sum(axis=0)
    medians[:, 2 * beats_with_wave < len(marks)] = np.nan
    return medians

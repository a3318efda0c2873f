"""The average beat of a block: the interquartile mean of its aligned beats, finely sampled."""

import math
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beats import OFFSET, ONSET, QRS_MARKS
from mobiwave.core.kernels.ecg.filters import scatters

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
    spans: list[list[float]]
    """The medians over the leads of the onset and offset of P, QRS and T."""
    n_beats: int
    """How many beats are in the mean."""
    scatter: Floats
    """(leads, beats): the standard deviation of each beat about `shape`, outside the QRS."""
    noise: Floats
    """(leads,): the median of that over the beats."""

    def samples(self, seconds: float) -> int:
        """Return the nearest whole number of samples."""
        return round(seconds * self.rate)

    def of_leads(self, kept: Bools) -> "AverageBeat":
        """Return the same beat with only the `kept` leads present."""
        if np.count_nonzero(kept) == len(kept):
            return self
        marks = np.where(kept[:, None, None], self.marks, np.nan)
        shape = np.where(kept[:, None], self.shape, np.nan)
        return self._replace(shape=shape, marks=marks, spans=median_spans(marks))


def average(beats: AlignedBeats) -> AverageBeat | None:
    """Average the good beats, or all if none is good. Return None if they have no QRS marks."""
    factor = math.ceil(LEAST_RATE_HZ / beats.fs)
    signal = filters.interpolate(beats.signal, factor) if factor > 1 else beats.signal
    rate = beats.fs * factor
    anchors = beats.anchors * factor

    chosen = np.flatnonzero(beats.good) if beats.good.any() else np.arange(len(anchors))
    chosen = chosen[:: math.ceil(len(chosen) / MOST_BEATS)]
    marks = _median_marks(factor * beats.marks[chosen] - anchors[chosen, None, None, None])
    qrs_onset, qrs_offset = _extremes(marks[:, QRS_MARKS])
    if math.isnan(qrs_onset):
        return None
    onset, offset = _extremes(marks)
    first, last = math.floor(onset - BEFORE_S * rate), math.ceil(offset + AFTER_S * rate)

    starts = np.rint(anchors).astype(np.int64) + first
    every_sample, present = np.ones((len(chosen), last - first), bool), beats.present[chosen]
    shape, _ = filters.interquartile_mean(
        signal, starts[chosen], every_sample, present.astype(float)
    )
    shape[~present.any(axis=0)] = np.nan

    # The QRS changes with each breath, and beyond P and T lie the neighbours' waves.
    onset, offset = (
        min(onset, qrs_onset - BEFORE_S * rate),
        max(offset, qrs_offset + BEFORE_S * rate),
    )
    is_slow, scatter = np.zeros(last - first), np.empty((len(signal), len(starts)))
    is_slow[math.ceil(onset - first) : round(offset - first)] = 1
    is_slow[round(qrs_onset - first) : round(qrs_offset - first)] = 0
    scatters(signal, starts, shape, is_slow, scatter)
    scatter[~beats.present.T | (len(anchors) == 1)] = np.nan
    marks -= first
    return AverageBeat(
        rate=rate,
        fs=beats.fs,
        shape=shape,
        marks=marks,
        spans=median_spans(marks),
        n_beats=len(chosen),
        scatter=scatter,
        noise=filters.median(scatter),
    )


def _extremes(marks: Floats) -> tuple[float, float]:
    return float(np.fmin.reduce(marks, axis=None)), float(np.fmax.reduce(marks, axis=None))


def median_spans(marks: Floats) -> list[list[float]]:
    """Return the medians over (leads, 3, 3) marks of each wave's onset and offset."""
    return list(filters.median(marks[..., ONSET::OFFSET].transpose(1, 2, 0)).tolist())


def _median_marks(marks: Floats) -> Floats:
    """Take the median over the beats on the first axis. A wave that most of them lack is absent."""
    medians = filters.median(marks.transpose(1, 2, 3, 0))
    beats_with_wave = np.isfinite(marks[..., ONSET]).any(axis=1).sum(axis=0)
    medians[:, 2 * beats_with_wave < len(marks)] = np.nan
    return medians

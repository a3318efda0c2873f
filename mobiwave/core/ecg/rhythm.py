"""A series of beats: their times, RR intervals and variability. Times are in seconds."""

import math
from dataclasses import dataclass

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters

LONE_RR_S = 1.0
"""Stands in for the RR interval of a beat that has no neighbour."""
LONGEST_RR_S = 2.4
"""An interval is cut to this (25 a minute), and to `PAUSE` times the local median."""
PAUSE = 1.5
MEAN_RR_REACH_S = 40.0
"""Longer than most runs of ectopic beats, and within the context that a chunk is read with."""
SINUS_VARIATION, VARIATION_BEATS = 0.05, 20
"""In sinus rhythm, the median difference of successive intervals over `VARIATION_BEATS` beats to
either side seldom exceeds this share."""

UNEVEN_SHARE = 0.08
"""An interval is uneven if it differs from the last by this share. Most do in fibrillation, and
breathing seldom moves a sinus rhythm so fast."""


@dataclass(frozen=True)
class Detections:
    """The network's estimates for each beat."""

    probability: Floats
    """The probability that it is a beat at all."""
    conducted: Floats
    ventricular: Floats
    paced: Floats
    """The log odds that it follows a P wave of its own, began in a ventricle, and was paced."""
    spans: Floats
    """(beats, 3, 2): the onset and offset of P, QRS and T. NaN for a P or T that does not show."""
    t_end_uncertainty_s: Floats
    """The expected error of the T offset."""


@dataclass(frozen=True)
class Rhythm(Detections):
    """Detected beats with their times and RR intervals."""

    times: Floats
    rr: Floats
    """The interval since the previous beat. NaN at the start and after a gap."""
    median_rr: Floats
    """The local median RR."""
    mean_rr: Floats
    """The mean of `median_rr` over `MEAN_RR_REACH_S` on either side."""
    rr_before: Floats
    rr_after: Floats
    """The intervals on either side, with pauses cut and unknown ones filled in."""
    data_start: Floats
    data_stop: Floats
    """The ends of the unbroken data that the beat lies in."""

    @classmethod
    def of(cls, times: Floats, detections: Detections, gaps: Floats) -> "Rhythm":
        """Compute the intervals of beats at `times`. No interval crosses one of the `gaps`."""
        next_gap = 1 + np.searchsorted(gaps[1:-1, 0], times, "right")
        intervals = np.full(len(times) + 1, np.nan)
        intervals[1:-1] = np.where(next_gap[1:] == next_gap[:-1], times[1:] - times[:-1], np.nan)
        rr = intervals[:-1]
        median_rr = filters.running_median(rr, 5)
        median_rr[np.isnan(median_rr)] = LONE_RR_S
        sides = np.array([rr, intervals[1:]])
        sides = np.where(np.isnan(sides), median_rr, sides)
        rr_before, rr_after = np.minimum(sides, np.minimum(PAUSE * median_rr, LONGEST_RR_S))
        first, last = np.searchsorted(times, [times - MEAN_RR_REACH_S, times + MEAN_RR_REACH_S])
        sums = np.append(0, median_rr.cumsum())
        return cls(
            **vars(detections),
            times=times,
            rr=rr,
            median_rr=median_rr,
            mean_rr=(sums[last] - sums[first]) / (last - first),
            rr_before=rr_before,
            rr_after=rr_after,
            data_start=gaps[next_gap - 1, 1],
            data_stop=gaps[next_gap, 0],
        )

    def log_odds_against_p(self) -> Floats:
        """Return the evidence against a conducted P wave that a lasting irregularity gives."""
        changes = np.abs(self.rr_after - self.rr_before) / self.median_rr
        variation = filters.running_median(changes, VARIATION_BEATS)
        return np.asarray(np.log(np.maximum(variation / SINUS_VARIATION, 1)))

    def __getitem__(self, beats: slice | Ints) -> "Rhythm":
        """Return some of the beats."""
        return Rhythm(**{name: values[beats] for name, values in vars(self).items()})


def sdnn(intervals: Floats) -> float:
    """Return the standard deviation of the intervals that are not NaN."""
    known = intervals[np.isfinite(intervals)]
    if len(known) < 2:
        return np.nan
    deviations = known - known.sum() / len(known)
    return math.sqrt(deviations @ deviations / (len(known) - 1))


def rmssd(intervals: Floats) -> float:
    """Return the root mean square of the differences between successive intervals, ignoring NaN."""
    steps = intervals[1:] - intervals[:-1]
    steps = steps[np.isfinite(steps)]
    return math.sqrt(steps @ steps / len(steps)) if len(steps) else np.nan


def uneven_steps(intervals: Floats) -> Bools:
    """Return whether each pair of successive known intervals differs by over `UNEVEN_SHARE`."""
    means = (intervals[1:] + intervals[:-1]) / 2
    shares = np.abs(intervals[1:] - intervals[:-1]) / means
    return np.asarray(shares[np.isfinite(shares)] > UNEVEN_SHARE)

"""A run of beats: when they come, and what the network says of each. Times are in seconds."""

from dataclasses import dataclass

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters

LONE_RR_S = 1.0
"""Stands in for the RR interval of a beat that has no neighbour."""
LONGEST_RR_S = 2.4
"""Beyond this (25 a minute), or beyond `PAUSE` local intervals, the rest is a pause."""
PAUSE = 1.5
PREMATURE = 0.8
"""A beat is early after less than this share of the usual interval."""
IRREGULAR = 0.10
"""Where successive intervals typically differ by this share, no beat can be called early."""
SINUS_SWING, SWING_BEATS = 0.05, 20
"""In sinus rhythm they seldom differ by more than this share, over so many beats to either side."""


@dataclass(frozen=True)
class Detections:
    """The network's word on each beat."""

    certainty: Floats
    """The probability that it is a beat at all."""
    conducted: Floats
    ventricular: Floats
    paced: Floats
    """The log odds that it follows a P wave of its own, began in a ventricle, and was paced."""
    spans: Floats
    """(beats, 3, 2): the onset and offset of P, QRS and T. NaN for a P or T that does not show."""
    t_end_doubt_s: Floats


@dataclass(frozen=True)
class Rhythm(Detections):
    times: Floats
    rr: Floats
    """Since the beat before. NaN at the start and after a gap."""
    usual: Floats
    """The local median RR."""
    before: Floats
    after: Floats
    """The intervals on either side, with pauses cut and unknown ones filled in."""
    first: Floats
    last: Floats
    """The ends of the unbroken data that the beat lies in."""

    @classmethod
    def of(cls, times: Floats, detections: Detections, gaps: Floats) -> "Rhythm":
        next_gap = 1 + np.searchsorted(gaps[1:-1, 0], times, "right")
        intervals = np.full(len(times) + 1, np.nan)
        intervals[1:-1] = np.where(next_gap[1:] == next_gap[:-1], times[1:] - times[:-1], np.nan)
        rr = intervals[:-1]
        usual = filters.running_median(rr, 5)
        usual[np.isnan(usual)] = LONE_RR_S
        sides = np.array([rr, intervals[1:]])
        sides = np.where(np.isnan(sides), usual, sides)
        before, after = np.minimum(sides, np.minimum(PAUSE * usual, LONGEST_RR_S))
        return cls(
            **vars(detections),
            times=times,
            rr=rr,
            usual=usual,
            before=before,
            after=after,
            first=gaps[next_gap - 1, 1],
            last=gaps[next_gap, 0],
        )

    @property
    def early(self) -> Bools:
        return self.rr < PREMATURE * self.usual

    @property
    def _changes(self) -> Floats:
        return np.asarray(np.abs(self.after - self.before) / self.usual)

    def is_steady(self, beats: Ints) -> bool:
        return bool(filters.median(self._changes[beats]) < IRREGULAR)

    def doubt_of_p(self) -> Floats:
        """The log odds against a conducted P wave that a lasting irregularity adds."""
        swing = filters.running_median(self._changes, SWING_BEATS)
        return np.asarray(np.log(np.maximum(swing / SINUS_SWING, 1)))

    def __getitem__(self, beats: slice | Ints) -> "Rhythm":
        return Rhythm(**{name: values[beats] for name, values in vars(self).items()})

"""The beats of half a minute or so, which share their templates."""

from dataclasses import dataclass

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.strip import Strip

BEFORE, AFTER = 0.4, 0.6
"""A beat's window, in shares of the RR intervals on either side, as in the FMM literature."""
LONE_RR_S = 1.0
"""Stands in for the RR interval of a beat that has no neighbour."""
LONGEST_RR_S = 2.4
"""Beyond this (25 a minute), or beyond `PAUSE` local intervals, the rest is a pause."""
PAUSE = 1.5
PREMATURE = 0.8
"""A beat is early after less than this share of the usual interval."""
REACH_S = AFTER * LONGEST_RR_S
"""No beat extends further from its QRS."""


@dataclass(frozen=True)
class Rhythm:
    """A value per beat, in seconds."""

    times: Floats
    contrast: Floats
    """The QRS's height over the noise around it."""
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
    def of(cls, times: Floats, contrast: Floats, gaps: Floats) -> "Rhythm":
        stretch = np.clip(np.searchsorted(gaps[:, 0], times, "right"), 1, len(gaps) - 1)
        rr = np.where(np.diff(stretch, prepend=-1) == 0, np.diff(times, prepend=0), np.nan)
        usual = np.nan_to_num(filters.running_median(rr, 5), nan=LONE_RR_S)
        longest = np.minimum(PAUSE * usual, LONGEST_RR_S)
        before, after = (
            np.minimum(np.where(np.isnan(side), usual, side), longest)
            for side in (rr, np.append(rr[1:], np.nan))
        )
        return cls(
            times, contrast, rr, usual, before, after, gaps[stretch - 1, 1], gaps[stretch, 0]
        )

    @property
    def changes(self) -> Floats:
        """From the interval before each beat to the one after, as a share of the usual."""
        return np.abs(self.after - self.before) / self.usual

    def unsteadiness(self, beats: Ints) -> float:
        return float(filters.median(self.changes[beats]))

    @property
    def early(self) -> Bools:
        return self.rr < PREMATURE * self.usual

    def __getitem__(self, beats: slice | Ints) -> "Rhythm":
        return Rhythm(*(values[beats] for values in vars(self).values()))


@dataclass(frozen=True)
class Stretch:
    """Signals are (leads, samples) at the working rate, and places count their samples."""

    rate: float
    offset: int
    """The place of the first sample in the strip's working signal."""
    work: Floats
    rhythm: Rhythm
    marks: Floats
    """The place of each QRS."""
    present: Floats
    """(beats, leads): 1 where the lead has data throughout the beat, otherwise 0."""

    @classmethod
    def of(cls, strip: Strip, rhythm: Rhythm) -> "Stretch":
        rate, times = strip.rate, rhythm.times
        start = max(0, int((times[0] - REACH_S) * rate))
        work = np.ascontiguousarray(strip.work[:, start : int((times[-1] + REACH_S) * rate)])
        present = np.ones((len(times), len(work)))
        if strip.holes is not None:
            first = np.maximum(times - BEFORE * rhythm.before, rhythm.first + 1 / rate)
            last = np.minimum(times + AFTER * rhythm.after, rhythm.last - 2 / rate)
            for beat, (low, high) in enumerate(np.column_stack([first, last]) * rate):
                present[beat] = ~strip.holes[:, int(np.ceil(low)) : int(high)].any(axis=1)
        return cls(rate, start, work, rhythm, times * rate - start, present)

    def samples(self, seconds: float) -> int:
        return round(seconds * self.rate)

    def place(self, times: Floats) -> Floats:
        return times * self.rate - self.offset

    def holes_of(self, strip: Strip) -> Bools | None:
        holes = strip.holes
        return None if holes is None else holes[:, self.offset : self.offset + self.work.shape[1]]

    def time(self, places: Floats) -> Floats:
        return (places + self.offset) / self.rate

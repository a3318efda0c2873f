"""A block: about 30 s of beats that share their templates, and the window of each beat."""

from dataclasses import dataclass

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters, network
from mobiwave.core.ecg.preprocess import PreprocessedEcg
from mobiwave.core.ecg.rhythm import LONGEST_RR_S, Rhythm
from mobiwave.core.kernels.ecg.marks import place_windows

WINDOW_BEFORE, WINDOW_AFTER = 0.4, 0.6
"""A beat's window, in shares of the RR intervals on either side, as in the FMM literature."""
REACH_S = WINDOW_AFTER * LONGEST_RR_S
"""No beat's window extends further from its QRS than this."""
MARGIN_S = 0.02
"""A window starts at least this long before its QRS onset."""


@dataclass(frozen=True)
class Block:
    """A block's beats and signal. Signals are (leads, samples) at the working rate."""

    rate: float
    offset: int
    """The index of the block's first sample in the chunk's resampled signal."""
    resampled: Floats
    missing: Bools | None
    rhythm: Rhythm
    present: Floats
    """(beats, leads): 1 where the lead has data throughout the beat, otherwise 0."""
    lead_quality: Floats
    """(leads,): the log odds that the lead shows an ECG, or NaN if it has no data."""
    good_leads: Bools
    """(leads,): the leads that the delineation relies on."""

    @classmethod
    def of(cls, ecg: PreprocessedEcg, rhythm: Rhythm, lead_quality: Floats) -> "Block":
        """Cut the block of these beats out of a chunk."""
        rate, times = ecg.rate, rhythm.times
        span = slice(max(0, int((times[0] - REACH_S) * rate)), int((times[-1] + REACH_S) * rate))
        present = np.ones((len(times), len(ecg.resampled)))
        if ecg.missing is not None:
            first = np.maximum(
                times - WINDOW_BEFORE * rhythm.rr_before, rhythm.data_start + 1 / rate
            )
            last = np.minimum(times + WINDOW_AFTER * rhythm.rr_after, rhythm.data_stop - 2 / rate)
            for beat, (low, high) in enumerate(np.column_stack([first, last]) * rate):
                present[beat] = ~ecg.missing[:, int(np.ceil(low)) : int(high)].any(axis=1)
        return cls(
            rate=rate,
            offset=span.start,
            resampled=np.ascontiguousarray(ecg.resampled[:, span]),
            missing=None if ecg.missing is None else ecg.missing[:, span],
            rhythm=rhythm,
            present=present,
            lead_quality=lead_quality,
            good_leads=network.select_good_leads(lead_quality),
        )

    def samples(self, seconds: float) -> int:
        """Return the nearest whole number of samples."""
        return round(seconds * self.rate)

    def index_of(self, times: Floats) -> Floats:
        """Convert seconds in the chunk to sample indices in the block."""
        return times * self.rate - self.offset

    def time_of(self, indices: Floats) -> Floats:
        """Convert sample indices in the block to seconds in the chunk."""
        return (indices + self.offset) / self.rate


def beat_windows(rhythm: Rhythm, limits: Floats, fs: float) -> tuple[Ints, Ints, Bools]:
    """Return each window's first sample and size, and whether the data cut it short.

    A window runs from 0.4 of the RR interval before the QRS to 0.6 of the interval after it. Its
    ends move only to keep a P or a T wave whole. `limits` is (beats, 3, 3): the median marks over
    the leads, in seconds.
    """
    start = rhythm.times - WINDOW_BEFORE * rhythm.rr_before
    stop = rhythm.times + WINDOW_AFTER * rhythm.rr_after
    place_windows(limits.reshape(len(limits), -1), rhythm.times, rhythm.rr, MARGIN_S, start, stop)
    wanted = np.rint(np.array([start, stop]) * fs)
    granted = filters.clip(wanted, np.rint(rhythm.data_start * fs), np.rint(rhythm.data_stop * fs))
    low, high = granted.astype(np.int64)
    return low, high - low, np.logical_or(*(granted != wanted))

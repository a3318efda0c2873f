"""The beats of half a minute or so, which share their templates."""

from dataclasses import dataclass

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import reading
from mobiwave.core.ecg.rhythm import LONGEST_RR_S, Rhythm
from mobiwave.core.ecg.strip import Strip

BEFORE, AFTER = 0.4, 0.6
"""A beat's window, in shares of the RR intervals on either side, as in the FMM literature."""
REACH_S = AFTER * LONGEST_RR_S
"""No beat extends further from its QRS."""


@dataclass(frozen=True)
class Stretch:
    """Signals are (leads, samples) at the working rate, and a place counts their samples."""

    rate: float
    offset: int
    """The place of the first sample in the strip's working signal."""
    work: Floats
    holes: Bools | None
    rhythm: Rhythm
    present: Floats
    """(beats, leads): 1 where the lead has data throughout the beat, otherwise 0."""
    belief: Floats
    """(leads,): the log odds that the lead shows an ECG, or NaN if it has no data."""
    believed: Bools
    """The leads that the marks go by."""

    @classmethod
    def of(cls, strip: Strip, rhythm: Rhythm, belief: Floats) -> "Stretch":
        rate, times = strip.rate, rhythm.times
        span = slice(max(0, int((times[0] - REACH_S) * rate)), int((times[-1] + REACH_S) * rate))
        present = np.ones((len(times), len(strip.work)))
        if strip.holes is not None:
            first = np.maximum(times - BEFORE * rhythm.before, rhythm.first + 1 / rate)
            last = np.minimum(times + AFTER * rhythm.after, rhythm.last - 2 / rate)
            for beat, (low, high) in enumerate(np.column_stack([first, last]) * rate):
                present[beat] = ~strip.holes[:, int(np.ceil(low)) : int(high)].any(axis=1)
        return cls(
            rate=rate,
            offset=span.start,
            work=np.ascontiguousarray(strip.work[:, span]),
            holes=None if strip.holes is None else strip.holes[:, span],
            rhythm=rhythm,
            present=present,
            belief=belief,
            believed=reading.believed(belief),
        )

    def samples(self, seconds: float) -> int:
        return round(seconds * self.rate)

    def place(self, times: Floats) -> Floats:
        return times * self.rate - self.offset

    def time(self, places: Floats) -> Floats:
        return (places + self.offset) / self.rate

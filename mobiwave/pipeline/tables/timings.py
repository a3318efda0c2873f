"""What `summary` and `trend` need of every beat, and the counts that both give."""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg.beats import UNTRUSTED, Beats, Flag
from mobiwave.io.tables import schema
from mobiwave.pipeline.tables.ecg import intervals

_COUNTED_FLAGS = {
    "n_ectopic_beats": Flag.ECTOPIC,
    "n_ventricular_beats": Flag.VENTRICULAR,
    "n_noisy_beats": Flag.NOISY,
    "n_paced_beats": Flag.PACED,
}


class Timings(NamedTuple):
    """A run of beats. Each field has the beats on its last axis."""

    qrs_s: Floats
    """From the first sample analysed."""
    rr_s: Floats
    flags: Ints
    blocked_p: Ints
    intervals_ms: Floats
    """(intervals, beats), in the order of `schema.INTERVALS`."""

    @classmethod
    def of(cls, beats: Beats) -> "Timings":
        by_column = intervals(beats)
        return cls(
            qrs_s=beats.qrs,
            rr_s=beats.rr,
            flags=beats.flags,
            blocked_p=beats.blocked_p,
            intervals_ms=np.array([by_column[name] for name in schema.INTERVALS]),
        )

    @property
    def good(self) -> Bools:
        return ~self.flagged(UNTRUSTED)

    def flagged(self, flags: Flag) -> Bools:
        """The beats that have any of these flags."""
        return np.asarray(self.flags & int(flags) != 0)

    def counts(self) -> dict[str, int]:
        """How many beats there are of each sort, by column."""
        counts = {"n_beats": len(self.flags), "n_good_beats": int(self.good.sum())}
        for column, flag in _COUNTED_FLAGS.items():
            counts[column] = int(self.flagged(flag).sum())
        return counts

    def part(self, beats: slice) -> "Timings":
        return Timings._make(values[..., beats] for values in self)

    def followed_by(self, later: "Timings") -> "Timings":
        pairs = zip(self, later, strict=True)
        return Timings._make(np.concatenate(pair, axis=-1) for pair in pairs)


def heart_rate_bpm(n_cycles: int, total_s: float) -> float:
    """60 over the mean RR interval, or NaN without any."""
    return round(60 * n_cycles / total_s, 3) if n_cycles else np.nan

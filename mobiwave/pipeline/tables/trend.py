"""The `trend` table: a row per span of time, with its counts, heart rate and intervals."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters, rhythm
from mobiwave.core.ecg.beats import UNTRUSTED, Beats, Flag
from mobiwave.core.ecg.episodes import Episode
from mobiwave.io.tables import schema
from mobiwave.io.tables.frames import Rows
from mobiwave.pipeline.tables.ecg import (
    MS_DECIMALS,
    S_DECIMALS,
    Provenance,
    clock_column,
    intervals,
)
from mobiwave.pipeline.tables.episodes import readable_s
from mobiwave.pipeline.tables.medians import median_of_most

_COUNTED_FLAGS = {
    "n_ectopic_beats": Flag.ECTOPIC,
    "n_ventricular_beats": Flag.VENTRICULAR,
    "n_noisy_beats": Flag.NOISY,
    "n_paced_beats": Flag.PACED,
    "n_atrial_beats": Flag.ATRIAL,
}

ENOUGH_SHARE, ENOUGH_S = 0.25, 60.0
"""A span's rate and intervals need this share of it to be readable, or this much time."""

_MEASURED = [
    name for name in schema.TREND if name not in ("record", "start_s", "clock", "readable_s")
]
_IS_VALUE = np.array([schema.TREND[name] is float for name in _MEASURED])
"""The others are counts."""


class BeatSeries(NamedTuple):
    """What `summary` and `trend` need of consecutive beats. The beats are on the last axis."""

    qrs_s: Floats
    """From the first sample analysed."""
    rr_s: Floats
    flags: Ints
    blocked_p: Ints
    surely_normal: Bools
    intervals_ms: Floats
    """(intervals, beats), in the order of `schema.INTERVALS`."""

    @classmethod
    def of(cls, beats: Beats) -> "BeatSeries":
        """Keep what is needed of these beats."""
        return cls(
            qrs_s=beats.qrs,
            rr_s=beats.rr,
            flags=beats.flags,
            blocked_p=beats.blocked_p,
            surely_normal=beats.surely_normal,
            intervals_ms=intervals(beats),
        )

    @property
    def good(self) -> Bools:
        """The beats that enter medians."""
        return np.asarray(self.flags & UNTRUSTED == 0)

    @property
    def longest_rr_ms(self) -> float:
        """The longest RR interval, or NaN if there is none."""
        return round(1000 * float(np.fmax.reduce(self.rr_s)), MS_DECIMALS)

    def flagged(self, flags: int) -> Bools:
        """Return the beats that have any of these flags."""
        return np.asarray(self.flags & int(flags) != 0)

    def counts(self) -> dict[str, int]:
        """Count the beats of each kind, by column."""
        counts = {"n_beats": len(self.flags), "n_good_beats": int(np.count_nonzero(self.good))}
        for column, flag in _COUNTED_FLAGS.items():
            counts[column] = int(np.count_nonzero(self.flags & int(flag)))
        counts["n_blocked_p"] = int(self.blocked_p.sum())
        return counts

    def part(self, beats: slice) -> "BeatSeries":
        """Return some of the beats."""
        return BeatSeries._make(values[..., beats] for values in self)

    def followed_by(self, later: "BeatSeries") -> "BeatSeries":
        """Concatenate these beats and later ones."""
        pairs = zip(self, later, strict=True)
        return BeatSeries._make(np.concatenate(pair, axis=-1) for pair in pairs)


def heart_rate_bpm(n_cycles: int, total_s: float) -> float:
    """Return 60 over the mean RR interval, or NaN if there is none."""
    return round(60 * n_cycles / total_s, 3) if n_cycles else np.nan


class Trend:
    """Takes a record's beats in order of time, and holds only those of the span that is open."""

    def __init__(self, provenance: Provenance, span_s: float) -> None:
        self._provenance = provenance
        self._span_s = span_s
        n_spans = max(1, math.ceil(round(provenance.duration_s / span_s, 9)))
        self._values = np.where(_IS_VALUE, np.nan, np.zeros((n_spans, 1)))
        self._open: BeatSeries | None = None
        self._follows_normal = False

    def add(self, beats: BeatSeries) -> None:
        """Add the next beats, and finish each span that lies before them."""
        if self._open is not None:
            beats = self._open.followed_by(beats)
        spans = self._spans_of(beats)
        firsts = [0, *(1 + (spans[1:] != spans[:-1]).nonzero()[0])]
        for first, last in itertools.pairwise(firsts):
            self._finish(beats.part(slice(first, last)))
        self._open = beats.part(slice(firsts[-1], None))

    def table(self, episodes: list[Episode]) -> Rows:
        """Build a row for every span of the record, also for one without beats."""
        if self._open is not None:
            self._finish(self._open)
            self._open = None
        provenance = self._provenance
        n_spans = len(self._values)
        edges_s = np.minimum(self._span_s * np.arange(n_spans + 1), provenance.duration_s)
        readable = readable_s(episodes, edges_s)
        too_little = readable < np.minimum(ENOUGH_SHARE * np.diff(edges_s), ENOUGH_S)
        self._values[too_little[:, None] & _IS_VALUE] = np.nan
        start_s = (provenance.start_s + edges_s[:-1]).round(S_DECIMALS)
        columns = {
            "record": provenance.name,
            "start_s": start_s,
            "clock": clock_column(provenance.start_time, start_s),
            "readable_s": readable,
            **dict(zip(_MEASURED, self._values.T, strict=True)),
        }
        return Rows(schema.TREND, (n_spans,), columns)

    def _spans_of(self, beats: BeatSeries) -> Ints:
        spans = beats.qrs_s.round(S_DECIMALS) // self._span_s
        return filters.clip(spans, 0, len(self._values) - 1).astype(np.int64)

    def _finish(self, beats: BeatSeries) -> None:
        """Compute the row of one span. An RR interval belongs to the beat that ends it."""
        normal = beats.surely_normal & ~beats.flagged(Flag.ECTOPIC | Flag.NOISY)
        nn_ms = np.where(self._between_normal_beats(beats, normal), 1000 * beats.rr_s, np.nan)
        self._follows_normal = bool(normal[-1])
        cycles_s = beats.rr_s[np.isfinite(beats.rr_s)]
        row = {
            **beats.counts(),
            "heart_rate_bpm": heart_rate_bpm(len(cycles_s), float(cycles_s.sum())),
            "longest_rr_ms": beats.longest_rr_ms,
            "sdnn_ms": round(rhythm.sdnn(nn_ms), MS_DECIMALS),
            "rmssd_ms": round(rhythm.rmssd(nn_ms), MS_DECIMALS),
        }
        if row["n_good_beats"]:
            medians = median_of_most(beats.intervals_ms[:, beats.good]).round(MS_DECIMALS + 1)
            row.update(zip(schema.INTERVALS, medians, strict=True))
        span = self._spans_of(beats)[0]
        self._values[span] = [row.get(name, np.nan) for name in _MEASURED]

    def _between_normal_beats(self, beats: BeatSeries, normal: Bools) -> Bools:
        after_normal = np.append(self._follows_normal, normal[:-1])
        return np.asarray(normal & after_normal & (beats.blocked_p == 0))

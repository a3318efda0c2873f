"""The `trend` table: a row per span of time, with its counts, heart rate and intervals."""

import datetime
import itertools
import math
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import rhythm
from mobiwave.core.ecg.beats import UNTRUSTED, Beats, Flag
from mobiwave.io.tables import schema
from mobiwave.io.tables.frames import Coded, Rows
from mobiwave.pipeline.tables.ecg import MS_DECIMALS, S_DECIMALS, Provenance, intervals
from mobiwave.pipeline.tables.medians import median_of_most

_COUNTED_FLAGS = {
    "n_ectopic_beats": Flag.ECTOPIC,
    "n_ventricular_beats": Flag.VENTRICULAR,
    "n_noisy_beats": Flag.NOISY,
    "n_paced_beats": Flag.PACED,
    "n_atrial_beats": Flag.ATRIAL,
}

_MEASURED = [name for name in schema.TREND if name not in ("record", "start_s", "clock")]


class BeatSeries(NamedTuple):
    """What `summary` and `trend` need of consecutive beats. The beats are on the last axis."""

    qrs_s: Floats
    """From the first sample analysed."""
    rr_s: Floats
    flags: Ints
    blocked_p: Ints
    intervals_ms: Floats
    """(intervals, beats), in the order of `schema.INTERVALS`."""

    @classmethod
    def of(cls, beats: Beats) -> "BeatSeries":
        """Keep what is needed of these beats."""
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
        """The beats that enter medians."""
        return ~self.flagged(UNTRUSTED)

    def flagged(self, flags: Flag) -> Bools:
        """Return the beats that have any of these flags."""
        return np.asarray(self.flags & int(flags) != 0)

    def counts(self) -> dict[str, int]:
        """Count the beats of each kind, by column."""
        counts = {"n_beats": len(self.flags), "n_good_beats": int(self.good.sum())}
        for column, flag in _COUNTED_FLAGS.items():
            counts[column] = int(self.flagged(flag).sum())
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
        empty_span = [0 if schema.TREND[name] is int else np.nan for name in _MEASURED]
        self._values = np.tile(empty_span, (n_spans, 1))
        self._open: BeatSeries | None = None
        self._follows_normal = False

    def add(self, beats: BeatSeries) -> None:
        """Add the next beats, and finish each span that lies before them."""
        if self._open is not None:
            beats = self._open.followed_by(beats)
        firsts = [0, *(1 + np.flatnonzero(np.diff(self._spans_of(beats))))]
        for first, last in itertools.pairwise(firsts):
            self._finish(beats.part(slice(first, last)))
        self._open = beats.part(slice(firsts[-1], None))

    def table(self) -> Rows:
        """Build a row for every span of the record, also for one without beats."""
        if self._open is not None:
            self._finish(self._open)
            self._open = None
        provenance = self._provenance
        n_spans = len(self._values)
        start_s = (provenance.start_s + self._span_s * np.arange(n_spans)).round(S_DECIMALS)
        columns = {
            "record": provenance.name,
            "start_s": start_s,
            "clock": _clock_column(provenance.start_time, start_s),
            **dict(zip(_MEASURED, self._values.T, strict=True)),
        }
        return Rows(schema.TREND, (n_spans,), columns)

    def _spans_of(self, beats: BeatSeries) -> Ints:
        spans = beats.qrs_s.round(S_DECIMALS) // self._span_s
        return np.asarray(np.clip(spans, 0, len(self._values) - 1), np.int64)

    def _finish(self, beats: BeatSeries) -> None:
        """Compute the row of one span. An RR interval belongs to the beat that ends it."""
        normal = ~beats.flagged(Flag.ECTOPIC | Flag.NOISY)
        nn_ms = np.where(self._between_normal_beats(beats, normal), 1000 * beats.rr_s, np.nan)
        self._follows_normal = bool(normal[-1])
        cycles_s = beats.rr_s[np.isfinite(beats.rr_s)]
        row = {
            **beats.counts(),
            "heart_rate_bpm": heart_rate_bpm(len(cycles_s), float(cycles_s.sum())),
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


def _clock_column(start_time: datetime.datetime | datetime.time | None, start_s: Floats) -> Coded:
    """Return the time of day at these times of the record, in ISO 8601."""
    if start_time is None:
        return Coded([None], 0)
    has_date = isinstance(start_time, datetime.datetime)
    if not isinstance(start_time, datetime.datetime):
        start_time = datetime.datetime.combine(datetime.date(2000, 1, 1), start_time)
    elapsed = np.rint(1000 * start_s).astype("timedelta64[ms]")
    moments = np.datetime64(start_time.replace(tzinfo=None), "ms") + elapsed
    whole_seconds = moments.astype("datetime64[s]")
    if (whole_seconds == moments).all():
        moments = whole_seconds
    texts = np.datetime_as_string(moments).tolist()
    if not has_date:
        texts = [text.partition("T")[2] for text in texts]
    return Coded(texts, np.arange(len(texts)))

"""A record as it is stored, whatever the format: channels, and runs of frames between gaps.

A frame holds a whole number of samples of each channel. It is a frame in WFDB, a data record in
EDF, and a row in a table.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from fractions import Fraction
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import InputError
from mobiwave.io.leads import Kind
from mobiwave.io.limits import MAX_CHANNELS, MAX_RATE_HZ, MAX_SAMPLES, MIN_RATE_HZ
from mobiwave.io.stamps import Stamp, check_unchanged

Array = NDArray[np.float64]
Format = Literal["wfdb", "edf", "clinical", "mne", "csv", "array", "memory"]
StartTime = datetime | time
# Given channels of one rate and a range of their samples, returns a new (channels, samples) array.
Reader = Callable[[Sequence[int], int, int], Array]

BAD_PREFIX = "bad"
"""As in MNE, an annotation that begins so, in any case, marks a span that must not be used."""
CHANNEL_MARK = "@@"
"""As in MNE's EDF files, `BAD_noise@@Fp1` is an annotation of the channel Fp1 alone."""
FROM_FIRST_SAMPLE = "times count from the first"
"""How the warning begins that `--origin` makes untrue."""

_DAY_S = 86_400
_SAMPLES_AT_ONCE = 2**20


class Channel(NamedTuple):
    """A channel as its file describes it. The unit is blank if it is not calibrated."""

    label: str
    unit: str
    per_frame: int = 1
    kind: Kind | None = None  # only if the format says so
    is_auxiliary: bool = False  # a table's counter, clock or status: read only if asked for
    is_bad: bool = False  # marked so by the file: read only if it is named


class FrameRun(NamedTuple):
    """Frames that follow each other without a pause. `onset` and `end` are in frames, too."""

    onset: float
    frames: int
    read: Reader
    stamps: tuple[Stamp, ...] = ()  # of the files that only this run needs
    end: float | None = None  # only if its reader stretches or cuts it to meet the next run

    def span(self, per_frame: int) -> tuple[int, int]:
        """Return the samples that the run covers in a channel."""
        start = round(self.onset * per_frame)
        if self.end is not None:
            return start, round(self.end * per_frame)
        return start, start + self.frames * per_frame


class Event(NamedTuple):
    """An annotation. Its onset is in seconds, on the same clock as the record's samples."""

    onset_s: float
    label: str
    duration_s: float = 0.0

    @property
    def is_bad_span(self) -> bool:
        """Whether it marks samples that must not be used."""
        return self.duration_s > 0 and self.label.lower().startswith(BAD_PREFIX)


@dataclass(frozen=True, eq=False)
class StoredRecord:
    """A file or an object, opened: every channel, in its own unit and at its own rate.

    Attributes
    ----------
    frame_rate
        Frames per second, or None if the record does not say.
    frames
        The record's length, gaps included.
    name
        The path that the record goes by.
    stamps
        The size and time of its files before any was read. A run has those of its own files.
    stem
        The path to which an annotation file's extension is appended.
    start_s
        The time of the first frame.
    times
        Each frame's time in seconds, only if they are unevenly spaced.
    start_time
        The time of day at time 0, with the date if it is known.
    time_unit_s
        The seconds in one unit of a table's time column.
    axis_start_s
        The value of that column at time 0, in seconds.
    padding_frames
        How many frames at the start only pad the record. They are read only if asked for.
    read_events
        Returns the annotations that the record itself holds.
    bad_spans
        The annotations whose samples are read as missing.
    verify
        Warns if the files fail their checksums. A read that covers them whole does so too.
    """

    format: Format
    channels: Sequence[Channel]
    frame_rate: float | Fraction | None
    runs: Sequence[FrameRun]
    frames: float
    name: str = ""
    stamps: tuple[Stamp, ...] = ()
    stem: str | None = None
    start_s: float = 0.0
    times: Array | None = None
    start_time: StartTime | None = None
    time_unit_s: float = 1.0
    axis_start_s: float = 0.0
    padding_frames: int = 0
    read_events: Callable[[], list[Event]] = list
    bad_spans: Sequence[Event] = ()
    verify: Callable[[], None] = lambda: None

    def __post_init__(self) -> None:
        if not self.channels:
            raise InputError("the record has no signals")
        check_count(len(self.channels), MAX_CHANNELS, "channels")
        longest = self.n_samples(self.max_per_frame)
        check_count(longest, MAX_SAMPLES, "samples per channel, gaps included")
        if not longest:
            raise InputError("the record is empty: it has no samples")

    @property
    def max_per_frame(self) -> int:
        """The samples that the fastest channel has in a frame."""
        return max(channel.per_frame for channel in self.channels)

    @property
    def has_header(self) -> bool:
        """Whether the format describes its channels. A table or an array may hold anything."""
        return self.format not in ("csv", "array", "memory")

    def n_samples(self, per_frame: int) -> int:
        """Return the length of a channel, gaps included."""
        return round(self.frames * per_frame)

    def rate(self, per_frame: int) -> float | None:
        """Return the rate of a channel in Hz, if it is known."""
        return None if self.frame_rate is None else float(self.frame_rate * per_frame)

    def read(self, channels: Sequence[int], start: int, stop: int) -> Array:
        """Return samples of channels that share a rate. Gaps and bad spans are NaN."""
        per_frame = self.channels[channels[0]].per_frame
        parts = []
        for run in self._runs_within(per_frame, start, stop):
            left, right = run.span(per_frame)
            low, high = max(start, left), min(stop, right)
            if low < high:
                parts.append((low - start, run.read(channels, low - left, high - left)))
                check_unchanged(run.stamps)
        check_unchanged(self.stamps)

        if len(parts) == 1 and parts[0][1].shape[1] == stop - start:
            out = parts[0][1]
        else:
            out = np.full((len(channels), stop - start), np.nan)
            for at, part in parts:
                out[:, at : at + part.shape[1]] = part
        if self.bad_spans and (rate := self.rate(per_frame)):
            self._blank_bad_spans(out, channels, np.rint(self._bad_bounds_s * rate) - start)
        return out

    @cached_property
    def _bad_bounds_s(self) -> Array:
        return np.cumsum([(span.onset_s, span.duration_s) for span in self.bad_spans], axis=1)

    def _blank_bad_spans(self, out: Array, channels: Sequence[int], bounds: Array) -> None:
        first, last = bounds.clip(0, out.shape[1]).astype(int).T
        for i in np.flatnonzero(first < last).tolist():
            only = self.bad_spans[i].label.partition(CHANNEL_MARK)[2]
            rows = [not only or self.channels[channel].label == only for channel in channels]
            out[rows, first[i] : last[i]] = np.nan

    def _runs_within(self, per_frame: int, start: int, stop: int) -> Sequence[FrameRun]:
        first = bisect_right(self.runs, start, key=lambda each: each.span(per_frame)[1])
        last = bisect_left(self.runs, stop, key=lambda each: each.span(per_frame)[0])
        return self.runs[first:last]


def compact_label(label: str) -> str:
    """Return an event's label as `--events` compares it: in any case, and without spaces."""
    return "".join(label.split()).casefold()


def array_reader(rows: Array | Sequence[Array]) -> Reader:
    """Return the reader of signals that are already in memory."""
    return lambda channels, start, stop: np.array([rows[i][start:stop] for i in channels], float)


def trigger_events(
    read_codes: Callable[[int, int], Array], n_samples: int, fs: float
) -> list[Event]:
    """Return an event wherever the code rises, as MNE does. Its label is the new code."""
    events = []
    for start in range(1, n_samples, _SAMPLES_AT_ONCE):
        codes = read_codes(start - 1, min(start + _SAMPLES_AT_ONCE, n_samples))
        before, after = codes[:-1], codes[1:]
        for at in np.flatnonzero((after > before) & (after > 0)).tolist():
            events.append(Event((start + at) / fs, f"{after[at]:.0f}"))
    return events


def check_count(count: int, limit: int, what: str) -> None:
    """Refuse more of something than its stated limit."""
    if count > limit:
        raise InputError(f"the record has {count:,} {what}; the limit is {limit:,}")


def check_rate(fs: float) -> None:
    """Refuse a sampling rate that no recorder has."""
    if not MIN_RATE_HZ <= fs <= MAX_RATE_HZ:
        raise InputError(
            f"the rate is {fs:g} Hz; it must lie between {MIN_RATE_HZ:g} and {MAX_RATE_HZ:g} (--fs)"
        )


@contextmanager
def naming(what: str) -> Iterator[None]:
    """Put the name of a file or a line in front of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{what}: {error}") from None


def time_after(start_time: StartTime | None, seconds: float) -> StartTime | None:
    """Return the date or time of day that many seconds later. Beyond the calendar it is unknown."""
    try:
        if isinstance(start_time, time):
            on_any_day = datetime.combine(date.min, start_time)
            return (on_any_day + timedelta(seconds=seconds % _DAY_S)).time()
        return start_time and start_time + timedelta(seconds=seconds)
    except OverflowError:
        return None

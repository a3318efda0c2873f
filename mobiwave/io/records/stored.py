"""A record as it is stored, whatever the format: channels, and stretches of frames between gaps.

A frame holds a whole number of samples of each channel. It is a frame in WFDB, a data record in
EDF, and a row in a table.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, time
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import InputError
from mobiwave.io.leads import Kind
from mobiwave.io.limits import MAX_CHANNELS, MAX_RATE_HZ, MAX_SAMPLES, MIN_RATE_HZ

Array = NDArray[np.float64]
Format = Literal["wfdb", "edf", "csv", "memory"]
StartTime = datetime | time
# Given channels of one rate and a range of their samples, returns a new (channels, samples) array.
Reader = Callable[[Sequence[int], int, int], Array]


class Channel(NamedTuple):
    """A channel as its file describes it. The unit is blank if it is not calibrated."""

    label: str
    unit: str
    per_frame: int = 1
    kind: Kind | None = None  # only if the format says so


class Stretch(NamedTuple):
    """Frames that follow each other without a pause. `onset` is in frames, too."""

    onset: float
    frames: int
    read: Reader

    def span(self, per_frame: int) -> tuple[int, int]:
        """Return the samples that the stretch covers in a channel."""
        start = round(self.onset * per_frame)
        return start, start + self.frames * per_frame


class Event(NamedTuple):
    """An annotation. Its onset is in seconds, on the same clock as the record's samples."""

    onset_s: float
    label: str


@dataclass(frozen=True, eq=False)
class StoredRecord:
    """What a reader makes of a file or an object: every channel, in its own unit and rate.

    Attributes:
        frame_rate: Frames per second, or None if the record does not say.
        frames: The record's length, gaps included.
        name: The path that the record goes by.
        files: Every file whose content matters.
        stem: The path to which an annotation file's extension is appended.
        start_s: The time of the first frame.
        times: Each frame's time, only if they are unevenly spaced.
        start_time: What a clock on the wall showed at time 0, with the date if it is known.
        read_events: Returns the annotations that the record itself holds.
    """

    format: Format
    channels: Sequence[Channel]
    frame_rate: float | Fraction | None
    stretches: Sequence[Stretch]
    frames: float
    name: str = ""
    files: tuple[str, ...] = ()
    stem: str | None = None
    start_s: float = 0.0
    times: Array | None = None
    start_time: StartTime | None = None
    read_events: Callable[[], list[Event]] = list

    def __post_init__(self) -> None:
        if not self.channels:
            raise InputError("the record has no signals")
        check_count(len(self.channels), MAX_CHANNELS, "channels")
        longest = self.n_samples(max(channel.per_frame for channel in self.channels))
        check_count(longest, MAX_SAMPLES, "samples per channel, gaps included")
        if not longest:
            raise InputError("the record is empty: it has no samples")

    def n_samples(self, per_frame: int) -> int:
        """Return the length of a channel, gaps included."""
        return round(self.frames * per_frame)

    def rate(self, per_frame: int) -> float | None:
        """Return the rate of a channel in Hz, if it is known."""
        return None if self.frame_rate is None else float(self.frame_rate * per_frame)

    def read(self, channels: Sequence[int], start: int, stop: int) -> Array:
        """Return samples of channels that share a rate. Whatever no stretch covers is NaN."""
        per_frame = self.channels[channels[0]].per_frame
        first = bisect_right(self.stretches, start, key=lambda stretch: stretch.span(per_frame)[1])
        pieces = []
        for stretch in self.stretches[first:]:
            left, right = stretch.span(per_frame)
            if left >= stop:
                break
            low, high = max(start, left), min(stop, right)
            if low < high:
                pieces.append((low - start, stretch.read(channels, low - left, high - left)))
        if len(pieces) == 1 and pieces[0][1].shape[1] == stop - start:
            return pieces[0][1]
        out = np.full((len(channels), stop - start), np.nan)
        for at, piece in pieces:
            out[:, at : at + piece.shape[1]] = piece
        return out


def array_reader(rows: Array | Sequence[Array]) -> Reader:
    """Return the reader of signals that are already in memory."""
    return lambda channels, start, stop: np.array([rows[i][start:stop] for i in channels], float)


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

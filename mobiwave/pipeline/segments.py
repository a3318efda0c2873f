"""Cut a source into the segments that `fit-fmm` and `fit-afd` fit: beats, windows or the whole."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.ecg.beats import Flag
from mobiwave.core.limits import MAX_SEGMENT_SAMPLES
from mobiwave.errors import InputError
from mobiwave.io.records import Source
from mobiwave.pipeline.heartbeats import BeatFinder
from mobiwave.pipeline.preprocess import Preprocessed
from mobiwave.settings.declared import Settings

DEFAULT_WINDOW_S = 10.0
MIN_SAMPLES = 3
"""A shorter segment cannot be fitted with even one term."""
CHUNK_VALUES = 2**20
"""The most samples in a chunk, over all channels. It bounds the memory."""
CHUNK_FITS = 200
"""The most fits in a chunk. It bounds the time."""
EDGE_TOLERANCE = 1e-6
"""An edge within this share of a sample period of a sample is on it, but for rounding."""
WHOLE_SHARE = 0.999
"""A last window of uneven samples is whole if they span this share of it."""
TRY_CYCLES = "for another signal that repeats, give --segment cycles"


class SegmentSamples(NamedTuple):
    """The samples of one segment, as (channels, samples), and where they lie in time."""

    x: Floats
    start_s: float
    duration_s: float
    """NaN, like `start_s`, if the rate is unknown."""
    times: Floats | None = None
    """Each sample's seconds from `start_s`, if they are uneven."""
    flags: int = 0
    event: str | None = None
    """The name of the event from which `start_s` counts, if it does."""


class Segmenter(Protocol):
    """One way to cut a source. Each chunk can be cut without the others."""

    n_chunks: int
    fault: str | None
    """Why the chunks that were cut so far hold no segment."""

    def segments(self, index: int) -> Iterator[SegmentSamples]:
        """Yield the segments of one chunk."""


def segmenter_for(signal: Preprocessed, settings: Settings) -> Segmenter:
    """Choose how to cut a signal."""
    source = signal.source
    mode = _mode(source, settings)
    if mode == "beats":
        return ByBeats(signal, settings)
    window_s = (settings.window or DEFAULT_WINDOW_S) if mode == "window" else None
    _check_size(source, window_s)
    if source.times is None:
        return ByWindows(signal, window_s, settings)
    return ByUnevenWindows(signal, source.times, window_s)


def is_series(source: Source) -> bool:
    """Return whether it is a table's columns or a bare array, which may hold anything."""
    is_bare_array = source.format == "array" and set(source.kinds) == {"other"}
    return source.format == "csv" or is_bare_array or source.fs is None or source.times is not None


def _mode(source: Source, settings: Settings) -> str:
    if settings.segment == "beats" and not is_series(source) and "ecg" not in source.kinds:
        raise InputError(f"--segment beats needs an ECG channel: see --channels; {TRY_CYCLES}")
    if settings.segment != "auto":
        return settings.segment
    if settings.window:
        return "window"
    if is_series(source):
        return "whole"
    return "beats" if set(source.kinds) == {"ecg"} else "window"


def _check_size(source: Source, window_s: float | None) -> None:
    size: float = source.n_samples
    if window_s is not None:
        if source.fs is None:
            raise InputError("windows need the sampling rate; give it with --fs")
        if window_s * source.fs < MIN_SAMPLES:
            raise InputError(f"a window of {window_s:g} s holds fewer than {MIN_SAMPLES} samples")
        size = min(size, window_s * source.fs)
    if size > MAX_SEGMENT_SAMPLES:
        raise InputError(
            f"a segment of {size:,.0f} samples is over the limit of "
            f"{MAX_SEGMENT_SAMPLES:,}; set a shorter --window"
        )


def segments_per_chunk(n_channels: int, n_samples: float, settings: Settings) -> int:
    """Return how many segments of this size make a chunk."""
    fits_per_segment = n_channels if settings.per_channel else 1
    by_memory = CHUNK_VALUES / (n_channels * n_samples)
    by_time = CHUNK_FITS / fits_per_segment
    return max(int(min(by_memory, by_time)), 1)


class ByBeats:
    """The beats of an ECG, in the windows that `ecg-waves` gives them.

    They are found in the signal as it was recorded, and cut from the preprocessed one.
    """

    def __init__(self, signal: Preprocessed, settings: Settings) -> None:
        self._signal = signal
        try:
            self._finder = BeatFinder(signal.source, settings)
        except InputError as error:
            raise InputError(f"{error}; {TRY_CYCLES}") from None
        self.n_chunks = len(self._finder.chunks)
        self.fault: str | None = None

    def segments(self, index: int) -> Iterator[SegmentSamples]:
        """Yield the beats of one chunk."""
        fs, chunk = self._finder.fs, self._finder.chunks[index]
        chunk_start_s = self._signal.source.start_s + chunk.first / fs
        for delineated in self._finder.blocks(index):
            windows, leads = delineated.windows, delineated.leads
            x = leads.raw
            if self._signal.is_changed:
                offset = chunk.first + leads.offset
                changed = self._signal.read(offset, offset + x.shape[1])
                x = np.where(np.isnan(x), np.nan, changed)
            for start, size, flags in zip(windows.start, windows.size, windows.flags, strict=True):
                first = start - leads.offset
                yield SegmentSamples(
                    x=x[:, first : first + size],
                    start_s=chunk_start_s + start / fs,
                    duration_s=size / fs,
                    flags=flags,
                )
        self.fault = self._finder.fault and f"{self._finder.fault}; {TRY_CYCLES}"


class ByWindows:
    """Windows of evenly spaced samples, end to end. Without `window_s` there is only one."""

    fault: str | None = None

    def __init__(self, signal: Preprocessed, window_s: float | None, settings: Settings) -> None:
        source = signal.source
        self._signal = signal
        self._fs = source.fs or math.nan
        # In samples, and not always a whole number of them.
        self._size = source.n_samples if window_s is None else window_s * self._fs
        self._n_windows = int((source.n_samples - 1 + EDGE_TOLERANCE) / self._size) + 1
        self._per_chunk = segments_per_chunk(len(source.channels), self._size, settings)
        self.n_chunks = math.ceil(self._n_windows / self._per_chunk)

    def segments(self, index: int) -> Iterator[SegmentSamples]:
        """Yield the windows of one chunk."""
        first = index * self._per_chunk
        last = min(first + self._per_chunk, self._n_windows)
        edges = [
            math.ceil(window * self._size - EDGE_TOLERANCE) for window in range(first, last + 1)
        ]
        source = self._signal.source
        chunk = self._signal.read(edges[0], min(edges[-1], source.n_samples))
        for start, stop in itertools.pairwise(edges):
            x = chunk[:, start - edges[0] : stop - edges[0]]
            yield SegmentSamples(
                x=x,
                start_s=source.start_s + start / self._fs,
                duration_s=x.shape[1] / self._fs,
                flags=Flag.EDGE if stop > source.n_samples else 0,
            )


class ByUnevenWindows:
    """Windows of samples that have their own times. Such a series is short, so it is one chunk."""

    n_chunks = 1
    fault: str | None = None

    def __init__(self, signal: Preprocessed, times: Floats, window_s: float | None) -> None:
        source = signal.source
        self._signal = signal
        self._times = times
        self._span_s = source.n_samples / (source.fs or math.nan)
        self._window_s = window_s or self._span_s

    def segments(self, index: int) -> Iterator[SegmentSamples]:
        """Yield the windows of one chunk."""
        x = self._signal.read(0, len(self._times))
        elapsed_s = self._times - self._times[0]
        for window in range(int(elapsed_s[-1] / self._window_s) + 1):
            from_s, to_s = window * self._window_s, (window + 1) * self._window_s
            start, stop = np.searchsorted(elapsed_s, [from_s, to_s])
            left_s = self._span_s - from_s
            yield SegmentSamples(
                x=x[:, start:stop],
                start_s=self._times[0] + from_s,
                duration_s=min(self._window_s, left_s),
                times=elapsed_s[start:stop] - from_s,
                flags=Flag.EDGE if left_s < WHOLE_SHARE * self._window_s else 0,
            )

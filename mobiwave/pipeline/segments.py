"""Cut a source into the segments that `fit-fmm` and `fit-afd` fit: beats, windows or the whole."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.ecg.beats import Flag
from mobiwave.core.limits import MAX_SEGMENT_SAMPLES
from mobiwave.errors import InputError
from mobiwave.io.records import Source
from mobiwave.pipeline.heartbeats import Heartbeats
from mobiwave.settings.declared import Settings

DEFAULT_WINDOW_S = 10.0
PIECE_VALUES, PIECE_WINDOWS = 2**20, 200
"""A piece of a long record holds no more samples over all channels, and no more windows."""


class Cut(NamedTuple):
    x: Floats
    start_s: float
    duration_s: float
    """NaN, like `start_s`, if the rate is unknown."""
    times: Floats | None = None
    """Each sample's seconds from `start_s`, if they are uneven."""
    flags: int = 0


class Segmenter:
    """`count` is the number of pieces, and `cuts` gives the segments of one."""

    def __init__(self, source: Source, settings: Settings) -> None:
        self._source = source
        self.heart: Heartbeats | None = None
        mode = _mode(source, settings)
        if mode == "beats":
            self.heart = Heartbeats(source, settings)
            self.count = len(self.heart.pieces)
            return
        self._window = (settings.window or DEFAULT_WINDOW_S) if mode == "window" else None
        size: float = source.n_samples
        if self._window:
            if source.fs is None:
                raise InputError("windows need the sampling rate; give it with --fs")
            if (size := self._window * source.fs) < 3:
                raise InputError(f"a window of {self._window:g} s holds fewer than 3 samples")
        if min(size, source.n_samples) > MAX_SEGMENT_SAMPLES:
            raise InputError(
                f"a segment of {min(size, source.n_samples):,.0f} samples is over the limit of "
                f"{MAX_SEGMENT_SAMPLES:,}; set a shorter --window"
            )
        self._size, self._windows = size, int((source.n_samples - 1 + 1e-6) / size) + 1
        self._per_piece = int(np.clip(PIECE_VALUES / size / len(source.channels), 1, PIECE_WINDOWS))
        self.count = -(-self._windows // self._per_piece) if source.times is None else 1

    def cuts(self, index: int) -> Iterator[Cut]:
        if self.heart:
            return self._beats(self.heart, index)
        return self._even(index) if self._source.times is None else self._uneven(self._source.times)

    def _beats(self, heart: Heartbeats, index: int) -> Iterator[Cut]:
        first = self._source.start_s + heart.pieces[index].first / heart.fs
        for marked in heart.epochs(index):
            cut, leads = marked.windows, marked.leads
            for start, n, flags in zip(cut.start, cut.size, cut.flags, strict=True):
                x = leads.raw[:, start - leads.offset : start - leads.offset + n]
                yield Cut(x, first + start / heart.fs, n / heart.fs, flags=flags)

    def _even(self, index: int) -> Iterator[Cut]:
        source, fs = self._source, self._source.fs or np.nan
        windows = np.arange(
            index * self._per_piece, min((index + 1) * self._per_piece, self._windows) + 1
        )
        wanted = np.ceil(windows * self._size - 1e-6).astype(np.int64)
        edges = np.minimum(wanted, source.n_samples).tolist()
        x = source.read(edges[0], edges[-1])
        for start, stop, whole in zip(edges, edges[1:], wanted[1:], strict=False):
            start_s = source.start_s + start / fs
            samples = x[:, start - edges[0] : stop - edges[0]]
            yield Cut(samples, start_s, (stop - start) / fs, flags=Flag.EDGE * (stop < whole))

    def _uneven(self, times: Floats) -> Iterator[Cut]:
        source = self._source
        x, total = source.read(0, source.n_samples), source.n_samples / (source.fs or np.nan)
        length, elapsed = self._window or total, times - times[0]
        for window in range(int(elapsed[-1] / length) + 1):
            low, high = np.searchsorted(elapsed, [window * length, (window + 1) * length])
            rest, own = total - window * length, elapsed[low:high] - window * length
            start_s = times[0] + window * length
            yield Cut(
                x[:, low:high], start_s, min(length, rest), own, Flag.EDGE * (rest < length * 0.999)
            )


def _mode(source: Source, settings: Settings) -> str:
    is_table, has_ecg = source.format == "csv", "ecg" in source.kinds
    if settings.segment == "beats" and not (has_ecg or is_table):
        raise InputError("--segment beats needs an ECG channel; choose one with --channels")
    if settings.segment != "auto":
        return settings.segment
    if settings.window:
        return "window"
    return "whole" if is_table else "beats" if set(source.kinds) == {"ecg"} else "window"

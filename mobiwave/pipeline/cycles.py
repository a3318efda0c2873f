"""`--segment cycles`: a segment for each cycle of a pulse wave, a spike train or a rhythm."""

import math
from collections.abc import Iterator

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.cycles import find_cycles
from mobiwave.errors import InputError, warn
from mobiwave.pipeline.preprocess import Preprocessed, bridged, unbroken_spans
from mobiwave.pipeline.segments import CHUNK_VALUES, SegmentSamples
from mobiwave.settings.declared import Settings

CHUNK_S = 60.0
"""Long enough to show what a typical cycle is, and short enough to follow a changing signal."""
MIN_CHUNK_SAMPLES = 2**12
NARROW_BAND_RATIO, SPIKE_BAND_HZ = 8.0, 100.0
"""A band of up to three octaves, such as delta, holds a rhythm, unless it starts this high."""
MIN_SPAN_SAMPLES = 12
"""Two cycles need at least so many samples."""
NO_CYCLES = (
    "no cycles found: the signal has neither a steady rhythm nor spikes that stand out; "
    "choose a rhythm with --band, or give --window"
)


class ByCycles:
    """The whole cycles of the first channel that is not flat. All channels are cut with it.

    A chunk has the cycles whose peaks lie in it, and looks half its length beyond each end.
    """

    def __init__(self, signal: Preprocessed, settings: Settings) -> None:
        source = signal.source
        if source.times is not None:
            raise InputError("finding cycles needs evenly spaced samples, and the times are uneven")
        self._signal = signal
        self._fs = source.fs or math.nan
        low_hz, high_hz = settings.band or (None, None)
        self._is_narrow_band = bool(
            low_hz and high_hz and low_hz < SPIKE_BAND_HZ and high_hz <= NARROW_BAND_RATIO * low_hz
        )
        size = min(CHUNK_S * (source.fs or math.inf), 2 * CHUNK_VALUES / len(source.channels))
        self.n_chunks = max(round(source.n_samples / max(size, MIN_CHUNK_SAMPLES)), 1)
        self._size = math.ceil(source.n_samples / self.n_chunks)
        self.fault: str | None = NO_CYCLES

    def segments(self, index: int) -> Iterator[SegmentSamples]:
        """Yield the cycles of one chunk."""
        source = self._signal.source
        own = range(index * self._size, (index + 1) * self._size)
        first = max(own.start - self._size // 2, 0)
        x = self._signal.read(first, min(own.stop + self._size // 2, source.n_samples))
        for start, peak, stop in self._cycles(x):
            if first + peak in own:
                self.fault = None
                yield SegmentSamples(
                    x=x[:, start:stop],
                    start_s=source.start_s + (first + start) / self._fs,
                    duration_s=(stop - start) / self._fs,
                )
        if self.fault and self.n_chunks > 1:
            warn("a part of the record has no cycles, and is left out")

    def _cycles(self, x: Floats) -> Iterator[tuple[int, int, int]]:
        """Yield each cycle's start, peak and end. None runs across a long gap."""
        varies = np.fmax.reduce(x, axis=1) > np.fmin.reduce(x, axis=1)
        guide = x[varies.argmax()]
        for start, stop in unbroken_spans(guide):
            if stop - start >= MIN_SPAN_SAMPLES and varies.any():
                found = find_cycles(bridged(guide[start:stop]), self._is_narrow_band)
                yield from zip(*((start + each).tolist() for each in found), strict=True)

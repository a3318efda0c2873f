"""What a writer is told of a record, and a place for samples whose range is not yet known."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, time
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.io.records.stored import Event

Block = NDArray[np.floating[Any]]
"""The next samples of a record, as (channels, samples), with NaN where they are missing."""

SPOOL_VALUES = 2**20
"""How many values are read back at a time."""


class RecordLayout(NamedTuple):
    """All of a record but its samples."""

    channels: Sequence[str]
    units: Sequence[str]
    fs: float
    start_s: float = 0.0
    """The time of the first sample, on the clock of `events`."""
    start_time: datetime | time | None = None
    """What a clock on the wall showed at the first sample."""
    events: Sequence[Event] = ()


class SpooledSamples:
    """Keeps blocks in a file, for the formats that must know their range to scale them.

    Attributes:
        lowest: Each channel's least value, or 0 if it has none. `highest` likewise.
        gaps: (start, stop) of the spans in which any channel lacks samples.
    """

    def __init__(self, file: IO[bytes], n_channels: int, blocks: Iterable[Block]) -> None:
        self._file = file
        self._n_channels = n_channels
        self.n_samples = 0
        self.gaps: list[tuple[int, int]] = []
        lowest, highest = np.full((2, n_channels), np.nan)
        for block in blocks:
            file.write(np.ascontiguousarray(block.T, float).tobytes())
            lowest = np.fmin(lowest, np.fmin.reduce(block, axis=1))
            highest = np.fmax(highest, np.fmax.reduce(block, axis=1))
            self._note_gaps(np.asarray(np.isnan(block).any(axis=0)))
            self.n_samples += block.shape[1]
        self.lowest, self.highest = np.nan_to_num(lowest), np.nan_to_num(highest)

    def _note_gaps(self, missing: NDArray[np.bool_]) -> None:
        edges = self.n_samples + np.flatnonzero(np.diff(missing, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2).tolist():
            if self.gaps and self.gaps[-1][1] == start:
                start = self.gaps.pop()[0]
            self.gaps.append((start, stop))

    def blocks(self, size: int | None = None) -> Iterator[Block]:
        """The samples again, `size` at a time."""
        size = size or SPOOL_VALUES // self._n_channels
        self._file.seek(0)
        while data := self._file.read(size * self._n_channels * np.dtype(float).itemsize):
            yield np.frombuffer(data).reshape(-1, self._n_channels).T

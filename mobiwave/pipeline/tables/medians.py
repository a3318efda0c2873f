"""Exact medians over all the beats of a record, in memory that does not grow with its length."""

import os
from typing import IO, NamedTuple

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import TAU, Bools, Floats
from mobiwave.core.ecg import filters
from mobiwave.io import writing

VALUES_AT_ONCE = 2**18
"""This many values are read back from the spool at a time."""
BYTES_PER_VALUE = 8


def circular_median(angles: Floats) -> Floats:
    """Return the median over the last axis, with the circle cut opposite the mean direction."""
    if angles.shape[-1] == 1:
        return mobius.wrap(angles[..., 0])
    # Single precision is many times faster, and good enough to say where to cut.
    rough = angles.astype(np.float32)
    parts = np.array([np.sin(rough), np.cos(rough)])
    cut = np.arctan2(*parts.sum(axis=-1, where=np.isfinite(rough)), dtype=float) - np.pi
    turns = np.floor((angles - cut[..., None]) / TAU)
    return mobius.wrap(filters.median(angles - TAU * turns))


def median_of_most(values: Floats, is_angle: Bools | None = None) -> Floats:
    """Return the median of each row, or NaN where over half of its values are missing."""
    medians = filters.median(values)
    if is_angle is not None and np.count_nonzero(is_angle):
        medians[is_angle] = circular_median(values[is_angle])
    is_missing = np.isnan(values)
    if np.count_nonzero(is_missing):
        medians[2 * is_missing.sum(axis=-1) > values.shape[-1]] = np.nan
    return medians


class _Extent(NamedTuple):
    first_byte: int
    n_columns: int
    beats_per_column: int


class Medians:
    """Keeps the values of some quantities in a file, until their medians are wanted.

    The latest values stay in memory, so a short record writes nothing. Several of these may share
    one `spool`.
    """

    def __init__(self, spool: IO[bytes]) -> None:
        self._spool = spool
        self._extents: list[_Extent] = []
        self._latest: tuple[Floats, int] | None = None
        self.n_beats = 0

    def add(self, values: Floats, beats_per_column: int = 1) -> None:
        """Add (quantities, columns). A column is one beat, or stands for `beats_per_column`."""
        if self._latest is not None:
            self._store(*self._latest)
        self._latest = values, beats_per_column
        self.n_beats += values.shape[1] * beats_per_column

    def result(self, is_angle: Bools) -> Floats:
        """Return each quantity's median, or NaN if most beats lack it. Angles lie in [0, 2π)."""
        if self._latest is None or not self.n_beats:
            return np.full(len(is_angle), np.nan)
        latest, beats_per_column = self._latest
        if not self._extents:
            return median_of_most(latest, is_angle)
        step, medians = max(1, VALUES_AT_ONCE // self.n_beats), []
        for first in range(0, len(latest), step):
            own = latest[first : first + step]
            parts = [self._read(extent, first, len(own)) for extent in self._extents]
            values = np.hstack([*parts, own.repeat(beats_per_column, axis=1)])
            medians.append(median_of_most(values, is_angle[first : first + step]))
        return np.concatenate(medians)

    def _store(self, values: Floats, beats_per_column: int) -> None:
        with writing.naming("$TMPDIR"):
            first_byte = self._spool.seek(0, os.SEEK_END)
            self._spool.write(values.tobytes())
            self._spool.flush()
        self._extents.append(_Extent(first_byte, values.shape[1], beats_per_column))

    def _read(self, extent: _Extent, first: int, count: int) -> Floats:
        """Read `count` quantities from the `first` on, as (quantities, beats)."""
        row_bytes = BYTES_PER_VALUE * extent.n_columns
        self._spool.seek(extent.first_byte + first * row_bytes)
        values = np.frombuffer(self._spool.read(count * row_bytes))
        return values.reshape(count, extent.n_columns).repeat(extent.beats_per_column, axis=1)

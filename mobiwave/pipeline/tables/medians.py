"""Exact medians over all the beats of a record, in memory that does not grow with its length."""

import os
from typing import IO, NamedTuple

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import filters
from mobiwave.io import writing

VALUES_AT_ONCE = 2**18
"""This many values are read back from the spool at a time."""
BYTES_PER_VALUE = 8


def circular_median(angles: Floats) -> Floats:
    """Return the median over the last axis, with the circle cut opposite the mean direction."""
    mean = np.arctan2(np.nansum(np.sin(angles), axis=-1), np.nansum(np.cos(angles), axis=-1))
    from_cut = mobius.wrap(angles - mean[..., None] + np.pi)
    return mobius.wrap(mean - np.pi + filters.median(from_cut))


def median_of_most(values: Floats) -> Floats:
    """Return the median over the last axis, or NaN where over half of the values are missing."""
    return np.where(_mostly_known(values), filters.median(values), np.nan)


def _mostly_known(values: Floats) -> Bools:
    return np.asarray(2 * np.isnan(values).sum(axis=-1) <= values.shape[-1])


class _Extent(NamedTuple):
    first_byte: int
    n_columns: int
    beats_per_column: int


class Medians:
    """Keeps the values of some quantities in a file, until their medians are wanted.

    Several of these may share one `spool`.
    """

    def __init__(self, spool: IO[bytes]) -> None:
        self._spool = spool
        self._extents: list[_Extent] = []
        self.n_beats = 0

    def add(self, values: Floats, beats_per_column: int = 1) -> None:
        """Add (quantities, columns). A column is one beat, or stands for `beats_per_column`."""
        with writing.naming("$TMPDIR"):
            first_byte = self._spool.seek(0, os.SEEK_END)
            self._spool.write(values.tobytes())
            self._spool.flush()
        self._extents.append(_Extent(first_byte, values.shape[1], beats_per_column))
        self.n_beats += values.shape[1] * beats_per_column

    def result(self, is_angle: Bools) -> Floats:
        """Return each quantity's median, or NaN if most beats lack it. Angles lie in [0, 2π)."""
        medians = np.full(len(is_angle), np.nan)
        if not self.n_beats:
            return medians
        step = max(1, VALUES_AT_ONCE // self.n_beats)
        for first in range(0, len(medians), step):
            angles = is_angle[first : first + step]
            values = self._read(first, len(angles))
            found = filters.median(values)
            if angles.any():
                found[angles] = circular_median(values[angles])
            medians[first : first + step] = np.where(_mostly_known(values), found, np.nan)
        return medians

    def _read(self, first: int, count: int) -> Floats:
        """Read `count` quantities from the `first` on, as (quantities, beats)."""
        parts = []
        for extent in self._extents:
            row_bytes = BYTES_PER_VALUE * extent.n_columns
            self._spool.seek(extent.first_byte + first * row_bytes)
            values = np.frombuffer(self._spool.read(count * row_bytes))
            parts.append(
                values.reshape(count, extent.n_columns).repeat(extent.beats_per_column, axis=1)
            )
        return np.hstack(parts)

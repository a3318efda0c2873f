"""A file's records by number and by id, and a record without its padding."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import InputError
from mobiwave.io.leads import ARBITRARY, list_labels
from mobiwave.io.records.stored import Array, Channel, FrameRun, StoredRecord

Samples = Callable[[int, int], NDArray[Any]]
"""Given a range of a record's samples, returns them as (channels, samples)."""

ROW_CHANNELS = (Channel("", ARBITRARY),)
"""A record that is one row of a table has one channel, without a label."""

_MIN_PADDING = 10  # samples; a signal may well start or end with a few zeros
_MAX_INDEX_DIGITS = 18
_SAMPLES_AT_ONCE = 2**16


class DataSet(NamedTuple):
    """The records of one file."""

    n_records: int
    ids: dict[str, int]
    """Each record's index by its id. Empty unless the file gives each a unique one."""
    open_record: Callable[[int], StoredRecord]

    def keys(self) -> Iterable[str]:
        """Return each record's id, or else its number."""
        return self.ids or map(str, range(self.n_records))

    def index_of(self, key: str | None) -> int:
        """Return the index of a record. A number counts only where no id could be taken for one."""
        first = next(iter(self.keys()))
        if key is None and self.n_records > 1:
            raise InputError(f"the file holds {self.n_records:,} records; add #{first} to name one")
        if key is None:
            return 0
        if key in self.ids:
            return self.ids[key]
        is_number = key.isdecimal() and len(key) <= _MAX_INDEX_DIGITS
        if is_number and int(key) < self.n_records and not any(map(str.isdecimal, self.ids)):
            return int(key)
        last = next(reversed(self.ids), self.n_records - 1)
        raise InputError(f"the file has no record {key!r}; they run from #{first} to #{last}")


def unique_ids(candidates: Iterable[Iterable[str]]) -> dict[str, int]:
    """Return the indices by the first of these lists that has a different name for each record."""
    for candidate in candidates:
        ids: dict[str, int] = {}
        for index, name in enumerate(candidate):
            is_unusable = min(name, default="") < " "  # empty, or with a control character
            if is_unusable or ids.setdefault(name, index) != index:
                break
        else:
            return ids
    return {}


def id_column_indices(names: Sequence[str], header: Sequence[str], width: int) -> list[int]:
    """Find the columns of `--id-columns`. A negative index stays so: rows may differ in length."""
    folded = [name.casefold() for name in header]
    indices = []
    for name in names:
        digits = name.removeprefix("-")
        if digits.isdecimal() and len(digits) <= _MAX_INDEX_DIGITS and -width <= int(name) < width:
            indices.append(int(name))
        elif name.casefold() in folded:
            indices.append(folded.index(name.casefold()))
        else:
            known = list_labels(header) if header else f"numbered from 0 to {width - 1}"
            raise InputError(f"--id-columns: no column {name!r}; the columns are {known}")
    return indices


def of_row(row: NDArray[Any], rate_hz: float | None) -> StoredRecord:
    """Make a record of a row, without the zeros or NaN at its end."""

    def samples(start: int, stop: int) -> NDArray[Any]:
        return row[None, start:stop]

    stop = _edge_of_signal(samples, len(row), from_end=True) + 1
    return StoredRecord("csv", ROW_CHANNELS, rate_hz, [_run(samples, 0, stop)], frames=stop)


def of_array(
    samples: Samples, n_samples: int, channels: Sequence[Channel], rate_hz: float | None
) -> StoredRecord:
    """Make a record of what lies between the zeros or NaN that all channels have at its ends.

    Times still count from the first stored sample.
    """
    first = _edge_of_signal(samples, n_samples, from_end=False)
    stop = _edge_of_signal(samples, n_samples, from_end=True) + 1
    first = first if first >= _MIN_PADDING else 0
    stop = stop if n_samples - stop >= _MIN_PADDING else n_samples
    runs = [_run(samples, first, stop)]
    return StoredRecord("array", channels, rate_hz, runs, frames=stop, padding_frames=first)


def _run(samples: Samples, first: int, last: int) -> FrameRun:
    def read(channels: Sequence[int], start: int, stop: int) -> Array:
        stored = samples(first + start, first + stop)
        if np.isinf(stored).any():
            raise InputError("a sample is infinite; mark a missing one with NaN")
        return np.array([stored[i] for i in channels], float)

    return FrameRun(first, last - first, read)


def _edge_of_signal(samples: Samples, n_samples: int, *, from_end: bool) -> int:
    """Return the first or the last sample at which some channel is neither zero nor missing."""
    n_done, size = 0, _MIN_PADDING  # most records have no padding, so the search starts small
    while n_done < n_samples:
        size = min(size, n_samples - n_done)
        start = n_samples - n_done - size if from_end else n_done
        block = samples(start, start + size)
        found = np.flatnonzero(((block > 0) | (block < 0)).any(axis=0))
        if len(found):
            return start + int(found[-1 if from_end else 0])
        n_done, size = n_done + size, min(16 * size, _SAMPLES_AT_ONCE)
    raise InputError("the record is empty: every sample is zero or missing")

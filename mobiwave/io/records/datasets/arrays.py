"""Tell which of a file's arrays holds the signals, what its axes mean, and what lies beside it."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import InputError, warn
from mobiwave.io.hints import Hints
from mobiwave.io.leads import ARBITRARY, list_labels
from mobiwave.io.limits import MAX_CHANNELS, MAX_RECORDS_IN_FILE
from mobiwave.io.records import orientation
from mobiwave.io.records.datasets.dataset import (
    DataSet,
    Samples,
    id_column_indices,
    of_array,
    of_row,
    unique_ids,
)
from mobiwave.io.records.datasets.variable import Variable, Variables
from mobiwave.io.records.stored import Array, Channel, StoredRecord, check_count

# The names of what may lie beside the signals, in lower case and without `_`.
_RATE = re.compile(r"fs(ample|hz)?|s(r|rate|freq)|rate|sampl(e|ing)(rate|freq(uency)?)(hz)?")
_IDS = re.compile(r"ids?|(exam|ecg|record|study|gene|file)(s|ids?|names?)"), re.compile(r".*ids?")
_LEADS = re.compile(r"(lead|ch|channel)(s|names?|labels?)|signames?")
_UNIT = re.compile(r"units?")
_TIME = re.compile(r"t|times?|timestamps?")

_RIVAL_SHARE = 0.1  # an array with this share of the largest one's size could be meant as well
_MAX_UNNAMED_CHANNELS = 64  # more are as likely to be records
_BLOCK_VALUES = 2**22  # are read at once, where records are stored interleaved


class _Axes(NamedTuple):
    """Which axis of an array is which. None stands for one that it lacks."""

    records: int | None
    channels: int | None
    samples: int


def open_arrays(variables: Variables, hints: Hints) -> DataSet:
    """Open the records of the one array that holds signals, or of the one that `hints` names."""
    name = _choose(variables, hints.variable)
    beside = _Beside(variables, name)
    labels = None if hints.rows else beside.labels()
    axes = _find_axes(variables[name].shape, hints, labels or hints.leads)
    array = _RecordArray(variables[name], axes)
    check_count(array.n_channels, MAX_CHANNELS, "channels")
    if array.n_records > MAX_RECORDS_IN_FILE:
        raise InputError(f"{array.n_records:,} records exceed the limit of {MAX_RECORDS_IN_FILE:,}")
    array.corner(array.n_records - 1)  # a file that is cut short fails once, not for each record
    rates_hz = beside.rates_hz(array.n_records)
    if hints.rows:
        return _of_rows(array, beside, rates_hz, hints)
    _check_orientation(array, axes, hints, are_named=bool(labels or hints.leads))
    unit = beside.unit()
    channels = [Channel(label, unit) for label in labels or [""] * array.n_channels]

    def open_record(index: int) -> StoredRecord:
        stored = of_array(array.samples(index), array.n_samples, channels, rates_hz[index])
        n_padding = array.n_samples - stored.runs[0].frames
        if n_padding and axes.records is None:
            warn(f"{n_padding:,} zero or missing samples at the ends are left out as padding")
        return stored

    return DataSet(array.n_records, unique_ids(beside.ids(array.n_records)), open_record)


def _of_rows(
    array: "_RecordArray", beside: "_Beside", rates_hz: Sequence[float | None], hints: Hints
) -> DataSet:
    width = array.n_samples
    id_columns = [i % width for i in id_column_indices(hints.id_columns, [], width)]

    def column(at: int) -> Iterator[str]:
        for index in range(array.n_records):
            yield from _texts(array.samples(index)(at, at + 1))

    def open_record(index: int) -> StoredRecord:
        return of_row(np.delete(array.samples(index)(0, width)[0], id_columns), rates_hz[index])

    ids = unique_ids(map(column, id_columns)) or unique_ids(beside.ids(array.n_records))
    return DataSet(array.n_records, ids, open_record)


def _choose(variables: Variables, wanted: str | None) -> str:
    """Return the name of the array of signals. The name of a group narrows the choice."""
    if not variables:
        raise InputError("the file holds no plain array")
    names = list(variables)
    if wanted is not None and names != [""]:
        path = wanted if wanted in variables else wanted.replace(".", "/").strip("/")
        names = [path] if path in variables else [n for n in names if f"/{path}/" in f"/{n}/"]
        if not names:
            raise InputError(f"no variable {wanted!r}; the file has {_listing(variables)}")
    elif names == ["val"]:  # as PhysioNet writes it, in steps that only the header explains
        raise InputError("its WFDB header (.hea) is missing; --variable val reads the bare numbers")
    if len(names) == 1:
        _check_is_signal(variables[names[0]])
        return names[0]

    arrays = {
        name: variables[name]
        for name in names
        if variables[name].is_real and variables[name].size > 1 and not _is_description(name)
    }
    if not arrays:
        raise InputError(f"no array of numbers holds a signal; the file has {_listing(variables)}")
    largest = max(arrays.values(), key=lambda each: each.size)
    rivals = {
        name: each
        for name, each in arrays.items()
        if each.size >= _RIVAL_SHARE * largest.size
        or (each.shape[1:] == largest.shape[1:] and max(each.shape[1:], default=0) > 1)
    }
    if len(rivals) > 1:
        raise InputError(f"choose the signals with --variable: {_listing(rivals)}")
    _check_is_signal(largest)
    return next(iter(rivals))


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.rpartition("/")[2].lower())


def _is_description(name: str) -> bool:
    return any(pattern.fullmatch(_key(name)) for pattern in (_RATE, _TIME, _IDS[0]))


def _listing(variables: Variables) -> str:
    return list_labels([f"{name} ({_spelt(each.shape)})" for name, each in variables.items()])


def _spelt(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape)) or "1"


def _check_is_signal(variable: Variable) -> None:
    if not variable.is_real:
        kinds = {
            "O": "objects, which are never loaded",
            "V": "named fields",
            "c": "complex numbers",
            "b": "true and false",
        } | dict.fromkeys("SU", "text")
        content = kinds.get(variable.dtype.kind, f"values of type {variable.dtype}")
        raise InputError(f"the array holds {content}; save the samples as an array of real numbers")
    if variable.size < 2:
        raise InputError(f"the array is empty or a single number: its shape is {variable.shape}")
    if len(variable.shape) > 3:
        raise InputError(
            f"the array has {len(variable.shape)} axes ({_spelt(variable.shape)}); "
            "save it as records × samples × leads"
        )


def _find_axes(shape: tuple[int, ...], hints: Hints, names: tuple[str, ...] | None) -> _Axes:
    """Take the records from the first axis, and the channels from the shorter of the others."""
    described = f"the array is {_spelt(shape)}"
    if len(shape) == 1:
        return _Axes(None, None, 0)
    if hints.rows:
        if len(shape) == 3 and min(shape[1:]) > 1:
            raise InputError(f"{described}, and --rows is for two axes; leave it out")
        return _Axes(0, None, 1 + int(np.argmax(shape[1:])))
    records = 0 if len(shape) == 3 else None
    one, other = len(shape) - 2, len(shape) - 1
    if names and len(names) not in shape[one:]:
        if shape[0] == len(names):
            return _Axes(2, 0, 1)  # channels × samples × trials, as EEGLAB has them
        advice = "; if each row is a record, give --rows" if records is None else ""
        raise InputError(f"{described}, and no axis has the {len(names)} of --leads{advice}")
    if shape[one] == shape[other]:
        advice = "; if each row is a record, give --rows" if records is None else ""
        raise InputError(f"{described}, so its leads cannot be told from its samples{advice}")
    n_channels = len(names) if names else min(shape[one:])
    channels, samples = (one, other) if shape[one] == n_channels else (other, one)
    if records == 0 and samples == 2 and shape[2] < n_channels < shape[0]:
        return _Axes(2, 1, 0)  # samples × channels × a few records, as MATLAB stacks them
    return _Axes(records, channels, samples)


def _check_orientation(array: "_RecordArray", axes: _Axes, hints: Hints, are_named: bool) -> None:
    """Speak up where the shape could mean something else, or the values suggest that it does."""
    described = f"the array is {_spelt(array.shape)}"
    reading = f"{array.n_channels:,} channels of {array.n_samples:,} samples"
    if axes.records is not None:
        is_doubtful = array.n_channels > _MAX_UNNAMED_CHANNELS and not are_named
        if is_doubtful or orientation.runs_across(array.corner_of_records()):
            warn(
                f"{described}, and is read as {array.n_records:,} records with {reading}; "
                "if that is wrong, save it as records × samples × leads"
            )
    elif array.n_channels > 1 and not are_named and hints.rows is None:
        if array.n_channels > _MAX_UNNAMED_CHANNELS:
            raise InputError(
                f"{described}; give --rows if each row is a record, or --no-rows for {reading}"
            )
        if axes.channels == 0:
            warn(f"{described}, and is read as {reading}; if each row is a record, give --rows")
        else:
            orientation.check_columns(array.corner(0))
    if array.n_channels > 1 and not are_named and (np.diff(array.corner(0)[0]) > 0).all():
        warn("channel 0 rises in every sample; if it is the time, choose others with --channels")


class _RecordArray:
    """An array seen as records × channels × samples, whatever axes it has."""

    def __init__(self, variable: Variable, axes: _Axes) -> None:
        self.shape = variable.shape
        self._variable, self._axes = variable, axes
        lengths = [1 if axis is None else variable.shape[axis] for axis in axes]
        self.n_records, self.n_channels, self.n_samples = lengths
        self._per_block = _BLOCK_VALUES // (self.n_channels * self.n_samples)
        if axes.records is not None and variable.interleaved:
            self._per_block = min(self._per_block, variable.interleaved[axes.records])
        self._block = lru_cache(maxsize=1)(self._read_block)

    def samples(self, index: int) -> Samples:
        """Return the reader of a record. A short one is read at once, and a long one on demand."""
        if not self._per_block:
            return lambda start, stop: self._read(index, index + 1, start, stop)[0]
        number, within = divmod(index, self._per_block)
        values = self._block(number)[within]
        return lambda start, stop: values[:, start:stop]

    def corner(self, index: int) -> Array:
        """Return the first samples of a record, as (channels, samples)."""
        return _floats(self._read(index, index + 1, 0, orientation.SAMPLED_VALUES)[0])

    def corner_of_records(self) -> Array:
        """Return the first samples of the first records' first channel, as (records, samples)."""
        size = orientation.SAMPLED_SERIES
        return _floats(self._read(0, size, 0, size, channels=slice(1))[:, 0])

    def _read_block(self, number: int) -> NDArray[Any]:
        first = number * self._per_block
        return self._read(first, first + self._per_block, 0, self.n_samples)

    def _read(
        self, first: int, last: int, start: int, stop: int, channels: slice = slice(None)
    ) -> NDArray[Any]:
        parts = dict(zip(self._axes, (slice(first, last), channels, slice(start, stop))))  # noqa: B905
        values = self._variable.read(tuple(parts.get(i, slice(1)) for i in range(len(self.shape))))
        values = values.reshape(values.shape + (1,) * (3 - values.ndim))
        spare = (axis for axis in range(3) if axis not in self._axes)
        return values.transpose([next(spare) if axis is None else axis for axis in self._axes])


def _floats(values: NDArray[Any]) -> Array:
    return np.ascontiguousarray(values, float)


class _Beside:
    """The variables that describe an array: its attributes, and those of the groups around it."""

    def __init__(self, variables: Variables, name: str) -> None:
        self._shape = variables[name].shape
        self._own_key = _key(name)
        around = [n for n in variables if f"{name}/".startswith(n[: n.rfind("/") + 1])]
        nearest_first = sorted(around, key=lambda each: -each.count("/"))
        self._variables = {each: variables[each] for each in nearest_first if each != name}

    def _find(self, pattern: re.Pattern[str], sizes: tuple[int, ...]) -> Iterator[NDArray[Any]]:
        """Yield the values of what is named so, as `fs` or as `ecg_fs` beside `ecg`."""
        for name, variable in self._variables.items():
            key = _key(name)
            keys = key, key.removeprefix(self._own_key), key.removesuffix(self._own_key)
            if variable.size in sizes and any(map(pattern.fullmatch, keys)):
                try:
                    yield variable.read(()).ravel()
                except InputError as error:
                    warn(f"{name} is not used: {error}")

    def rates_hz(self, n_records: int) -> Sequence[float | None]:
        """Return each record's rate, if the file gives one for all or one for each."""
        for values in self._find(_RATE, (1, n_records)):
            if values.dtype.kind in "iuf":
                return [float(rate) for rate in values] * (n_records // len(values))
        for _ in self._find(_TIME, self._shape):
            warn("the times beside the array are not used, and its samples are taken as even")
        return [None] * n_records

    def ids(self, n_records: int) -> Iterator[list[str]]:
        """Yield the lists that may name the records, the likeliest first."""
        for pattern in _IDS:
            yield from map(_texts, self._find(pattern, (n_records,)))

    def labels(self) -> tuple[str, ...] | None:
        """Return the channels' labels, if the file has them."""
        found = map(_texts, self._find(_LEADS, self._shape[-2:] if self._shape[1:] else (1,)))
        return next((tuple(each) for each in found if not "".join(each).isdecimal()), None)

    def unit(self) -> str:
        """Return the one unit that the file states for all channels, or else `a.u.`."""
        stated = (set(_texts(each)) for each in self._find(_UNIT, (1, *self._shape)))
        return next((units.pop() for units in stated if len(units) == 1), "") or ARBITRARY


def _texts(values: NDArray[Any]) -> list[str]:
    """Spell names and numbers, and whole numbers without `.0`."""
    return [
        each.decode(errors="replace").strip()
        if isinstance(each, bytes)
        else str(int(each) if isinstance(each, float) and each.is_integer() else each).strip()
        for each in values.ravel().tolist()
    ]

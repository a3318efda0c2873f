"""Make a record of a text file, or of columns that are already in memory."""

import re
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import InputError
from mobiwave.io import text
from mobiwave.io.file_types import without_gz
from mobiwave.io.leads import ARBITRARY, recognise
from mobiwave.io.limits import MAX_CHANNELS, MAX_CSV_BYTES, MAX_CSV_VALUES, MAX_SEGMENTS
from mobiwave.io.records.stored import (
    Array,
    Channel,
    FrameRun,
    StoredRecord,
    array_reader,
    check_count,
    naming,
)
from mobiwave.io.records.text.columns import Column, Role, SampleCount, find_roles, unwrapped
from mobiwave.io.records.text.preamble import Preamble, split_preamble
from mobiwave.io.records.text.table import read_columns
from mobiwave.io.records.text.timing import (
    KnownRate,
    RowTimes,
    TimeColumn,
    choose_axis,
    find_timing,
    wall_clock,
)

_SAMPLED_BYTES = 4096
_LARGEST_TIME = 1e19  # nanoseconds since 1970 stay below this

_OPENING_KEY = re.compile(r"\w{1,40}=(?=\t)")


def open_csv(path: str, fs: float | None, may_transpose: bool = True) -> StoredRecord:
    """Read a table with a column per channel, which may be gzipped. It is parsed whole."""
    content = text.read_text(path, MAX_CSV_BYTES)
    if "\0" in content[:_SAMPLED_BYTES]:
        raise InputError("not a text file")
    if not content or content.isspace():
        raise InputError("the file is empty")
    parts = _split_at_restarts(content)
    records, line = [_from_text(parts[0], fs, may_transpose)], 1
    for previous, part in pairwise(parts):
        line += previous.count("\n")
        with naming(f"in the part from line {line} on"):
            records.append(_from_text(part, fs, may_transpose))
    stem = PurePath(without_gz(path)).with_suffix("")
    return replace(_join_parts(records), name=path, stem=str(stem))


def _from_text(content: str, fs: float | None, may_transpose: bool) -> StoredRecord:
    preamble, table = split_preamble(content)
    return from_columns(read_columns(table, preamble, may_transpose), fs, preamble)


def from_columns(
    columns: list[Column], fs: float | None, preamble: Preamble | None = None
) -> StoredRecord:
    """Make a record of a table's columns. `fs` overrides the rate that they give."""
    preamble = preamble or Preamble()
    if len(columns) - 1 > MAX_CHANNELS:
        raise InputError(
            f"the table has {len(columns):,} columns, and the limit is {MAX_CHANNELS:,} channels; "
            "for a fit of each, transpose it, write its times as 0h, 2h, ... and give --rows"
        )
    with np.errstate(all="ignore"):  # the steps of huge values overflow, and fail every test
        roles = find_roles(columns, preamble.rate_hz is not None, preamble.n_channels)
        kept = [i for i, role in enumerate(roles) if role not in (Role.TIME, Role.INDEX)]
        if not kept:
            raise InputError("the table has no column besides its time")
        values = np.array([columns[i].values for i in kept])
        axis = choose_axis(columns, roles)
        if axis is not None:
            axis, values = _timed_rows(axis, values)
        kept_roles = [roles[i] for i in kept]
        signals = values[[role is Role.SIGNAL for role in kept_roles]]
        known = KnownRate(stated_hz=preamble.rate_hz, given_hz=fs)
        timing = find_timing(axis, _sample_count(values, kept_roles), signals, known)
    values, times_s = _in_order_of_time(values, timing)
    n_samples = values.shape[1]
    return StoredRecord(
        format="csv",
        channels=[_channel(columns[i], roles[i], preamble) for i in kept],
        frame_rate=timing.rate_hz,
        runs=[FrameRun(0, n_samples, array_reader(values))],
        frames=n_samples,
        times=times_s,
        start_time=wall_clock(columns, roles) or preamble.start_time,
        time_unit_s=(axis and axis.stated_unit_s) or 1.0,
        axis_start_s=axis.start_s(timing.rate_hz or fs) if axis and n_samples else 0.0,
    )


def _channel(column: Column, role: Role, preamble: Preamble) -> Channel:
    label, unit = column.label_and_unit()
    if role is not Role.SIGNAL:
        return Channel(label, unit, kind="other", is_auxiliary=True)
    kind = recognise(label, unit)
    if column.is_declared and kind is None:  # its sensor is named, and is no ECG or EEG
        return Channel(label, unit, kind="other")
    if unit == ARBITRARY and len(preamble.units) == 1 and kind != "other":
        unit = preamble.units[0]
    return Channel(label, unit)


def _timed_rows(axis: TimeColumn, values: Array) -> tuple[TimeColumn, Array]:
    """Return the rows that have a time. Only an empty row may lack one."""
    has_time = np.abs(axis.values) < _LARGEST_TIME
    if has_time.all():
        return axis, values
    is_faulty = ~has_time & ~np.isnan(values).all(axis=0)
    if is_faulty.any():
        raise InputError(f"data row {is_faulty.argmax() + 1} has samples but no usable time")
    column = axis.column._replace(values=axis.values[has_time])
    return axis._replace(column=column), values[:, has_time]


def _sample_count(values: Array, roles: list[Role]) -> SampleCount | None:
    """Return the sample numbers from the first counter that wraps round."""
    counters = (row for row, role in zip(values, roles, strict=True) if role is Role.COUNTER)
    return next(filter(None, map(unwrapped, counters)), None)


def _in_order_of_time(values: Array, timing: RowTimes) -> tuple[Array, Array | None]:
    """Return the samples with NaN in their gaps or, if they are uneven, sorted with their times."""
    if timing.times_s is not None:
        order = np.argsort(timing.times_s, kind="stable")
        return values[:, order], timing.times_s[order]
    if timing.positions is not None:
        return _with_gaps(values, timing.positions), None
    return values, None


def _with_gaps(values: Array, positions: NDArray[np.int64]) -> Array:
    n_samples = int(positions[-1]) + 1
    if n_samples == len(positions):
        return values
    check_count(n_samples * len(values), MAX_CSV_VALUES, "values, with the gaps in its times")
    spread = np.full((len(values), n_samples), np.nan)
    spread[:, positions] = values
    return spread


def _split_at_restarts(content: str) -> list[str]:
    """Split the file of a recording that was restarted, wherever its opening `key=` recurs."""
    key = _OPENING_KEY.match(content)
    if not key:
        return [content]
    check_count(content.count(f"\n{key[0]}"), MAX_SEGMENTS, "parts")
    return re.split(f"(?<=\n)(?={key[0]})", content)


def _join_parts(parts: list[StoredRecord]) -> StoredRecord:
    """Return one record, in which each part lies at its stated time and the pauses are gaps."""
    whole = parts[0]
    runs = list(whole.runs)
    frames = whole.frames
    for number, part in enumerate(parts[1:], 2):
        onset = _onset(part, whole)
        if onset is None or onset < frames:
            raise InputError(
                f"the recording restarts, and part {number} has other channels, another rate "
                "or no later time than those before it; export one part at a time"
            )
        runs += [run._replace(onset=onset + run.onset) for run in part.runs]
        frames = onset + part.frames
    return replace(whole, runs=runs, frames=frames)


def _onset(part: StoredRecord, first: StoredRecord) -> int | None:
    """Return the sample at which a part starts, if it can continue the first."""
    is_alike = part.channels == first.channels and part.frame_rate == first.frame_rate
    if not is_alike or part.times is not None or first.times is not None or not first.frame_rate:
        return None
    if not isinstance(part.start_time, datetime) or not isinstance(first.start_time, datetime):
        return None
    return round((part.start_time - first.start_time).total_seconds() * first.frame_rate)

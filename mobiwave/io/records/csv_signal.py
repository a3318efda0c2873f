"""Open a CSV signal: its channels, their units, and the rate that its time column gives."""

import re
from dataclasses import replace
from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import InputError, warn
from mobiwave.io.leads import ARBITRARY, volt_exponent
from mobiwave.io.limits import MAX_CSV_BYTES, MAX_CSV_VALUES
from mobiwave.io.records.clock import Clock, find_clock
from mobiwave.io.records.csv_columns import Column, read_columns
from mobiwave.io.records.stored import (
    Array,
    Channel,
    StoredRecord,
    Stretch,
    array_reader,
    check_count,
)
from mobiwave.io.text import read_text

__all__ = ["Column", "from_columns", "open_csv"]

_PER_SECOND = {
    spelling: count
    for spellings, count in {
        "s sec secs second seconds": 1.0,
        "ms msec millis millisecond milliseconds": 1e3,
        "us µs μs usec micros microseconds": 1e6,
        "ns nanoseconds": 1e9,
        "min mins minute minutes": 1 / 60,
        "h hour hours": 1 / 3600,
    }.items()
    for spelling in spellings.split()
}
_TIME = re.compile(
    r"(elapsed ?|rel(ative)? ?)?(times?|time ?stamps?)|elapsed|date ?time|zeit|temps|tiempo|tempo"
)
_INDEX = re.compile(
    r"(samples?|frame|row)( ?(#|no\.?|nr\.?|number|index|interval))?|index|idx|[n#]|unnamed: 0"
)
_OTHER_UNIT = re.compile(r"a\.?u\.?|nu|adu|counts|mmhg|k?pa|bpm|%|g|°c|ohms?|hz|m?s|l/min")
_LONGEST_STEP_S = 0.1  # slower than any ECG or EEG, so more likely milliseconds or a count
_FEWEST_RISING_ROWS = 8
_LARGEST_TIME = 1e19  # nanoseconds since 1970 stay below this


def open_csv(path: str, fs: float | None) -> StoredRecord:
    """Read a table with a column per channel. It is parsed whole."""
    record = from_columns(read_columns(read_text(path, MAX_CSV_BYTES)), fs)
    stem = str(PurePath(re.sub(r"(?i)\.gz$", "", path)).with_suffix(""))
    return replace(record, name=path, files=(path,), stem=stem)


def from_columns(columns: list[Column], fs: float | None) -> StoredRecord:
    """Make a record of a table's numeric columns."""
    timing = [column for column in columns if _is_time(column)]
    timing += [column for column in columns if _is_index(column)]
    timing = timing or _unnamed_time(columns)
    signals = [column for column in columns if not any(column is other for other in timing)]
    if not signals:
        raise InputError("the table has no column besides its time")
    values = np.array([column.values for column in signals])
    rate, times = None, None
    if timing:
        time = min(timing, key=lambda column: _per_second(column) is None)
        timed = _timed_rows(time, values)
        values = values if timed.all() else values[:, timed]
        time = time._replace(values=time.values[timed])
        if values.shape[1] > 1:
            clock = find_clock(time.values)
            values = _open_gaps(values, clock)
            rate, times = _in_seconds(clock, time, fs)
    channels = [Channel(*_split_unit(column.name)) for column in signals]
    n = values.shape[1]
    stretches = [Stretch(0, n, array_reader(values))]
    return StoredRecord("csv", channels, rate, stretches, n, times=times)


def _split_unit(name: str) -> tuple[str, str]:
    """Split `II (mV)`, `II [mV]`, `II/mV` or `II_mV`. A name without a unit has `a.u.`."""
    if match := re.search(r"[(\[]([^()\[\]]+)[)\]]$", name):
        unit = match[1].strip()
        is_unit = volt_exponent(unit) is not None or bool(_OTHER_UNIT.fullmatch(unit.lower()))
    elif match := re.search(r"(?: in |[ _/])([^\W_]+)$", name):
        unit = match[1]
        is_unit = bool(volt_exponent(unit))  # a bare V may be a lead, as in `ECG V`
    if match and is_unit:
        return name[: match.start()].rstrip(" _"), unit
    return name, ARBITRARY


def _words(column: Column) -> tuple[str, str]:
    """A column's name in lower case, and apart from it any unit of time."""
    words = re.findall(r"[^\s_/()\[\]]+", column.name.lower())
    unit = words.pop() if words and words[-1] in _PER_SECOND else ""
    return " ".join(words).removesuffix(" in"), unit


def _per_second(column: Column) -> float | None:
    """How many units of a time column make a second, if the table says so."""
    return 1.0 if column.is_clock else _PER_SECOND.get(_words(column)[1])


def _rises(column: Column) -> bool:
    values = column.values[~np.isnan(column.values)]
    return len(values) > 1 and bool((values[1:] >= values[:-1]).all() and values[-1] > values[0])


def _is_time(column: Column) -> bool:
    """`time` always is. `t`, `ms` and `offset_s` could be signals, so they must also rise."""
    name = _words(column)[0]
    if column.is_clock or _TIME.fullmatch(name):
        return True
    return (name == "t" or "time" in name or _per_second(column) is not None) and _rises(column)


def _is_index(column: Column) -> bool:
    return _INDEX.fullmatch(_words(column)[0]) is not None and _rises(column)


def _unnamed_time(columns: list[Column]) -> list[Column]:
    """A first column that rises in every row is no signal, unless the header names it as one."""
    first = columns[0]
    values = first.values[~np.isnan(first.values)]
    if len(columns) < 2 or not _rises(first) or not (values[1:] > values[:-1]).all():
        return []
    if not first.name and columns[1].name:
        return [first]
    if len(values) < _FEWEST_RISING_ROWS:
        return []
    if first.name:
        warn(f"column {first.name!r} rises in every row; if it is the time, call it time_s")
        return []
    warn("the first column rises in every row, so it is taken as the time")
    return [first]


def _timed_rows(time: Column, values: Array) -> NDArray[np.bool_]:
    """Which rows have a time. Only an empty row may lack one."""
    timed = np.abs(time.values) < _LARGEST_TIME
    faulty = ~timed & ~np.isnan(values).all(axis=0)
    if faulty.any():
        raise InputError(f"data row {faulty.argmax() + 1} has samples but no usable time")
    return timed


def _open_gaps(values: Array, clock: Clock) -> Array:
    if clock.positions is None:
        return values
    n = int(clock.positions[-1]) + 1
    check_count(n * len(values), MAX_CSV_VALUES, "values, with the gaps in its times")
    spread = np.full((len(values), n), np.nan)
    spread[:, clock.positions] = values
    return spread


def _in_seconds(clock: Clock, time: Column, fs: float | None) -> tuple[float | None, Array | None]:
    """The rate in Hz and, if they are uneven, the times in seconds from the first row."""
    per_second = _per_second(time)
    is_count = _is_index(time) and clock.rate <= 1
    if per_second is None and not is_count and 1 / clock.rate < _LONGEST_STEP_S:
        per_second = 1.0
    if per_second is None and fs is not None:
        per_second = fs / clock.rate
    if per_second is None:
        doubt = (
            f"the time column has steps of {1 / clock.rate:.6g} and no unit; "
            "call it time_s or time_ms, or give --fs"
        )
        if clock.times is not None:
            raise InputError(doubt)
        if not is_count and (time.name or clock.rate != 1):
            warn(f"the rate is unknown: {doubt}")
        return None, None
    if time.values[0] and not time.is_clock and not is_count:
        warn(f"times count from the first row, where the time column has {time.values[0]:.12g}")
    rate = float(f"{clock.rate * per_second:.15g}")
    return rate, None if clock.times is None else clock.times / per_second

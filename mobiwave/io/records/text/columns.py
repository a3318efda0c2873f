"""A table's columns, and what each is: a signal, a time, a counter or a status.

The name decides where it can, and otherwise the way in which the values change.
"""

import re
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import warn
from mobiwave.io.leads import ARBITRARY, recognise, volt_exponent
from mobiwave.io.records.stored import Array
from mobiwave.io.text import narrowed

DAY_S = 86_400.0
_SPELLINGS_OF_TIME_UNITS = {
    1e-9: "ns nsec nanosec nanoseconds",
    1e-6: "us µs μs usec micros microsec microseconds",
    1e-3: "ms msec millis millisec millisecond milliseconds",
    1.0: "s sec secs second seconds",
    60.0: "min mins minute minutes",
    3600.0: "h hr hrs hour hours zt",  # zeitgeber time is in hours
    DAY_S: "d day days",
    7 * DAY_S: "week weeks",
}
SECONDS_IN = {
    spelling: seconds
    for seconds, spellings in _SPELLINGS_OF_TIME_UNITS.items()
    for spelling in spellings.split()
}
OTHER_UNIT = re.compile(r"a\.?u\.?|nu|adu|counts|mmhg|k?pa|bpm|%|g|°c|ohms?|hz|m?s|l/min")

_UNIT_IN_BRACKETS = re.compile(r"[(\[]([^()\[\]]+)[)\]]$")
_UNIT_AT_THE_END = re.compile(r"(?: in |, ?|[ _/])([^\W_]+)$")

_TIME_NAME = re.compile(
    r"(elapsed ?|rel(ative)? ?)?(times?|time ?stamps?)|elapsed|date ?time|zeit|temps|tiempo|tempo"
)
_INDEX_NAME = re.compile(
    r"(samples?|frame|row)( ?(#|no\.?|nr\.?|number|index|interval))?|index|idx|[n#]|unnamed: 0"
)
_NO_TIME = re.compile(r"(^|[ _])(d|hr)$")  # more likely a fourth column, or a heart rate
_STATUS_NAME = re.compile(r"(?<![a-z])(status|marker|trigger|digital|not used|annotation)")
_REPLICATE_NAME = re.compile(r"rep(licate)?s?( ?(#|no\.?|id|number))?")

_MIN_RISING_ROWS = 8  # fewer may rise by chance
_MIN_REPLICATED_TIMES = 4  # of a series that has replicates
_MIN_ROWS_FOR_BEHAVIOUR = 100  # fewer do not show how a column behaves
_MIN_FORWARD_SHARE = 0.9  # of a clock's steps do not go back
_MAX_CLOCK_DEVIATION = 0.02  # of its span: how far a clock strays from a straight line
_UNIX_TIME_FROM_S = 1e9
_STATUS_CHANGES = 0.02  # of the rows; even a coarsely digitised signal changes more often
_AUXILIARY_CHANGES = 0.25  # of the busiest column's changes; fewer mean a slower, held sensor

_MIN_COUNTER_ROWS = 32  # fewer integers may rise evenly by chance
_MIN_EQUAL_STEPS = 0.8  # of a counter's steps equal the median; the rest are wraps and losses
_SHORTEST_CYCLE = 8
_MAX_REPEATS = 0.01  # of the rows may repeat the count of the row before


class Column(NamedTuple):
    """A column of numbers, with NaN where one is missing."""

    name: str
    values: Array
    is_clock: bool = False
    """Whether the cells were dates or times: then the values are seconds, since 1970 if dated."""
    unit: str = ""
    """The unit, if the table gives it apart from the name."""
    is_declared: bool | None = None
    """Whether the file counts it among its channels, if it says which those are."""

    def label_and_unit(self) -> tuple[str, str]:
        """Split `II (mV)`, `II [mV]`, `II/mV` or `II_mV`. A name without a unit has `a.u.`."""
        name = narrowed(self.name)
        if self.unit:
            return name, narrowed(self.unit)
        if match := _UNIT_IN_BRACKETS.search(name):
            unit = match[1].strip()
            if volt_exponent(unit) is not None or OTHER_UNIT.fullmatch(unit.lower()):
                return name[: match.start()].rstrip(" _"), unit
        # From here on the unit needs a prefix: a bare V may be a lead, as in `ECG V`.
        elif (match := _UNIT_AT_THE_END.search(name)) and volt_exponent(match[1]):
            return name[: match.start()].rstrip(" _"), match[1]
        return name, name if volt_exponent(name) else ARBITRARY

    def words(self) -> str:
        """Return the name in lower case and without any unit of time: `time` for `Time_ms`."""
        words = self._all_words()
        if words and words[-1] in SECONDS_IN:
            del words[-1]
        return " ".join(words).removesuffix(" in")

    def time_unit_s(self) -> float | None:
        """Return the seconds in the column's unit, if the table says that it is one of time."""
        if self.is_clock:
            return 1.0
        last_word = self.unit.lower() or "".join(self._all_words()[-1:])
        return SECONDS_IN.get(last_word)

    def _all_words(self) -> list[str]:
        return re.findall(r"[^\s_/,()\[\]]+", narrowed(self.name).lower())


class Role(Enum):
    """What a column is for."""

    SIGNAL = auto()
    TIME = auto()
    """It is named as the time, or can be nothing else, so it is not a channel."""
    INDEX = auto()
    """It is named as the sample number, so it is not a channel."""
    CLOCK = auto()
    """It rises like a time. This and the roles below are channels, but read only on request."""
    COUNTER = auto()
    STATUS = auto()


def find_roles(columns: list[Column], states_rate: bool, n_channels: int | None) -> list[Role]:
    """Return each column's role, given whether the file states a rate and a channel count."""
    roles = [_role_by_name(column) for column in columns]
    if set(roles) == {Role.SIGNAL} and _starts_with_unnamed_time(columns, states_rate):
        roles[0] = Role.TIME
    undecided = [i for i, role in enumerate(roles) if role is Role.SIGNAL]
    for i in undecided:
        roles[i] = _role_by_behaviour(columns[i], is_first=i == 0)
    if Role.SIGNAL not in roles:  # then a ramp or a square wave is what is to be fitted
        return [Role.SIGNAL if i in undecided else role for i, role in enumerate(roles)]

    signals = [i for i, role in enumerate(roles) if role is Role.SIGNAL]
    is_export = states_rate or Role.COUNTER in roles
    for i in _auxiliary_columns(columns, signals, n_channels) if is_export else ():
        roles[i] = Role.STATUS
    first = columns[0]
    if roles[0] is Role.SIGNAL and len(columns) > 1 and _always_rises(first.values):
        warn(f"column {first.name!r} rises in every row; if it is the time, call it time_s")
    return roles


def is_named_as_time(column: Column) -> bool:
    """Return whether a column's name or its cells say that it is the time."""
    return _role_by_name(column) is Role.TIME


def count_leading_others(columns: list[Column]) -> int:
    """Return how many clocks, counters and constants stand before the first signal."""
    for at, column in enumerate(columns):
        is_signal = (
            _role_by_name(column) is Role.SIGNAL
            and _role_by_behaviour(column, is_first=True) is Role.SIGNAL
            and (np.diff(_valid(column.values)) < 0).any()
        )
        if is_signal:
            return at
    return len(columns)


def _role_by_name(column: Column) -> Role:
    """Take `time` as the time. `t`, `ms` and `offset_s` could be signals, so they must rise."""
    name = column.words()
    if column.is_clock or _TIME_NAME.fullmatch(name):
        return Role.TIME
    has_time_unit = column.time_unit_s() is not None and not _NO_TIME.search(column.name.lower())
    may_be_time = name == "t" or "time" in name or has_time_unit
    if may_be_time and (_rises(column.values) or _rises_per_replicate(column.values)):
        return Role.TIME
    if _INDEX_NAME.fullmatch(name) and _never_falls(column.values):
        return Role.INDEX
    return Role.SIGNAL


def _starts_with_unnamed_time(columns: list[Column], states_rate: bool) -> bool:
    """Return whether the first column has no name and rises in every row."""
    first = columns[0]
    if len(columns) < 2 or first.name:
        return False
    if columns[1].name:
        is_rounded = states_rate and _never_falls(first.values)
        return is_rounded or _always_rises(first.values, min_rows=2)
    if not _always_rises(first.values):
        return False
    warn("the first column rises in every row, so it is taken as the time")
    return True


def _role_by_behaviour(column: Column, is_first: bool) -> Role:
    if column.is_declared or _is_named_as_signal(column):
        return Role.SIGNAL
    values = _valid(column.values)
    is_integer = bool((values == np.rint(values)).all())
    if is_integer and _REPLICATE_NAME.fullmatch(column.words()):
        return Role.STATUS
    if _is_clock(values, is_first) and (not is_integer or np.median(np.diff(values)) != 1):
        return Role.CLOCK
    if _is_counter(values) or (is_first and is_integer and _is_clock(values, is_first)):
        return Role.COUNTER
    if column.is_declared is False or (is_integer and _STATUS_NAME.search(column.words())):
        return Role.STATUS
    if is_integer and len(values) >= _MIN_ROWS_FOR_BEHAVIOUR and values.min() < values.max():
        is_binary = bool(np.isin(values, (0, 1)).all())
        if is_binary or _share_of_changes(values) < _STATUS_CHANGES:
            return Role.STATUS
    return Role.SIGNAL


def _is_named_as_signal(column: Column) -> bool:
    """Return whether a column has a lead's name or a voltage's unit, even if it is flat."""
    label, unit = column.label_and_unit()
    if column.is_declared is False or _STATUS_NAME.search(label.lower()):
        return False
    return volt_exponent(unit) is not None or recognise(label, unit) in ("ecg", "eeg")


def _is_clock(values: Array, is_first: bool) -> bool:
    """Return whether values rise as times do. A first column needs less to show it."""
    min_rows = _MIN_RISING_ROWS if is_first else _MIN_ROWS_FOR_BEHAVIOUR
    if len(values) < min_rows or not _rises(values):
        return False
    is_long = len(values) >= _MIN_ROWS_FOR_BEHAVIOUR
    if is_long and (values[0] >= _UNIX_TIME_FROM_S or (is_first and _always_rises(values))):
        return True
    line = np.linspace(values[0], values[-1], len(values))
    return bool(np.abs(values - line).max() <= _MAX_CLOCK_DEVIATION * (values[-1] - values[0]))


def _auxiliary_columns(
    columns: list[Column], signals: list[int], n_channels: int | None
) -> list[int]:
    """Find an export's columns beyond its stated channels, or else those that seldom change."""
    if n_channels:
        return signals[n_channels:]
    changes = {i: _share_of_changes(_valid(columns[i].values)) for i in signals}
    least = _AUXILIARY_CHANGES * max(changes.values())
    idle = [i for i in signals if changes[i] < least]
    return [i for i in idle if not columns[i].is_declared and not _is_named_as_signal(columns[i])]


def _valid(values: Array) -> Array:
    return values[~np.isnan(values)]


def _share_of_changes(values: Array) -> float:
    return np.count_nonzero(np.diff(values)) / max(len(values), 1)


def _never_falls(values: Array) -> bool:
    values = _valid(values)
    return len(values) > 1 and bool((np.diff(values) >= 0).all() and values[-1] > values[0])


def _always_rises(values: Array, min_rows: int = _MIN_RISING_ROWS) -> bool:
    values = _valid(values)
    return len(values) >= min_rows and bool((np.diff(values) > 0).all())


def _rises(values: Array) -> bool:
    """Return whether values rise, but for a few small steps back, as when a clock is corrected."""
    values = _valid(values)
    if len(values) < _MIN_ROWS_FOR_BEHAVIOUR:
        return _never_falls(values)
    steps = np.diff(values)
    falls_little = -steps[steps < 0].sum() < values[-1] - values[0]
    return bool(np.mean(steps >= 0) >= _MIN_FORWARD_SHARE and falls_little)


def _rises_per_replicate(values: Array) -> bool:
    """Return whether values run through the same rising times once for each replicate or day."""
    values = _valid(values)
    steps = np.diff(values)
    n_runs = int(np.count_nonzero(steps < 0)) + 1
    n_times = len(np.unique(values))
    n_whole_runs = max(n_runs - 1, 1.5)  # the first and the last may be halves
    are_runs_whole = len(values) >= _MIN_FORWARD_SHARE * n_whole_runs * n_times
    return bool(n_runs > 1 and n_times >= _MIN_REPLICATED_TIMES and are_runs_whole)


class SampleCount(NamedTuple):
    """The sample numbers given by a counter that wraps round."""

    positions: NDArray[np.int64]
    """Each row's sample number, if less than a whole cycle was lost at a time."""
    cycle: int
    """The number of samples from one wrap to the next."""


def _is_counter(values: Array) -> bool:
    """Return whether integers go up by the same step, each time that they change."""
    values = values[~np.isnan(values)]
    if len(values) < _MIN_COUNTER_ROWS or (values != np.rint(values)).any():
        return False
    steps = np.diff(values)
    changes = steps[steps != 0]
    if len(changes) < _SHORTEST_CYCLE:
        return False
    step = np.median(changes)
    return bool(step > 0 and np.mean(changes == step) >= _MIN_EQUAL_STEPS)


def unwrapped(counter: Array) -> SampleCount | None:
    """Return the rows' sample numbers, or None unless the counter wraps and counts each row."""
    steps = np.diff(counter)
    if np.isnan(steps).any() or (steps >= 0).all() or np.mean(steps == 0) > _MAX_REPEATS:
        return None
    step = np.median(steps)
    span = np.ptp(counter) + step
    n_cycles = len(counter) * step / span
    if span > 2**32 or np.sum(steps < 0) > 2 * n_cycles + 2:
        return None
    advances = np.maximum(np.rint(steps % span / step), 1).astype(np.int64)
    advances[0] = 1  # a first row may be left over from before the recording
    return SampleCount(np.append(0, np.cumsum(advances)), cycle=round(span / step))

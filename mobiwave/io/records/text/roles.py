"""Tell a table's signals from its clocks, counters and status columns, by name and behaviour."""

import re
from enum import Enum, auto

import numpy as np

from mobiwave.errors import warn
from mobiwave.io.leads import recognise, volt_exponent
from mobiwave.io.records.stored import Array
from mobiwave.io.records.text.column import Column
from mobiwave.io.records.text.counters import is_counter
from mobiwave.io.records.text.preamble import Preamble

_TIME_NAME = re.compile(
    r"(elapsed ?|rel(ative)? ?)?(times?|time ?stamps?)|elapsed|date ?time|zeit|temps|tiempo|tempo"
)
_INDEX_NAME = re.compile(
    r"(samples?|frame|row)( ?(#|no\.?|nr\.?|number|index|interval))?|index|idx|[n#]|unnamed: 0"
)
_NO_TIME = re.compile(r"(^|[ _])(d|hr)$")  # more likely a fourth column, or a heart rate
_STATUS_NAME = re.compile(r"(?<![a-z])(status|marker|trigger|digital|not used|annotation)")
_REPLICATE_NAME = re.compile(r"rep(licate)?s?( ?(#|no\.?|id|number))?")

_FEWEST_RISING_ROWS = 8  # fewer may rise by chance
_FEWEST_TIMES = 4  # of a series that has replicates
_FEWEST_JUDGED_ROWS = 100  # fewer do not show how a column behaves
_MOSTLY = 0.9  # of a clock's steps do not go back
_STRAIGHT = 0.02  # of its span: how far a clock strays from a straight line
_UNIX_TIME_FROM = 1e9
_STATUS_CHANGES = 0.02  # of the rows; even a coarsely digitised signal changes more often
_SIDE_CHANGES = 0.25  # as often as the liveliest column: a slower sensor, whose values are held


class Role(Enum):
    """What a column is for."""

    SIGNAL = auto()
    TIME = auto()
    """It is named as the time, or can be nothing else, so it is not a channel."""
    INDEX = auto()
    """It is named as the sample number, so it is not a channel."""
    CLOCK = auto()
    """It behaves like a time. From here on, they are channels that are read only on request."""
    COUNTER = auto()
    STATUS = auto()


def find_roles(columns: list[Column], preamble: Preamble) -> list[Role]:
    """Return the role of each column."""
    roles = [_role_by_name(column) for column in columns]
    if set(roles) == {Role.SIGNAL} and _starts_with_unnamed_time(columns, preamble):
        roles[0] = Role.TIME
    undecided = [i for i, role in enumerate(roles) if role is Role.SIGNAL]
    for i in undecided:
        roles[i] = _role_by_behaviour(columns[i], is_first=i == 0)
    if Role.SIGNAL not in roles:  # then a ramp or a square wave is what is to be fitted
        return [Role.SIGNAL if i in undecided else role for i, role in enumerate(roles)]

    signals = [i for i, role in enumerate(roles) if role is Role.SIGNAL]
    is_export = preamble.rate_hz is not None or Role.COUNTER in roles
    for i in _side_columns(columns, signals, preamble.n_channels) if is_export else ():
        roles[i] = Role.STATUS
    first = columns[0]
    if roles[0] is Role.SIGNAL and len(columns) > 1 and _always_rises(first.values):
        warn(f"column {first.name!r} rises in every row; if it is the time, call it time_s")
    return roles


def count_leading_others(columns: list[Column]) -> int:
    """Return how many clocks, counters and constants stand before the first signal."""
    for at, column in enumerate(columns):
        is_signal = (
            _role_by_name(column) is Role.SIGNAL
            and _role_by_behaviour(column, is_first=True) is Role.SIGNAL
            and (np.diff(_filled(column.values)) < 0).any()
        )
        if is_signal:
            return at
    return len(columns)


def _role_by_name(column: Column) -> Role:
    """`time` always is the time. `t`, `ms` and `offset_s` could be signals, so they must rise."""
    name = column.words()
    if column.is_clock or _TIME_NAME.fullmatch(name):
        return Role.TIME
    has_time_unit = column.time_unit_s() is not None and not _NO_TIME.search(column.name.lower())
    may_be_time = name == "t" or "time" in name or has_time_unit
    if may_be_time and (_rises(column.values) or _rises_again_and_again(column.values)):
        return Role.TIME
    if _INDEX_NAME.fullmatch(name) and _never_falls(column.values):
        return Role.INDEX
    return Role.SIGNAL


def _starts_with_unnamed_time(columns: list[Column], preamble: Preamble) -> bool:
    """A first column without a name that rises in every row is no signal."""
    first = columns[0]
    if len(columns) < 2 or first.name:
        return False
    if columns[1].name:
        is_rounded = preamble.rate_hz is not None and _never_falls(first.values)
        return is_rounded or _always_rises(first.values, fewest_rows=2)
    if not _always_rises(first.values):
        return False
    warn("the first column rises in every row, so it is taken as the time")
    return True


def _role_by_behaviour(column: Column, is_first: bool) -> Role:
    if column.is_declared or _is_named_as_signal(column):
        return Role.SIGNAL
    values = _filled(column.values)
    is_whole = bool((values == np.rint(values)).all())
    if is_whole and _REPLICATE_NAME.fullmatch(column.words()):
        return Role.STATUS
    if _is_clock(values, is_first) and (not is_whole or np.median(np.diff(values)) != 1):
        return Role.CLOCK
    if is_counter(values) or (is_first and is_whole and _is_clock(values, is_first)):
        return Role.COUNTER
    if column.is_declared is False or (is_whole and _STATUS_NAME.search(column.words())):
        return Role.STATUS
    if is_whole and len(values) >= _FEWEST_JUDGED_ROWS and values.min() < values.max():
        is_binary = bool(np.isin(values, (0, 1)).all())
        if is_binary or _share_of_changes(values) < _STATUS_CHANGES:
            return Role.STATUS
    return Role.SIGNAL


def _is_named_as_signal(column: Column) -> bool:
    """Whether a column has a lead's name or a voltage's unit. Then it is one, even if flat."""
    label, unit = column.label_and_unit()
    if column.is_declared is False or _STATUS_NAME.search(label.lower()):
        return False
    return volt_exponent(unit) is not None or recognise(label, unit) in ("ecg", "eeg")


def _is_clock(values: Array, is_first: bool) -> bool:
    """Whether values rise as times do. A first column needs less to show it."""
    fewest_rows = _FEWEST_RISING_ROWS if is_first else _FEWEST_JUDGED_ROWS
    if len(values) < fewest_rows or not _rises(values):
        return False
    is_long = len(values) >= _FEWEST_JUDGED_ROWS
    if is_long and (values[0] >= _UNIX_TIME_FROM or (is_first and _always_rises(values))):
        return True
    line = np.linspace(values[0], values[-1], len(values))
    return bool(np.abs(values - line).max() <= _STRAIGHT * (values[-1] - values[0]))


def _side_columns(columns: list[Column], signals: list[int], n_channels: int | None) -> list[int]:
    """In a device's export: the columns beyond its stated channels, or else those that idle."""
    if n_channels:
        return signals[n_channels:]
    changes = {i: _share_of_changes(_filled(columns[i].values)) for i in signals}
    least = _SIDE_CHANGES * max(changes.values())
    idle = [i for i in signals if changes[i] < least]
    return [i for i in idle if not columns[i].is_declared and not _is_named_as_signal(columns[i])]


def _filled(values: Array) -> Array:
    return values[~np.isnan(values)]


def _share_of_changes(values: Array) -> float:
    return np.count_nonzero(np.diff(values)) / max(len(values), 1)


def _never_falls(values: Array) -> bool:
    values = _filled(values)
    return len(values) > 1 and bool((np.diff(values) >= 0).all() and values[-1] > values[0])


def _always_rises(values: Array, fewest_rows: int = _FEWEST_RISING_ROWS) -> bool:
    values = _filled(values)
    return len(values) >= fewest_rows and bool((np.diff(values) > 0).all())


def _rises(values: Array) -> bool:
    """Whether values rise, but for a few small steps back, as when a clock is corrected."""
    values = _filled(values)
    if len(values) < _FEWEST_JUDGED_ROWS:
        return _never_falls(values)
    steps = np.diff(values)
    falls_little = -steps[steps < 0].sum() < values[-1] - values[0]
    return bool(np.mean(steps >= 0) >= _MOSTLY and falls_little)


def _rises_again_and_again(values: Array) -> bool:
    """Whether values run through the same rising times once for each replicate or day."""
    values = _filled(values)
    steps = np.diff(values)
    n_runs = int(np.count_nonzero(steps < 0)) + 1
    n_times = len(np.unique(values))
    n_whole_runs = max(n_runs - 1, 1.5)  # the first and the last may be halves
    are_runs_whole = len(values) >= _MOSTLY * n_whole_runs * n_times
    return bool(n_runs > 1 and n_times >= _FEWEST_TIMES and are_runs_whole)

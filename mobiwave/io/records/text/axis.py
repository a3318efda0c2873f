"""A table's time axis: which column is the best one, its unit, and where it starts."""

from contextlib import suppress
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from mobiwave.io.records.stored import Array, StartTime
from mobiwave.io.records.text.column import DAY_S, Column
from mobiwave.io.records.text.dates import EPOCH
from mobiwave.io.records.text.roles import Role

_LONGEST_STEP_S = 0.1  # slower than any ECG or EEG, so more likely milliseconds or a count
_UNIX_TIMES_S = 1e9, 2.5e9  # the years 2001 to 2049
_DATED_FROM_S = 365 * DAY_S  # a clock that reads more has a date
_ELAPSED_BELOW_S = 3600  # a clock without a date that starts earlier is more likely a stopwatch
_STEADIER = 0.01  # of a step; a clock must jitter this much less to be preferred to an earlier one


class TimeColumn(NamedTuple):
    """The column that says when each row was sampled, or how many samples came before it."""

    column: Column
    is_count: bool = False

    @property
    def values(self) -> Array:
        return self.column.values

    @property
    def stated_unit_s(self) -> float | None:
        return self.column.time_unit_s()

    def unit_s(self, step: float) -> float | None:
        """Return the seconds in the column's unit: as stated, or as a fast enough step suggests."""
        if self.stated_unit_s is not None:
            return self.stated_unit_s
        if self.is_count and step >= 1:
            return None
        unit_s = _unix_unit_s(float(self.values[0])) or 1.0
        return unit_s if step * unit_s < _LONGEST_STEP_S else None

    def is_row_number(self, step: float) -> bool:
        """Whether the column counts, so that nobody expects a rate of it."""
        return self.is_count or (not self.column.name and step == 1)

    def is_dates_alone(self) -> bool:
        """Whether the column has dates without times of day."""
        return self.column.is_clock and _are_midnights(self.values)

    def start_s(self, rate_hz: float | None) -> float:
        """Return what the column reads at the earliest row. A date counts from its midnight."""
        times = np.unique(self.values)
        first = float(times[0])
        if self.column.is_clock:
            return first % DAY_S if abs(first) > _DATED_FROM_S else first
        step = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
        if unit_s := self.unit_s(step):
            return first * unit_s
        return first / step / rate_hz if rate_hz and not self.is_count else 0.0


def choose_axis(columns: list[Column], roles: list[Role]) -> TimeColumn | None:
    """Return the steadiest clock, preferring those with a unit, or else a sample number."""

    def with_role(wanted: Role) -> list[Column]:
        return [column for column, role in zip(columns, roles, strict=True) if role is wanted]

    clocks = _with_dates_added(with_role(Role.TIME))
    if not clocks:
        clocks = [clock for clock in with_role(Role.CLOCK) if not np.isnan(clock.values).any()]
    clocks = [clock for clock in clocks if not np.isnan(clock.values).all()] or clocks
    with_unit = [clock for clock in clocks + with_role(Role.INDEX) if clock.time_unit_s()]
    if with_unit or clocks:
        return TimeColumn(_steadiest(with_unit or clocks))
    never_wrap = [each for each in with_role(Role.COUNTER) if (np.diff(each.values) > 0).all()]
    counts = with_role(Role.INDEX) + never_wrap
    return TimeColumn(counts[0], is_count=True) if counts else None


def wall_clock(columns: list[Column], roles: list[Role]) -> StartTime | None:
    """Return the date and time of the earliest row, as far as a column gives them."""
    clocks = _with_dates_added([c for c, r in zip(columns, roles, strict=True) if r is Role.TIME])
    time_of_day = None
    for clock in clocks:
        if not clock.is_clock or np.isnan(clock.values).all():
            continue
        first_s = float(np.nanmin(clock.values))
        if abs(first_s) > _DATED_FROM_S:
            with suppress(OverflowError):
                return EPOCH + timedelta(seconds=first_s)
        elif _ELAPSED_BELOW_S <= first_s < DAY_S and "elapsed" not in clock.words():
            time_of_day = (EPOCH + timedelta(seconds=first_s)).time()
    return time_of_day


def _unix_unit_s(value: float) -> float | None:
    """The unit in which a value would be a time since 1970."""
    low, high = _UNIX_TIMES_S
    return next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if low <= value * unit < high), None)


def _with_dates_added(clocks: list[Column]) -> list[Column]:
    """A column of dates is the time only if it is alone. Beside times of day, it completes them."""
    # One ambiguous date in every row has been read as 0, and says nothing.
    clocks = [c for c in clocks if not c.is_clock or c.values.any()]
    days = [c for c in clocks if c.is_clock and _are_midnights(c.values)]
    others = [c for c in clocks if not any(c is day for day in days)]
    if not days or not others:
        return others or [day for day in days if np.nanmax(day.values) > np.nanmin(day.values)]
    other = others[0]
    if other.is_clock:
        time_of_day_s = other.values % DAY_S
    elif (np.diff(other.values) < 0).any():  # such as an hour that starts again each day
        time_of_day_s = other.values * (other.time_unit_s() or np.nan)
    else:
        return others
    moments = days[0].values + time_of_day_s
    if (time_of_day_s < DAY_S).all() and (np.diff(moments) >= 0).all():
        return [Column(other.name, moments, is_clock=True)]
    return others


def _are_midnights(seconds: Array) -> bool:
    seconds = seconds[~np.isnan(seconds)]
    return len(seconds) > 0 and bool((seconds % DAY_S == 0).all() and seconds.any())


def _steadiest(clocks: list[Column]) -> Column:
    """A sensor's own clock is steadier than that of the phone beside it."""
    if len(clocks) == 1:
        return clocks[0]
    jitters = [_jitter(clock.values) for clock in clocks]
    least = min(jitters)
    return next(c for c, jitter in zip(clocks, jitters, strict=True) if jitter <= least + _STEADIER)


def _jitter(times: Array) -> float:
    """How much the steps vary, as a share of the usual one."""
    steps = np.diff(times)
    if not len(steps) or np.isnan(steps).mean() > 0.5 or not np.nanmedian(steps) > 0:
        return np.inf
    low, usual, high = np.nanquantile(steps, [0.01, 0.5, 0.99])
    return float((high - low) / usual)

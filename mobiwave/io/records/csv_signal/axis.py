"""A table's time axis: which column is the best one, its unit, and where it starts."""

from contextlib import suppress
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from mobiwave.io.records.csv_signal.column import DAY_S, Column
from mobiwave.io.records.csv_signal.dates import EPOCH
from mobiwave.io.records.csv_signal.roles import Role
from mobiwave.io.records.stored import Array, StartTime

_LONGEST_STEP_S = 0.1  # slower than any ECG or EEG, so more likely milliseconds or a count
_UNIX_TIMES_S = 1e9, 2.5e9  # the years 2001 to 2049
_DATED_FROM_S = 365 * DAY_S  # a clock that reads more has a date
_ELAPSED_BELOW_S = 3600  # a clock without a date that starts earlier is more likely a stopwatch
_STEADIER = 0.01  # of a step; a clock must jitter this much less to be preferred to an earlier one


class TimeAxis(NamedTuple):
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

    def start_s(self) -> float:
        """Return what the axis reads at the earliest row. A date counts from its midnight."""
        first = float(self.values.min())
        if self.column.is_clock:
            return first % DAY_S if abs(first) > _DATED_FROM_S else first
        step = float(np.median(np.abs(np.diff(self.values)))) if len(self.values) > 1 else 0.0
        return first * (self.unit_s(step) or 0.0)


def choose_axis(columns: list[Column], roles: list[Role]) -> TimeAxis | None:
    """Return the steadiest clock, preferring those with a unit, or else a sample number."""
    by_role = {role: [c for c, r in zip(columns, roles, strict=True) if r is role] for role in Role}
    complete = [c for c in by_role[Role.CLOCK] if not np.isnan(c.values).any()]
    clocks = _with_dates_added(by_role[Role.TIME]) or complete
    clocks = [clock for clock in clocks if not np.isnan(clock.values).all()] or clocks
    timed = [clock for clock in clocks + by_role[Role.INDEX] if clock.time_unit_s()]
    if timed or clocks:
        return TimeAxis(_steadiest(timed or clocks))
    rising = [c for c in by_role[Role.COUNTER] if (np.diff(c.values) > 0).all()]
    counts = by_role[Role.INDEX] + rising
    return TimeAxis(counts[0], is_count=True) if counts else None


def wall_clock(columns: list[Column], roles: list[Role]) -> StartTime | None:
    """Return the date and time of the earliest row, as far as a column gives them."""
    pairs = zip(columns, roles, strict=True)
    clocks = _with_dates_added([c for c, role in pairs if role in (Role.TIME, Role.CLOCK)])
    starts = [(c, float(np.nanmin(c.values))) for c in clocks if not np.isnan(c.values).all()]
    with suppress(OverflowError):
        for column, first in starts:
            if column.is_clock and abs(first) > _DATED_FROM_S:
                return EPOCH + timedelta(seconds=first)
        for column, first in starts:
            is_time_of_day = _ELAPSED_BELOW_S <= first < DAY_S and "elapsed" not in column.words()
            if column.is_clock and is_time_of_day:
                return (EPOCH + timedelta(seconds=first)).time()
    return None


def _unix_unit_s(value: float) -> float | None:
    """The unit in which a value would be a time since 1970."""
    low, high = _UNIX_TIMES_S
    return next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if low <= value * unit < high), None)


def _with_dates_added(clocks: list[Column]) -> list[Column]:
    """A column of dates is the time only if it is alone. Beside times of day, it completes them."""
    days = [c for c in clocks if c.is_clock and _are_midnights(c.values)]
    others = [c for c in clocks if not any(c is day for day in days)]
    if not days or not others:
        return others or [day for day in days if np.nanmax(day.values) > np.nanmin(day.values)]
    other = others[0]
    time_of_day_s = other.values * (other.time_unit_s() or np.nan)
    if other.is_clock:
        time_of_day_s = time_of_day_s % DAY_S
    moments = days[0].values + time_of_day_s
    if (time_of_day_s < DAY_S).all() and (np.diff(moments) >= 0).all():
        is_of_day = other.is_clock or (np.diff(other.values) < 0).any()
        return [Column(other.name, moments, is_clock=True)] if is_of_day else others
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

"""Choose a table's time column, and give each row its time from that, a counter and the rate."""

from contextlib import suppress
from datetime import timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import InputError, warn
from mobiwave.io.records.stored import FROM_FIRST_SAMPLE, Array, StartTime
from mobiwave.io.records.text.cells import EPOCH
from mobiwave.io.records.text.clock import (
    Arrivals,
    Clock,
    exact_clock,
    find_arrivals,
    simplest_number,
    typical_step,
)
from mobiwave.io.records.text.columns import DAY_S, Column, Role, SampleCount

LONGEST_STEP_S = 0.1  # slower than any ECG or EEG, so more likely milliseconds or a count
_UNIX_TIMES_S = 1e9, 2.5e9  # the years 2001 to 2049
_DATED_FROM_S = 365 * DAY_S  # a clock that reads more has a date
_ELAPSED_BELOW_S = 3600  # a clock without a date that starts earlier is more likely a stopwatch
_STEADIER = 0.01  # of a step; a clock must jitter this much less to be preferred to an earlier one

# Only a device's stream has arrival times: it has this many rows, and about this rate or more.
_MIN_STREAMED_ROWS = 100
_MIN_STREAMED_HZ = 40
_COARSE = 1e-3  # of their span; times that are rounded to more give no exact rate
_LONGEST_ROUNDING_S = 60  # times that repeat and lie further apart are those of replicates
_SAME_RATE = 1e-3  # a stated rate this close to that of even times is the same, without rounding
_OTHER_RATE = 0.05  # one this far from that of the times is reported
_ROUNDED_RATE = 1e-3  # a measured rate is rounded by up to this share,
_ROUNDED_RATE_S = 0.1  # as long as that moves no sample by more than this


class TimeColumn(NamedTuple):
    """The column that says when each row was sampled, or how many samples came before it."""

    column: Column
    is_count: bool = False

    @property
    def values(self) -> Array:
        """The times, in the column's own unit."""
        return self.column.values

    @property
    def stated_unit_s(self) -> float | None:
        """The seconds in the unit that the table gives the column."""
        return self.column.time_unit_s()

    def unit_s(self, step: float) -> float | None:
        """Return the seconds in the column's unit: as stated, or as a fast enough step suggests."""
        if self.stated_unit_s is not None:
            return self.stated_unit_s
        if self.is_count and step >= 1:
            return None
        unit_s = _unix_unit_s(float(self.values[0])) or 1.0
        return unit_s if step * unit_s < LONGEST_STEP_S else None

    def is_row_number(self, step: float) -> bool:
        """Return whether the column counts, so that nobody expects a rate of it."""
        return self.is_count or (not self.column.name and step == 1)

    def is_dates_alone(self) -> bool:
        """Return whether the column has dates without times of day."""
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
    """Return the unit in which a value would be a time since 1970."""
    low, high = _UNIX_TIMES_S
    return next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if low <= value * unit < high), None)


def _with_dates_added(clocks: list[Column]) -> list[Column]:
    """Add a column of dates to one of times of day. Dates alone are the time themselves."""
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
    times_s = days[0].values + time_of_day_s
    if (time_of_day_s < DAY_S).all() and (np.diff(times_s) >= 0).all():
        return [Column(other.name, times_s, is_clock=True)]
    return others


def _are_midnights(seconds: Array) -> bool:
    seconds = seconds[~np.isnan(seconds)]
    return len(seconds) > 0 and bool((seconds % DAY_S == 0).all() and seconds.any())


def _steadiest(clocks: list[Column]) -> Column:
    """Return the clock with the least jitter: a sensor's own, and not the phone's."""
    if len(clocks) == 1:
        return clocks[0]
    jitters = [_jitter(clock.values) for clock in clocks]
    least = min(jitters)
    return next(c for c, jitter in zip(clocks, jitters, strict=True) if jitter <= least + _STEADIER)


def _jitter(times: Array) -> float:
    """Return how much the steps vary, as a share of the median one."""
    steps = np.diff(times)
    if not len(steps) or np.isnan(steps).mean() > 0.5 or not np.nanmedian(steps) > 0:
        return np.inf
    low, median, high = np.nanquantile(steps, [0.01, 0.5, 0.99])
    return float((high - low) / median)


class RowTimes(NamedTuple):
    """When the rows were sampled."""

    rate_hz: float | None
    positions: NDArray[np.int64] | None = None
    """Each row's sample number, if there are gaps."""
    times_s: Array | None = None
    """Each row's time from the earliest, if they are uneven. Replicates share one."""


class KnownRate(NamedTuple):
    """The rates that do not come from the table's columns."""

    stated_hz: float | None
    given_hz: float | None
    """From `--fs`, which overrides the file."""

    @property
    def hz(self) -> float | None:
        """The given rate, or else the stated one."""
        return self.given_hz or self.stated_hz


def find_timing(
    axis: TimeColumn | None, count: SampleCount | None, signals: Array, known: KnownRate
) -> RowTimes:
    """Return the timing of (channels, rows) signals."""
    by_count = RowTimes(known.stated_hz, count.positions if count else None)
    if axis is None or len(axis.values) < 2:
        return by_count
    is_stream = _is_stream(axis, known)
    clock = _exact_clock(axis, is_stream)
    has_counted_gaps = count is not None and count.positions[-1] >= len(count.positions)
    if clock and (clock.positions is not None or not has_counted_gaps):
        return _of_exact_clock(axis, clock, known)

    arrivals = find_arrivals(axis.values, count) if is_stream else None
    if arrivals and (known.hz or arrivals.are_evenly_sampled(signals)):
        return _of_arrivals(axis, arrivals, known)
    error = _order_error(axis)
    if known.hz and (error or is_stream):
        warn(f"{error or 'the times are irregular'}, so the rows are taken at {known.hz:g} Hz")
        return by_count._replace(rate_hz=known.hz)
    if error:
        raise InputError(f"{error}; --fs takes the rows as evenly sampled")
    return _of_uneven_times(axis, known)


def _is_stream(axis: TimeColumn, known: KnownRate) -> bool:
    if len(axis.values) < _MIN_STREAMED_ROWS:
        return False
    if known.hz:
        return known.hz >= _MIN_STREAMED_HZ
    step = typical_step(axis.values)
    unit_s = axis.unit_s(step)
    return unit_s is not None and step * unit_s <= 1 / _MIN_STREAMED_HZ


def _exact_clock(axis: TimeColumn, is_stream: bool) -> Clock | None:
    """Find the exact clock, unless times repeat because of packets or replicates."""
    steps = np.diff(axis.values)
    if (steps == 0).any() and (steps > 0).any():
        min_step = steps[steps > 0].min()
        if is_stream and min_step > _COARSE * steps.sum():
            return None
        if min_step * (axis.stated_unit_s or 0) > _LONGEST_ROUNDING_S:
            return None
    return exact_clock(axis.values)


def _of_exact_clock(axis: TimeColumn, clock: Clock, known: KnownRate) -> RowTimes:
    step = 1 / clock.rate
    unit_s = axis.unit_s(step)
    if unit_s is None:
        if known.hz is None and not axis.is_row_number(step):
            warn(f"the rate is unknown: {_no_unit(step)}")
        return RowTimes(known.hz, clock.positions)
    rate_hz = float(f"{clock.rate / unit_s:.15g}")
    if known.stated_hz and not known.given_hz:
        if abs(rate_hz / known.stated_hz - 1) <= _SAME_RATE:
            rate_hz = known.stated_hz
        elif abs(rate_hz / known.stated_hz - 1) > _OTHER_RATE:
            warn(f"the file states {known.stated_hz:g} Hz, but its times give {rate_hz:g} Hz")
    _warn_of_offset(axis)
    return RowTimes(rate_hz, clock.positions)


def _of_arrivals(axis: TimeColumn, arrivals: Arrivals, known: KnownRate) -> RowTimes:
    unit_s = axis.unit_s(arrivals.step)
    if unit_s is None:
        return RowTimes(known.hz, arrivals.positions(arrivals.step))
    exact_hz = 1 / (arrivals.step * unit_s)
    span_s = float(np.ptp(axis.values)) * unit_s
    uncertainty = max(arrivals.uncertainty(), min(_ROUNDED_RATE, _ROUNDED_RATE_S / span_s))
    measured_hz = simplest_number(exact_hz, uncertainty * exact_hz)
    if known.hz is None:
        warn(f"the times seem to be those of arrival, so the rows are taken at {measured_hz:g} Hz")
    elif abs(measured_hz / known.hz - 1) > _OTHER_RATE and not known.given_hz:
        warn(f"the stated {known.hz:g} Hz is used, though the rows arrive at {measured_hz:g} Hz")
    return RowTimes(known.hz or measured_hz, arrivals.positions(1 / (measured_hz * unit_s)))


def _order_error(axis: TimeColumn) -> str | None:
    """Return why the times cannot be those of the samples. Only replicates may go back in time."""
    times = axis.values
    steps = np.diff(times)
    n_times = len(np.unique(times))
    are_replicates = 1 < n_times <= 0.75 * len(times)
    is_faulty = steps < 0 if n_times > 1 else steps == 0
    if are_replicates or not is_faulty.any():
        return None
    at = int(is_faulty.argmax())
    return (
        f"the time column must increase, but goes from {times[at]:.12g} "
        f"to {times[at + 1]:.12g} in data row {at + 2}"
    )


def _of_uneven_times(axis: TimeColumn, known: KnownRate) -> RowTimes:
    """Keep each row's time. The rate is the mean, as if a step followed the last time."""
    times = axis.values - axis.values.min()
    n_times = len(np.unique(times))
    step = float(times.max()) / (n_times - 1)
    rate = len(times) / (n_times * step)
    unit_s = axis.unit_s(step)
    if unit_s is None and known.hz is None:
        raise InputError(_no_unit(step))
    if unit_s is None:
        unit_s = rate / (known.hz or 1)
    if (np.diff(times) < 0).any():
        warn("the times start again, so rows with the same time are taken as replicates")
    elif n_times < len(times) and axis.is_dates_alone():
        warn("rows with the same date are taken as replicates; if they are not, add their times")
    _warn_of_offset(axis)
    return RowTimes(float(f"{rate / unit_s:.15g}"), times_s=times * unit_s)


def _no_unit(step: float) -> str:
    return (
        f"the time column has steps of {step:.6g} and no unit; "
        "call it time_s, time_ms or time_h, or give --fs"
    )


def _warn_of_offset(axis: TimeColumn) -> None:
    first = axis.values.min()
    if first and not axis.column.is_clock:
        warn(
            f"{FROM_FIRST_SAMPLE} row, where the time column has {first:.12g}; "
            "in fit-fmm and fit-afd, --origin 0 counts as the column does"
        )

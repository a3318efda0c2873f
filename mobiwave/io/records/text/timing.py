"""Give each row of a table its time: from its time column, its counter, and any known rate."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import InputError, warn
from mobiwave.io.records.stored import Array
from mobiwave.io.records.text.arrivals import Arrivals, find_arrivals, usual_step
from mobiwave.io.records.text.axis import TimeColumn
from mobiwave.io.records.text.clock import Clock, exact_clock, simplest_number
from mobiwave.io.records.text.counters import SampleCount

# Only a device's stream has arrival times: it has this many rows, and about this rate or more.
_FEWEST_STREAMED_ROWS = 100
_LEAST_STREAMED_HZ = 40
_COARSE = 1e-3  # of their span; times that are rounded to more give no exact rate
_LONGEST_ROUNDING_S = 60  # times that repeat and lie further apart are those of replicates
_SAME_RATE = 1e-3  # a stated rate this close to that of even times is the same, without rounding
_OTHER_RATE = 0.05  # one this far from that of the times is reported
_ROUNDED_RATE = 1e-3  # a measured rate is rounded by up to this share,
_ROUNDED_RATE_S = 0.1  # as long as that moves no sample by more than this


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
    """From `--fs`, which settles the rate whatever the file says."""

    @property
    def hz(self) -> float | None:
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
    if arrivals and (known.hz or arrivals.are_convincing(signals)):
        return _of_arrivals(axis, arrivals, known)
    fault = _fault(axis)
    if known.hz and (fault or is_stream):
        warn(f"{fault or 'the times are irregular'}, so the rows are taken at {known.hz:g} Hz")
        return by_count._replace(rate_hz=known.hz)
    if fault:
        raise InputError(f"{fault}; --fs takes the rows as evenly sampled")
    return _of_uneven_times(axis, known)


def _is_stream(axis: TimeColumn, known: KnownRate) -> bool:
    if len(axis.values) < _FEWEST_STREAMED_ROWS:
        return False
    if known.hz:
        return known.hz >= _LEAST_STREAMED_HZ
    step = usual_step(axis.values)
    unit_s = axis.unit_s(step)
    return unit_s is not None and step * unit_s <= 1 / _LEAST_STREAMED_HZ


def _exact_clock(axis: TimeColumn, is_stream: bool) -> Clock | None:
    """Times may repeat because they are rounded, but also in packets and in replicates."""
    steps = np.diff(axis.values)
    if (steps == 0).any() and (steps > 0).any():
        least_step = steps[steps > 0].min()
        if is_stream and least_step > _COARSE * steps.sum():
            return None
        if least_step * (axis.stated_unit_s or 0) > _LONGEST_ROUNDING_S:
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
    _note_start(axis)
    return RowTimes(rate_hz, clock.positions)


def _of_arrivals(axis: TimeColumn, arrivals: Arrivals, known: KnownRate) -> RowTimes:
    unit_s = axis.unit_s(arrivals.step)
    if unit_s is None:
        return RowTimes(known.hz, arrivals.positions(arrivals.step))
    exact_hz = 1 / (arrivals.step * unit_s)
    span_s = float(np.ptp(axis.values)) * unit_s
    doubt = max(arrivals.doubt(), min(_ROUNDED_RATE, _ROUNDED_RATE_S / span_s))
    measured_hz = simplest_number(exact_hz, doubt * exact_hz)
    if known.hz is None:
        warn(f"the times seem to be those of arrival, so the rows are taken at {measured_hz:g} Hz")
    elif abs(measured_hz / known.hz - 1) > _OTHER_RATE and not known.given_hz:
        warn(f"the stated {known.hz:g} Hz is used, though the rows arrive at {measured_hz:g} Hz")
    return RowTimes(known.hz or measured_hz, arrivals.positions(1 / (measured_hz * unit_s)))


def _fault(axis: TimeColumn) -> str | None:
    """Why the times cannot be those of the samples. Only replicates may go back in time."""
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
    """Each row keeps its time. The rate is the mean, as if the last time had a step of its own."""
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
    _note_start(axis)
    return RowTimes(float(f"{rate / unit_s:.15g}"), times_s=times * unit_s)


def _no_unit(step: float) -> str:
    return (
        f"the time column has steps of {step:.6g} and no unit; "
        "call it time_s, time_ms or time_h, or give --fs"
    )


FROM_FIRST_ROW = "times count from the first row"
"""How the warning begins that `--origin` makes untrue."""


def _note_start(axis: TimeColumn) -> None:
    first = axis.values.min()
    if first and not axis.column.is_clock:
        warn(
            f"{FROM_FIRST_ROW}, where the time column has {first:.12g}; "
            "in fit-fmm and fit-afd, --origin 0 counts as the column does"
        )

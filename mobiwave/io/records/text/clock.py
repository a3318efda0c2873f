"""The clock behind a column of sample times: even but for rounding, or with rows skipped too."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.io.limits import MAX_SAMPLES
from mobiwave.io.records.stored import Array, check_count

_JITTER = 0.01  # of a step; times this close to an even grid are on it
_RARE = 0.01  # of all steps; a recorder pauses less often, and rounding recurs more often
_FEW_ROWS = 32  # too few to tell coarse rounding from times such as 0, 2, 4, 6, 7
_SHORTEST_SPAN = 1e-12  # times that span less stand still
_PAUSE = 1.5  # a step this many times the usual one has skipped a row
_LATEST_ROWS = 200  # where digits are limited, these times have the fewest decimals
_MOST_DECIMALS = 9


class Clock(NamedTuple):
    """The even grid on which the rows of a table were sampled, in the unit of its time column."""

    rate: float
    positions: NDArray[np.int64] | None = None
    """Each row's sample number, if rows were skipped."""


def exact_clock(column: Array) -> Clock | None:
    """Return the simplest clock that explains two or more times to within their rounding."""
    times = column - column[0]
    steps = np.diff(times)
    if (steps < 0).any() or times[-1] < _SHORTEST_SPAN:
        return None
    rounding = _rounding(column)
    if len(times) < _FEW_ROWS and rounding > steps.mean() / 10:
        rounding = 0.0
    if _is_even(times, rounding):
        return Clock(_simplest_rate(column))
    return _with_skips(column, rounding) if steps.all() else None


def simplest_number(value: float, doubt: float) -> float:
    """Return the number with the fewest decimals within `doubt` of a value: 360, not 359.997."""
    for decimals in range(_MOST_DECIMALS + 1):
        rounded = round(value, decimals)
        if rounded and abs(rounded - value) <= doubt:
            return rounded
    return value


def _rounding(column: Array) -> float:
    """The last decimal place in use."""
    latest = column[-_LATEST_ROWS:]
    for decimals in range(_MOST_DECIMALS + 1):
        if np.array_equal(np.round(latest, decimals), latest):
            return 10.0**-decimals
    return 0.0


def _slack(times: Array, step: float) -> float:
    """What jitter and single precision may add to rounding."""
    single_precision = float(np.finfo(np.float32).eps) * float(times[-1])
    return min(max(_JITTER * step, single_precision), step / 4)


def _is_even(times: Array, rounding: float) -> bool:
    steps = np.diff(times)
    step = float(steps.mean())
    slack = _slack(times, step)
    # At 1000 Hz, a skipped row is as small as rounding to a millisecond, but rounding recurs.
    long_steps = int((steps > _PAUSE * np.median(steps)).sum())
    if steps.all() and 0 < long_steps < max(_RARE * len(steps), 3):
        return False
    error = np.abs(times - step * np.arange(len(times))).max()
    return bool(error <= rounding + slack and np.ptp(steps) <= rounding + 2 * slack)


def _with_skips(column: Array, rounding: float) -> Clock | None:
    """The clock of even runs of rows with pauses between them, if that is what the times are."""
    times = column - column[0]
    steps = np.diff(times)
    pauses = steps > _PAUSE * np.median(steps)
    step = float(steps[~pauses].mean())
    slack = _slack(times, step)
    if not pauses.any() or np.ptp(steps[~pauses]) > rounding + 2 * slack:
        return None
    check_count(int(min(times[-1] / step, 1e18)), MAX_SAMPLES, "samples per channel, gaps included")
    rows = np.arange(len(times))
    run_start = np.maximum.accumulate(rows * np.r_[False, pauses])
    within = rows - run_start
    # A rate from the longest run is not disturbed by pauses that are no whole number of steps.
    end = int(within.argmax())
    rate = _simplest_rate(column[run_start[end] : end + 1])
    positions = np.rint(times[run_start] * rate).astype(np.int64) + within
    allowed = slack + (rounding if rounding < step / 2 else 0.0)
    if pauses.mean() <= _RARE:
        allowed += step / 2
    if np.abs(times - positions / rate).max() > allowed or (np.diff(positions) < 1).any():
        return None
    return Clock(rate, positions)


def _simplest_rate(even: Array) -> float:
    """The rate with the fewest decimals that these even times allow."""
    times = even - even[0]
    rate = (len(times) - 1) / float(times[-1])
    error = np.abs(times - np.arange(len(times)) / rate).max() + np.spacing(np.abs(even).max())
    return simplest_number(rate, doubt=rate * 2 * float(error / times[-1]))

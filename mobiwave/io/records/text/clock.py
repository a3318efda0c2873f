"""Recover the even sampling grid from a column of time stamps.

`exact_clock` is for the times at which samples were taken, which are even but for rounding and
skipped rows.

`Arrivals` is for the times at which they reached a phone or a PC, often a packet at once. The
delay varies, but its lower envelope is flat, because samples catch up after a stall. A dropout
is a lasting step in that envelope.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.io.limits import MAX_SAMPLES
from mobiwave.io.records.stored import Array, check_count
from mobiwave.io.records.text.columns import SampleCount

_JITTER = 0.01  # of a step; times this close to an even grid are on it
_MAX_PAUSE_SHARE = 0.01  # of all steps; pauses are rarer, and long steps from rounding commoner
_FEW_ROWS = 32  # too few to tell coarse rounding from times such as 0, 2, 4, 6, 7
_SHORTEST_SPAN = 1e-12  # times that span less stand still
_PAUSE = 1.5  # a step this many times the median has skipped a row
_LATEST_ROWS = 200  # where digits are limited, these times have the fewest decimals
_MAX_DECIMALS = 9

RowIndices = NDArray[np.int64]

_PACKET_ROWS = 256  # more than a packet usually holds
_SPACED_PACKET_ROWS = 96
_JITTER_PER_SECOND_DIFFERENCE = 4  # their lower quartile, which no loss reaches, times 4 is 3 SD
_MIN_PACKETS = 3
_NEARBY_ROWS = 8  # or two packets: among so many rows, one has hardly waited
_CATCH_UP_ROWS = 512  # samples catch up within this many rows, or within a few packets
_CATCH_UP_PACKETS = 4
_MIN_LOSS = 0.6  # of a step
_MIN_UNCOUNTED_LOSS = 25  # steps; a counter shows anything shorter better than arrival times do
_LONG_LOSS = 256  # steps; after such a pause, a run is placed by its own times alone
_LONGEST_STEP_BACK = 256  # steps; a clock that goes back further was reset
_MAX_LOSS_SHARE = 0.05  # of the packets
_BURST = 0.1  # of a step; rows that are stamped closer together came in one packet
_RATE_SPREAD = 0.15  # how far a logger's idea of the rate may stray between two pauses
_DRIFT = 1e-3  # how far two crystals drift apart, with room to spare
_MIN_JITTERED_ROWS = 500  # fewer do not tell jitter from uneven sampling
_FAR_ROWS = 32
_MIN_WANDER = 0.15  # of a step, over those rows
_SIGNIFICANT = 5  # standard errors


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
    rounding = _resolution(column)
    if len(times) < _FEW_ROWS and rounding > steps.mean() / 10:
        rounding = 0.0
    if _is_even(times, rounding):
        return Clock(_simplest_rate(column))
    return _with_skips(column, rounding) if steps.all() else None


def simplest_number(value: float, uncertainty: float) -> float:
    """Round a value to as few decimals as its uncertainty allows: 360, not 359.997."""
    for decimals in range(_MAX_DECIMALS + 1):
        rounded = round(value, decimals)
        if rounded and abs(rounded - value) <= uncertainty:
            return rounded
    return value


def _resolution(column: Array) -> float:
    """Return the resolution of the times: 0.001 if they have three decimals."""
    latest = column[-_LATEST_ROWS:]
    for decimals in range(_MAX_DECIMALS + 1):
        if np.array_equal(np.round(latest, decimals), latest):
            return 10.0**-decimals
    return 0.0


def _tolerance(times: Array, step: float) -> float:
    """Return the error that jitter and single precision may add to that of rounding."""
    single_precision = float(np.finfo(np.float32).eps) * float(times[-1])
    return min(max(_JITTER * step, single_precision), step / 4)


def _is_even(times: Array, rounding: float) -> bool:
    steps = np.diff(times)
    step = float(steps.mean())
    tolerance = _tolerance(times, step)
    # At 1000 Hz, a skipped row is as small as rounding to a millisecond, but rounding recurs.
    long_steps = int((steps > _PAUSE * np.median(steps)).sum())
    if steps.all() and 0 < long_steps < max(_MAX_PAUSE_SHARE * len(steps), 3):
        return False
    error = np.abs(times - step * np.arange(len(times))).max()
    return bool(error <= rounding + tolerance and np.ptp(steps) <= rounding + 2 * tolerance)


def _with_skips(column: Array, rounding: float) -> Clock | None:
    """Return the clock of even runs of rows with pauses between them, if the times fit one."""
    times = column - column[0]
    steps = np.diff(times)
    pauses = steps > _PAUSE * np.median(steps)
    step = float(steps[~pauses].mean())
    tolerance = _tolerance(times, step)
    if not pauses.any() or np.ptp(steps[~pauses]) > rounding + 2 * tolerance:
        return None
    check_count(int(min(times[-1] / step, 1e18)), MAX_SAMPLES, "samples per channel, gaps included")
    rows = np.arange(len(times))
    run_start = np.maximum.accumulate(rows * np.r_[False, pauses])
    within = rows - run_start
    # A rate from the longest run is not disturbed by pauses that are no whole number of steps.
    end = int(within.argmax())
    rate = _simplest_rate(column[run_start[end] : end + 1])
    positions = np.rint(times[run_start] * rate).astype(np.int64) + within
    allowed = tolerance + (rounding if rounding < step / 2 else 0.0)
    if pauses.mean() <= _MAX_PAUSE_SHARE:
        allowed += step / 2
    if np.abs(times - positions / rate).max() > allowed or (np.diff(positions) < 1).any():
        return None
    return Clock(rate, positions)


def _simplest_rate(even: Array) -> float:
    """Return the rate with the fewest decimals that these even times allow."""
    times = even - even[0]
    rate = (len(times) - 1) / float(times[-1])
    error = np.abs(times - np.arange(len(times)) / rate).max() + np.spacing(np.abs(even).max())
    return simplest_number(rate, uncertainty=rate * 2 * float(error / times[-1]))


def typical_step(times: Array) -> float:
    """Return roughly the time per row, despite packets and pauses. It is 0 if times never rise."""
    lag = min(_PACKET_ROWS, max(len(times) // 8, 1))
    while lag < len(times):
        spans = times[lag:] - times[:-lag]
        if np.mean(spans > 0) > 0.9:
            return float(np.quantile(spans[spans > 0], 0.25)) / lag
        lag *= 2
    return float(np.ptp(times)) / len(times)


def find_arrivals(times: Array, count: SampleCount | None) -> "Arrivals | None":
    """Return the times as arrivals, or None if they hardly move or their clock was reset."""
    step = typical_step(times)
    steps = np.diff(times)
    # The last row of a packet has waited least. In the last packet, it may be yet to come.
    packet_ends = np.flatnonzero(steps > step / 2)
    if len(packet_ends) < _MIN_PACKETS or not steps.min() > -_LONGEST_STEP_BACK * step:
        return None
    return Arrivals(times - times[0], packet_ends, count)


class Arrivals:
    """Arrival times, cut into runs wherever samples were lost.

    `step` is the sampling interval, in the unit of the times.
    """

    def __init__(self, times: Array, packet_ends: RowIndices, count: SampleCount | None) -> None:
        self._times, self._ends, self._count = times, packet_ends, count
        self._numbers = count.positions if count else np.arange(len(times))
        self._packet_rows = len(times) // len(packet_ends)
        self._nearby_rows = max(_NEARBY_ROWS, 2 * self._packet_rows)
        self.step = self._step_between_pauses()
        for _ in range(2):  # each makes the other more exact
            self._starts = self._find_run_starts()
            self._run_steps, self._residuals = self._fit_runs()
            self.step = float(np.median(self._run_steps))

    def uncertainty(self) -> float:
        """Return the relative uncertainty of `step`."""
        longest_run = max(stop - start for start, stop in self._runs()) * self.step
        between_runs = np.median(np.abs(self._run_steps / self.step - 1))
        return max(2 * self._jitter() / longest_run, float(between_runs))

    def positions(self, step: float) -> RowIndices:
        """Return each row's sample number. A dropout lasts as long as the step in the delay."""
        delays = self._times / step - self._numbers
        runs, nearby = self._runs(), self._nearby_rows
        reach = max(nearby, _PACKET_ROWS)
        at_first = delays[: min(nearby, runs[0][1])].min()
        n_lost = np.zeros(len(delays), np.int64)
        lost_so_far = 0
        for (earlier, start), (_, stop) in pairwise(runs):
            before, after = delays[earlier:start], delays[start:stop]
            loss = after[:reach].min() - before[-reach:].min()
            by_own_times = after[:nearby].min() - at_first - lost_so_far
            if loss > _LONG_LOSS and by_own_times > loss / 2:
                loss = by_own_times
            n_lost[start] = np.clip(np.rint(self._as_whole_cycles(loss)), 1, MAX_SAMPLES)
            lost_so_far += int(n_lost[start])
        return self._numbers + np.cumsum(n_lost)

    def are_evenly_sampled(self, signals: Array) -> bool:
        """Return whether an even clock explains the times better than uneven sampling does."""
        has_few_losses = len(self._starts) <= _MAX_LOSS_SHARE * len(self._ends) + 4
        has_one_rate = np.quantile(np.abs(self._run_steps / self.step - 1), 0.9) < _RATE_SPREAD
        if not (has_few_losses and has_one_rate and self._are_straight()):
            return False
        comes_in_bursts = np.mean(np.diff(self._times) < _BURST * self.step) > 0.25
        if comes_in_bursts:
            return True
        if len(self._times) < _MIN_JITTERED_ROWS:
            return False
        return not self._is_random_walk() and not _sampled_at_stamps(signals, self._times)

    def _runs(self) -> list[tuple[int, int]]:
        return list(pairwise([*self._starts, len(self._times)]))

    def _delays(self) -> Array:
        """Return how late each row is, apart from a constant."""
        return self._times - self._numbers * self.step

    def _jitter(self) -> float:
        """Return how much the delay may change from one packet to the next, losses aside."""
        delays = self._delays()[self._ends]
        changes = np.abs(np.diff(delays))
        near = min(np.quantile(changes, 0.9), 5 * np.median(changes) + self.step)
        # A logger may space a packet's rows evenly. Then only rows far apart show the jitter.
        lag = _SPACED_PACKET_ROWS // self._packet_rows
        if not 0 < 2 * lag < len(delays):
            return float(near)
        second_differences = np.abs(delays[2 * lag :] - 2 * delays[lag:-lag] + delays[: -2 * lag])
        return float(
            max(near, _JITTER_PER_SECOND_DIFFERENCE * np.quantile(second_differences, 0.25))
        )

    def _step_between_pauses(self) -> float:
        elapsed, counted = np.diff(self._times[self._ends]), np.diff(self._numbers[self._ends])
        steps = elapsed / counted
        middle = np.median(steps)
        is_typical = np.abs(steps - middle) <= 6 * np.median(np.abs(steps - middle)) + middle / 2
        return float(elapsed[is_typical].sum() / counted[is_typical].sum())

    def _find_run_starts(self) -> list[int]:
        """Find the rows at which the lower envelope of the delays steps up."""
        delays = self._delays() / self.step
        min_loss = _MIN_UNCOUNTED_LOSS if self._count else _MIN_LOSS
        tolerance = max(min_loss, 2 * self._jitter() / self.step)
        tolerances = np.full(len(delays), tolerance)
        # Towards the end, less and less shows whether late rows would have caught up.
        tolerances[-_PACKET_ROWS:] *= 3
        tolerances[self._ends[-2] + 1 :] = max(3 * tolerance, _LONG_LOSS, 2 * self._packet_rows)
        window = max(_CATCH_UP_ROWS, _CATCH_UP_PACKETS * self._packet_rows)
        envelope = _running_minimum(delays, window)
        starts, last_loss = [0], np.inf
        for row in (np.flatnonzero(np.diff(envelope) > tolerance) + 1).tolist():
            loss = envelope[row] - delays[max(starts[-1], row - window) : row].min()
            if loss <= tolerances[row]:
                continue
            if row - starts[-1] <= self._nearby_rows and last_loss <= self._nearby_rows:
                starts.pop()  # those rows were only late, and the loss kept them from catching up
            starts.append(row)
            last_loss = loss
        return starts

    def _fit_runs(self) -> tuple[Array, Array]:
        """Fit a line to each run. Return its step for each row, and each packet's residual."""
        steps = np.full(len(self._times), self.step)
        residuals = np.zeros(len(self._ends))
        for start, stop in self._runs():
            packets = slice(*np.searchsorted(self._ends, [start, stop]))
            ends = self._ends[packets]
            if len(ends) >= _MIN_PACKETS:
                numbers = self._numbers[ends] - self._numbers[ends].mean()
                times = self._times[ends] - self._times[ends].mean()
                slope = numbers @ times / (numbers @ numbers)
                steps[start:stop] = slope if slope > 0 else self.step
                residuals[packets] = times - slope * numbers
        return steps, residuals

    def _are_straight(self) -> bool:
        """Return whether the runs keep to their lines, apart from jitter and clock drift."""
        longest_run = max(stop - start for start, stop in self._runs())
        allowed = self.step * (1 + _DRIFT * longest_run) + 2 * self._jitter()
        return bool(np.quantile(np.abs(self._residuals), 0.9) <= allowed)

    def _is_random_walk(self) -> bool:
        """Return whether the times drift like a random walk, and do not jitter about a grid."""
        lag = min(_FAR_ROWS, len(self._residuals) // 2)
        near = np.median(np.abs(np.diff(self._residuals)))
        if near < _MIN_WANDER * self.step / 2:  # the steps are even within each packet
            return False
        far = np.median(np.abs(self._residuals[lag:] - self._residuals[:-lag]))
        return bool(far > 1.5 * near + _MIN_WANDER * self.step)

    def _as_whole_cycles(self, loss: float) -> float:
        """Round a loss that the counter did not show to whole cycles of the counter."""
        if self._count is None:
            return loss
        whole = self._count.cycle * round(loss / self._count.cycle)
        return whole if whole and abs(loss - whole) < _MIN_UNCOUNTED_LOSS else loss


def _running_minimum(values: Array, window: int) -> Array:
    """Return the minimum of each value and those after it, over at least `window` values."""
    least = values.copy()
    reach = 1
    while reach < window:
        least[:-reach] = np.minimum(least[:-reach], least[reach:])
        reach *= 2
    return least


def _sampled_at_stamps(signals: Array, times: Array) -> bool:
    """Return whether the signals show that they were sampled at these very times.

    If so, a sample that is stamped late lies further along the signal's slope than the middle of
    its neighbours. A sample that only arrived late does not.
    """
    lateness = -np.diff(times, 2)
    agreement = np.zeros(len(lateness))
    for signal in signals:
        terms = np.nan_to_num(-np.diff(signal, 2) * (signal[2:] - signal[:-2]))
        agreement += terms / (np.abs(terms).mean() or 1) * np.sign(lateness)
    # The sum suits a noisy signal, and the count of signs a clean one with a few steep parts.
    for terms in (agreement, np.sign(agreement)):
        if terms.sum() > _SIGNIFICANT * np.sqrt(terms @ terms):
            return True
    return False

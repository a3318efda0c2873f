"""The even clock behind times that say when samples arrived, and not when they were taken.

A phone or a PC stamps a sample late, and often a whole packet at once. The delay varies, but the
least delay does not: after a stall the samples catch up. Only where samples were lost does the
least delay rise for good, and that is how a dropout is told from a slow rate.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from mobiwave.io.limits import MAX_SAMPLES
from mobiwave.io.records.stored import Array
from mobiwave.io.records.text.counters import SampleCount

RowIndices = NDArray[np.int64]

_PACKET_ROWS = 256  # more than a packet usually holds
_SPACED_PACKET_ROWS = 96
_JITTER_PER_BEND = 4  # so that the lower quartile, which losses do not reach, gives about 3 SD
_FEWEST_PACKETS = 3
_NEARBY_ROWS = 8  # or two packets: among so many rows, one has hardly waited
_CATCH_UP_ROWS = 512  # samples catch up within this many rows, or within a few packets
_CATCH_UP_PACKETS = 4
_LEAST_LOSS = 0.6  # of a step
_LEAST_UNCOUNTED_LOSS = 25  # steps; a counter shows anything shorter better than arrival times do
_LONG_LOSS = 256  # steps; after such a pause, a run is placed by its own times alone
_LONGEST_STEP_BACK = 256  # steps; a clock that goes back further was reset
_MOST_LOSSES = 0.05  # of the packets
_BURST = 0.1  # of a step; rows that are stamped closer together came in one packet
_RATE_SPREAD = 0.15  # how far a logger's idea of the rate may stray between two pauses
_DRIFT = 1e-3  # how far two crystals drift apart, with room to spare
_FEWEST_JITTERED_ROWS = 500  # fewer do not tell jitter from uneven sampling
_FAR_ROWS = 32
_LEAST_WANDER = 0.15  # of a step, over those rows
_SIGNIFICANT = 5  # standard errors


def usual_step(times: Array) -> float:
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
    step = usual_step(times)
    steps = np.diff(times)
    # The last row of a packet has waited least. In the last packet, it may be yet to come.
    packet_ends = np.flatnonzero(steps > step / 2)
    if len(packet_ends) < _FEWEST_PACKETS or not steps.min() > -_LONGEST_STEP_BACK * step:
        return None
    return Arrivals(times - times[0], packet_ends, count)


class Arrivals:
    """Arrival times, cut into runs at the places where samples were lost.

    Attributes:
        step: The time from one sample to the next, in the unit of the times.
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

    def doubt(self) -> float:
        """Return how far off `step` may be, as a share of it."""
        longest_run = max(stop - start for start, stop in self._runs()) * self.step
        between_runs = np.median(np.abs(self._run_steps / self.step - 1))
        return max(2 * self._jitter() / longest_run, float(between_runs))

    def positions(self, step: float) -> RowIndices:
        """Return each row's sample number. A loss is as long as the least delay rises."""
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

    def are_convincing(self, signals: Array) -> bool:
        """Whether an even clock explains the times better than truly uneven sampling does."""
        has_few_losses = len(self._starts) <= _MOST_LOSSES * len(self._ends) + 4
        has_one_rate = np.quantile(np.abs(self._run_steps / self.step - 1), 0.9) < _RATE_SPREAD
        if not (has_few_losses and has_one_rate and self._are_straight()):
            return False
        comes_in_bursts = np.mean(np.diff(self._times) < _BURST * self.step) > 0.25
        if comes_in_bursts:
            return True
        if len(self._times) < _FEWEST_JITTERED_ROWS:
            return False
        return not self._delays_add_up() and not _follow_the_times(signals, self._times)

    def _runs(self) -> list[tuple[int, int]]:
        return list(pairwise([*self._starts, len(self._times)]))

    def _delays(self) -> Array:
        """How late each row is, apart from a constant."""
        return self._times - self._numbers * self.step

    def _jitter(self) -> float:
        """How much the delay may change from one packet to the next, losses aside."""
        delays = self._delays()[self._ends]
        changes = np.abs(np.diff(delays))
        near = min(np.quantile(changes, 0.9), 5 * np.median(changes) + self.step)
        # A logger may space a packet's rows evenly. Then only rows far apart show the jitter.
        lag = _SPACED_PACKET_ROWS // self._packet_rows
        if not 0 < 2 * lag < len(delays):
            return float(near)
        bends = np.abs(delays[2 * lag :] - 2 * delays[lag:-lag] + delays[: -2 * lag])
        return float(max(near, _JITTER_PER_BEND * np.quantile(bends, 0.25)))

    def _step_between_pauses(self) -> float:
        elapsed, counted = np.diff(self._times[self._ends]), np.diff(self._numbers[self._ends])
        steps = elapsed / counted
        middle = np.median(steps)
        is_usual = np.abs(steps - middle) <= 6 * np.median(np.abs(steps - middle)) + middle / 2
        return float(elapsed[is_usual].sum() / counted[is_usual].sum())

    def _find_run_starts(self) -> list[int]:
        """The rows from which on the least delay is greater than before."""
        delays = self._delays() / self.step
        least_loss = _LEAST_UNCOUNTED_LOSS if self._count else _LEAST_LOSS
        tolerance = max(least_loss, 2 * self._jitter() / self.step)
        tolerances = np.full(len(delays), tolerance)
        # Towards the end, less and less shows whether late rows would have caught up.
        tolerances[-_PACKET_ROWS:] *= 3
        tolerances[self._ends[-2] + 1 :] = max(3 * tolerance, _LONG_LOSS, 2 * self._packet_rows)
        window = max(_CATCH_UP_ROWS, _CATCH_UP_PACKETS * self._packet_rows)
        least_ahead = _running_minimum(delays, window)
        starts, last_loss = [0], np.inf
        for row in (np.flatnonzero(np.diff(least_ahead) > tolerance) + 1).tolist():
            loss = least_ahead[row] - delays[max(starts[-1], row - window) : row].min()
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
            if len(ends) >= _FEWEST_PACKETS:
                numbers = self._numbers[ends] - self._numbers[ends].mean()
                times = self._times[ends] - self._times[ends].mean()
                slope = numbers @ times / (numbers @ numbers)
                steps[start:stop] = slope if slope > 0 else self.step
                residuals[packets] = times - slope * numbers
        return steps, residuals

    def _are_straight(self) -> bool:
        """Whether the runs keep to their lines, apart from jitter and the drift of a crystal."""
        longest_run = max(stop - start for start, stop in self._runs())
        allowed = self.step * (1 + _DRIFT * longest_run) + 2 * self._jitter()
        return bool(np.quantile(np.abs(self._residuals), 0.9) <= allowed)

    def _delays_add_up(self) -> bool:
        """Whether the times wander off, as random steps do, in place of jittering about a grid."""
        lag = min(_FAR_ROWS, len(self._residuals) // 2)
        near = np.median(np.abs(np.diff(self._residuals)))
        if near < _LEAST_WANDER * self.step / 2:  # the steps are even within each packet
            return False
        far = np.median(np.abs(self._residuals[lag:] - self._residuals[:-lag]))
        return bool(far > 1.5 * near + _LEAST_WANDER * self.step)

    def _as_whole_cycles(self, loss: float) -> float:
        """A loss that a counter did not show is a whole number of its cycles."""
        if self._count is None:
            return loss
        whole = self._count.cycle * round(loss / self._count.cycle)
        return whole if whole and abs(loss - whole) < _LEAST_UNCOUNTED_LOSS else loss


def _running_minimum(values: Array, window: int) -> Array:
    """The least of each value and those after it, over at least `window` values."""
    least = values.copy()
    reach = 1
    while reach < window:
        least[:-reach] = np.minimum(least[:-reach], least[reach:])
        reach *= 2
    return least


def _follow_the_times(signals: Array, times: Array) -> bool:
    """Whether the signals show that they were sampled at these very times.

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

"""The sample times of a record at one rate, and its slower channels resampled to those times."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mobiwave.errors import InputError
from mobiwave.io.records.stored import Array, StoredRecord, check_rate

_TIME_TOLERANCE = 1e-6  # of a sample period; a time this close to a sample is that sample's
_LOBES = 8  # of the Lanczos kernel, on each side


class Timeline(NamedTuple):
    """The sample times of a whole record at one rate."""

    n_samples: int
    fs: float | None
    start_s: float
    times: Array | None
    time_factor: float  # true time over stated time: 1 unless the user has replaced the rate

    def time_of(self, sample: int) -> float:
        """Return a sample's time in seconds, or in samples if the rate is unknown."""
        if self.times is not None:
            return float(self.times[min(sample, self.n_samples - 1)])
        return self.start_s + sample / (self.fs or 1)

    def samples_between(self, start_s: float | None, stop_s: float | None) -> range:
        """Return the samples from `start_s`, which is included, to `stop_s`, which is not."""
        if not start_s and stop_s is None:
            return range(self.n_samples)
        if self.fs is None:
            raise InputError("--start and --stop need a rate; give it with --fs")
        low = start_s or 0.0
        high = math.inf if stop_s is None else stop_s
        if not 0 <= low < high:
            raise InputError(f"--start {low:g} must be 0 or more, and less than --stop {high:g}")
        samples = range(self._first_from(low, self.fs), self._first_from(high, self.fs))
        if not samples:
            raise InputError(
                f"no sample lies between {low:g} s and {high:g} s; the record runs "
                f"from {self.start_s:g} s to {self.start_s + self.n_samples / self.fs:g} s"
            )
        return samples

    def _first_from(self, time_s: float, fs: float) -> int:
        if self.times is not None:
            return int(np.searchsorted(self.times, time_s - _TIME_TOLERANCE / fs))
        position = (time_s - self.start_s) * fs - _TIME_TOLERANCE
        return math.ceil(min(max(position, 0), self.n_samples))


def find_timeline(stored: StoredRecord, per_frame: int, fs: float | None) -> Timeline:
    """Return the timeline of the channels with `per_frame` samples. `fs` replaces their rate."""
    own_rate = stored.rate(per_frame)
    rate = own_rate if fs is None else float(fs)
    time_factor = own_rate / rate if own_rate and rate else 1.0
    times = stored.times
    if times is not None and time_factor != 1:
        times = times * time_factor
    if rate is not None:
        check_rate(rate)
    return Timeline(
        n_samples=stored.n_samples(per_frame),
        fs=rate,
        start_s=stored.start_s * time_factor,
        times=times,
        time_factor=time_factor,
    )


def read_upsampled(
    stored: StoredRecord, channels: Sequence[int], per_frame: int, start: int, stop: int
) -> Array:
    """Return samples `start` to `stop` of slower channels, at `per_frame` samples per frame.

    The interpolation is Lanczos. Where its kernel would reach a gap or an end, it is linear, and
    the last sample before one is held for its own duration. So a gap keeps its length, and a value
    does not depend on the range in which it is read.

    The ECG analysis has its own Lanczos interpolation, in `core.ecg.filters`, and neither can do
    the other's job. That one is a short compiled convolution for whole factors, on a signal
    without gaps whose band is already limited. This one takes any ratio of rates and NaN, and has
    twice the lobes because its output is reported as the record's own samples.
    """
    own_per_frame = stored.channels[channels[0]].per_frame
    # Each new sample lies `fraction` of the way from slow sample `before` to the next.
    origin, remainder = divmod(start * own_per_frame, per_frame)
    before, phase = np.divmod(remainder + np.arange(stop - start) * own_per_frame, per_frame)
    fraction = phase / per_frame
    slow = stored.read(channels, origin - _LOBES, origin + int(before[-1]) + _LOBES + 1)
    before += _LOBES
    left, right = slow[:, before], slow[:, before + 1]

    weighted_sum = np.zeros_like(left)
    total_weight = np.zeros_like(fraction)
    for tap in range(1 - _LOBES, _LOBES + 1):
        weight = np.sinc(fraction - tap) * np.sinc((fraction - tap) / _LOBES)
        weighted_sum += weight * (slow[:, before + tap] - left)
        total_weight += weight
    lanczos = weighted_sum / total_weight
    linear = fraction * (right - left)

    change = np.where(np.isnan(lanczos), linear, lanczos)
    is_held = np.isnan(change) | (phase == 0)
    return left + np.where(is_held, 0.0, change)

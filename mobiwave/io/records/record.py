"""Signals in memory."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mobiwave.errors import InputError
from mobiwave.io.records.stored import Array, check_rate

_LABELS_IN_REPR = 3


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """Signals at one rate, with their labels and units.

    Attributes:
        signals: Read-only, (channels, samples), NaN where missing.
        fs: Samples per second, or None if unknown. The mean rate, if `times` is set.
        channels: One label per channel.
        units: One unit per channel; `a.u.` if it is not calibrated.
        name: The path that the record was read from.
        start_s: The time of the first sample, from the start of the whole record.
        times: Each sample's time on that clock, only if they are unevenly spaced.
            Replicates share a time.
    """

    signals: Array
    fs: float | None
    channels: tuple[str, ...]
    units: tuple[str, ...]
    name: str = ""
    start_s: float = 0.0
    times: Array | None = None

    def __post_init__(self) -> None:
        signals = np.atleast_2d(_frozen(self.signals, "signals"))
        if signals.ndim != 2 or not len(signals) == len(self.channels) == len(self.units):
            raise InputError(
                f"signals of shape {signals.shape} are not (channels, samples) "
                f"for {len(self.channels)} labels and {len(self.units)} units"
            )
        if self.fs is not None:
            check_rate(self.fs)
        if self.times is not None:
            times = _frozen(self.times, "times")
            if times.shape != signals.shape[1:] or not _increase(times):
                raise InputError(f"times must be {signals.shape[1]} increasing values")
            object.__setattr__(self, "times", times)
        object.__setattr__(self, "signals", signals)
        object.__setattr__(self, "channels", tuple(self.channels))
        object.__setattr__(self, "units", tuple(self.units))

    def __repr__(self) -> str:
        n_channels, n_samples = self.signals.shape
        labels = ", ".join(map(str, self.channels[:_LABELS_IN_REPR]))
        if n_channels > _LABELS_IN_REPR:
            labels += ", ..."
        name = f"{self.name!r}, " if self.name else ""
        channels = "1 channel" if n_channels == 1 else f"{n_channels} channels"
        rate = "an unknown rate" if self.fs is None else f"{self.fs:g} Hz"
        return f"Record({name}{channels} [{labels}], {n_samples:,} samples at {rate})"


def _increase(times: Array) -> bool:
    if len(times) < 2:
        return True
    return bool((np.diff(times) >= 0).all() and times[-1] > times[0])


def _frozen(values: ArrayLike, what: str) -> Array:
    """A read-only float64 array. One that its owner could still change is copied."""
    try:
        floats = np.asanyarray(values).astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of real numbers") from None
    if type(floats) is not np.ndarray:
        floats = np.asarray(np.ma.filled(floats, np.nan))
    if np.isinf(floats).any():
        raise InputError(f"{what} hold an infinite value; mark a missing sample with NaN")
    if floats.flags.writeable or not floats.flags.c_contiguous:
        floats = floats.copy(order="C")
    floats.flags.writeable = False
    return floats

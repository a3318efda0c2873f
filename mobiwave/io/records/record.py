"""Signals in memory."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mobiwave.errors import InputError
from mobiwave.io.records.stored import Array, check_rate

_LABELS_IN_REPR = 3


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """Signals in memory at one sampling rate, with their labels and units.

    `mobiwave.read` returns one, and every function that takes the path of a record takes one too.
    It is immutable: `dataclasses.replace` makes a changed copy. Each parameter is also an
    attribute.

    Parameters
    ----------
    signals : array_like of shape (channels, samples)
        The values in `units`, with NaN where a sample is missing. A 1-D array is one channel, and
        the masked entries of a masked array become NaN. They are kept as a read-only float64
        array, which is a copy unless the given array is already read-only.
    fs : float or None
        The sampling rate in Hz, or None if it is unknown. With `times`, the mean rate.
    channels : sequence of str
        One label per channel, such as ``"II"`` or ``"EEG Fp1"``. The label decides whether the
        channel is ECG or EEG, and which lead it is.
    units : sequence of str
        One unit per channel, such as ``"mV"``, or ``"a.u."`` if it is not calibrated.
    name : str, default ""
        The path that the record was read from. Tables show it in their `record` column.
    start_s : float, default 0.0
        The time of the first sample, in seconds from the start of the whole recording.
    times : array_like of shape (samples,), optional
        Each sample's time in seconds on that clock, only if they are unevenly spaced. They must
        not decrease; replicates share a time.

    Raises
    ------
    InputError
        If the shape does not match the labels and units, a value is infinite or not real, the
        rate lies outside 1e-9 to 1e6 Hz, or the times decrease.

    See Also
    --------
    mobiwave.read : Read a record from a file.

    Examples
    --------
    >>> import numpy as np
    >>> from mobiwave import Record
    >>> record = Record(np.zeros((2, 5000)), fs=500, channels=["I", "II"], units=["mV", "mV"])
    >>> record
    Record(2 channels [I, II], 5,000 samples at 500 Hz)
    >>> record.signals[record.channels.index("II")].shape
    (5000,)
    """

    signals: Array
    fs: float | None
    channels: tuple[str, ...]
    units: tuple[str, ...]
    name: str = ""
    start_s: float = 0.0
    times: Array | None = None

    def __post_init__(self) -> None:
        """Check the arguments, and make them immutable."""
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
        """Return the name, the first labels, the length and the rate."""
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
    """Return a read-only float64 array. One that its owner could still change is copied."""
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

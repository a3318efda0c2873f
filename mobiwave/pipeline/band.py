"""The zero-phase band-pass of `--band`.

It is MNE's default filter. That has a finite length, so a sample depends only on those within
`reach` of it, and a record gives the same values however it is cut into chunks.
"""

from functools import lru_cache

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.errors import InputError

BRIDGED_SAMPLES = 10
"""The filter crosses a hole this short on a straight line. A longer one ends the signal."""
TRANSITION_SHARE, TRANSITION_HZ = 0.25, 2.0
"""MNE's width of an edge of the band: this share of its frequency, but no less than this."""
LENGTH_PER_TRANSITION = 3.3
"""A Hamming-windowed filter lasts this many periods of its narrowest edge's width."""
MAX_TAPS = 2**21


class BandPass:
    """Keeps `low_hz` to `high_hz`. An end that is None or 0 is open."""

    def __init__(self, low_hz: float | None, high_hz: float | None, fs: float) -> None:
        self._taps = _design(low_hz or None, high_hz or None, fs)
        self._passes_level = not low_hz
        self.length = len(self._taps)
        self.reach = self.length // 2 + BRIDGED_SAMPLES + 1

    def apply(self, x: Floats) -> Floats:
        """Filter (channels, samples). What is missing stays missing."""
        filtered = np.full_like(x, np.nan)
        for row, channel in zip(filtered, x, strict=True):
            for start, stop in unbroken_spans(channel):
                row[start:stop] = self._apply_unbroken(bridged(channel[start:stop]))
        filtered[np.isnan(x)] = np.nan
        return filtered

    def _apply_unbroken(self, x: Floats) -> Floats:
        padded = np.pad(x, self.length // 2, "reflect", reflect_type="odd")
        size = 1 << (len(padded) - 1).bit_length()
        spectrum = np.fft.rfft(padded, size) * np.fft.rfft(self._taps, size)
        filtered = np.fft.irfft(spectrum, size)[self.length - 1 : len(padded)]

        # A flat stretch must stay flat, or its rounding errors would be fitted.
        changes = np.cumsum(np.diff(padded, prepend=padded[0]) != 0)
        flat = changes[self.length - 1 :] == changes[: len(x)]
        filtered[flat] = x[flat] if self._passes_level else 0.0
        return filtered


def unbroken_spans(x: Floats) -> list[tuple[int, int]]:
    """(start, stop) of each stretch of a channel that has no hole too long to bridge."""
    valid = np.flatnonzero(~np.isnan(x))
    if not len(valid):
        return []
    breaks = np.flatnonzero(np.diff(valid) > BRIDGED_SAMPLES + 1)
    starts = np.append(valid[0], valid[breaks + 1])
    stops = np.append(valid[breaks], valid[-1]) + 1
    return list(zip(starts.tolist(), stops.tolist(), strict=True))


def bridged(x: Floats) -> Floats:
    """A channel with straight lines across its holes. It must have a valid sample."""
    valid = np.flatnonzero(~np.isnan(x))
    if len(valid) == len(x):
        return x
    return np.interp(np.arange(len(x)), valid, x[valid])


@lru_cache(maxsize=4)
def _design(low_hz: float | None, high_hz: float | None, fs: float) -> Floats:
    from mne.filter import create_filter

    nyquist_hz = fs / 2
    for edge_hz in filter(None, (low_hz, high_hz)):
        if edge_hz >= nyquist_hz:
            raise InputError(
                f"--band: {edge_hz:g} Hz must be below half the rate, which is {nyquist_hz:g} Hz"
            )
    widths_hz = {}
    if low_hz:
        widths_hz["l_trans_bandwidth"] = _transition_hz(low_hz)
    if high_hz:
        widths_hz["h_trans_bandwidth"] = min(_transition_hz(high_hz), nyquist_hz - high_hz)
    if LENGTH_PER_TRANSITION * fs / min(widths_hz.values()) > MAX_TAPS:
        raise InputError(
            f"--band needs a filter of over {MAX_TAPS:,} samples; "
            "move its ends away from 0 and from half the rate"
        )
    return np.asarray(create_filter(None, fs, low_hz, high_hz, **widths_hz, verbose="error"))


def _transition_hz(edge_hz: float) -> float:
    return min(max(TRANSITION_SHARE * edge_hz, TRANSITION_HZ), edge_hz)

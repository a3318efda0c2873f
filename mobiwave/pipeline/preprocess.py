"""Re-reference and band-pass the samples that `fit-fmm` and `fit-afd` fit, if that is asked."""

from functools import lru_cache

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.errors import InputError, warn
from mobiwave.io.records import Source
from mobiwave.settings.declared import Settings

BRIDGED_SAMPLES = 10
"""A gap this short is interpolated linearly. At a longer one, the filter starts anew."""
TRANSITION_SHARE, TRANSITION_HZ = 0.25, 2.0
"""MNE's transition bandwidth is this share of the cut-off frequency, but at least this."""
LENGTH_PER_TRANSITION = 3.3
"""A Hamming-windowed filter's duration, times its narrowest transition bandwidth."""
MAX_TAPS = 2**21


class Preprocessed:
    """Reads a source as `Source.read` does. A sample is the same in whichever range it is read."""

    def __init__(self, source: Source, settings: Settings) -> None:
        self.source = source
        self._band = _band_pass(source, settings)
        self.is_changed = bool(self._band or settings.reference)
        # The filter looks beyond --start and --stop, so that they cause no edge effect.
        self._whole = source.whole() if self.is_changed else source
        self._reference = None
        if settings.reference:
            self._reference = Reference(self._whole, settings.reference)
        if self._band and self._band.length > self._whole.n_samples:
            warn("the filter of --band is longer than the record, and distorts it; widen the band")

    def read(self, start: int, stop: int) -> Floats:
        """Return samples `start` to `stop` of the source's range, as (channels, samples)."""
        if not self.is_changed:
            return self.source.read(start, stop)
        start += self.source.first_sample
        stop += self.source.first_sample
        reach = self._band.reach if self._band else 0
        first = max(start - reach, 0)
        last = min(stop + reach, self._whole.n_samples)
        x: Floats = self._whole.read(first, last)
        if self._reference:
            x = self._reference.subtracted(x, first, last)
        if self._band:
            x = self._band.apply(x)
        return x[:, start - first : stop - first]


def _band_pass(source: Source, settings: Settings) -> "BandPass | None":
    if settings.band is None or not any(settings.band):
        return None
    if source.fs is None:
        raise InputError("--band needs the sampling rate; give it with --fs")
    if source.times is not None:
        raise InputError("--band needs evenly spaced samples, and the times are uneven")
    return BandPass(*settings.band, source.fs)


class Reference:
    """The mean of some of a record's channels, to subtract from the chosen ones.

    `average` means all its EEG channels, chosen or not, so a channel's values do not depend on
    which others are fitted. Where none of the chosen channels is EEG, it means the chosen ones.
    """

    def __init__(self, source: Source, name: str) -> None:
        is_eeg = np.array(source.kinds) == "eeg"
        is_average = name.lower() == "average"
        try:
            if is_average:
                self._channels = source.whole("eeg") if is_eeg.any() else source
            else:
                self._channels = source.whole(name)
        except InputError as error:
            raise InputError(f"--reference: {error}") from None
        if is_average and len(self._channels.channels) == 1:
            raise InputError("--reference average needs more than one channel")

        # A reference cancels in a bipolar derivation, and does not apply to an ECG beside the EEG.
        self._applies = ~np.array(source.bipolar)
        if is_eeg.any():
            self._applies &= is_eeg
        units = {*self._channels.units, *np.array(source.units)[self._applies]}
        if len(units) > 1:
            raise InputError(f"--reference: the channels' units differ: {', '.join(sorted(units))}")
        if self._channels.fs != source.fs:
            raise InputError("--reference: its rate is not that of the chosen channels")

    def subtracted(self, x: Floats, start: int, stop: int) -> Floats:
        """Re-reference `x`, which is samples `start` to `stop` of the chosen channels."""
        members = self._channels.read(start, stop)
        counts = np.sum(~np.isnan(members), axis=0)
        if np.any((counts > 0) & (counts < len(members))):
            warn("where a channel of the reference is missing, it is the mean of the others")
        reference = np.nansum(members, axis=0) / np.where(counts > 0, counts, np.nan)
        return np.where(self._applies[:, None], x - reference, x)


class BandPass:
    """MNE's default zero-phase FIR, from `low_hz` to `high_hz`. None or 0 leaves an end open.

    An output sample depends only on the input within `reach` samples of it, so a record gives the
    same values however it is cut into chunks.
    """

    def __init__(self, low_hz: float | None, high_hz: float | None, fs: float) -> None:
        self._taps = _design(low_hz or None, high_hz or None, fs)
        self._passes_dc = not low_hz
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

        # A flat span must stay flat, or its rounding errors would be fitted.
        changes = np.cumsum(np.diff(padded, prepend=padded[0]) != 0)
        flat = changes[self.length - 1 :] == changes[: len(x)]
        filtered[flat] = x[flat] if self._passes_dc else 0.0
        return filtered


def unbroken_spans(x: Floats) -> list[tuple[int, int]]:
    """Return (start, stop) of each span of a channel without a gap too long to interpolate."""
    valid = np.flatnonzero(~np.isnan(x))
    if not len(valid):
        return []
    breaks = np.flatnonzero(np.diff(valid) > BRIDGED_SAMPLES + 1)
    starts = np.append(valid[0], valid[breaks + 1])
    stops = np.append(valid[breaks], valid[-1]) + 1
    return list(zip(starts.tolist(), stops.tolist(), strict=True))


def bridged(x: Floats) -> Floats:
    """Interpolate linearly across the gaps of a channel, which must have a valid sample."""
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

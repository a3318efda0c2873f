"""The samples that `fit-fmm` and `fit-afd` see: re-referenced and band-passed, if that is asked."""

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.errors import InputError, warn
from mobiwave.io.records import Source
from mobiwave.pipeline.band import BandPass
from mobiwave.settings.declared import Settings


class Preprocessed:
    """Reads a source as `Source.read` does. A sample is the same in whichever range it is read."""

    def __init__(self, source: Source, settings: Settings) -> None:
        self.source = source
        self._band = _band_pass(source, settings)
        self.is_changed = bool(self._band or settings.reference)
        # The filter looks beyond --start and --stop, so that they leave no trace either.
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


def _band_pass(source: Source, settings: Settings) -> BandPass | None:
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

        # A reference cancels in a bipolar derivation, and is foreign to an ECG beside the EEG.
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

"""The chosen channels and time range of a record, read piece by piece."""

import math
from collections import defaultdict

import numpy as np

from mobiwave.errors import InputError, warn
from mobiwave.io.leads import ARBITRARY
from mobiwave.io.limits import MAX_VALUES_IN_MEMORY
from mobiwave.io.records.formats import open_stored
from mobiwave.io.records.record import Record
from mobiwave.io.records.resample import read_upsampled
from mobiwave.io.records.selection import Catalogue, Wanted, list_labels
from mobiwave.io.records.stored import Array, Event, StoredRecord, check_rate
from mobiwave.io.records.units import check_amplitude, find_scales

_SHORTEST_JUDGED_S = 2.0  # a shorter piece may hold no beat, so its amplitude says nothing
_ON_A_SAMPLE = 1e-6  # of a sample period; a time this close to a sample is that sample's


def open_source(
    what: object,
    *,
    channels: Wanted = None,
    prefer: tuple[str, ...] = (),
    fs: float | None = None,
    unit: str | None = None,
    start: float | None = None,
    stop: float | None = None,
) -> "Source":
    """Open a record without reading its samples.

    Args:
        what: A path, a `Record`, an `mne.io.Raw` or a `wfdb.Record`.
        channels: Labels in any case, indices from 0, or the kinds `ecg` and `eeg`.
        prefer: Without `channels`, the first of these kinds that the record has is taken.
        fs: The rate in Hz of the fastest chosen channel, in place of the file's.
        unit: The unit of the file's values, in place of the one that it states.
        start: The time of the first sample, in seconds from the start of the record.
        stop: The time before which the last sample lies.
    """
    if fs is not None:
        check_rate(fs)
    stored = open_stored(what, fs)
    catalogue = Catalogue(stored, unit)
    return Source(stored, catalogue, catalogue.select(channels, prefer), fs, unit, start, stop)


class Source:
    """Channels at one rate and in the reported units. It holds no open file.

    Attributes:
        n_samples: The length of the chosen range, gaps included.
        frame_rate: The rate at which a WFDB annotation file counts, unless it states its own.
        files: Every file whose content matters.
        stem: The path to which an annotation file's extension is appended.
        start_time: What a clock on the wall showed at time 0, with the date if it is known.

    The other attributes mean what they do in `Record`.
    """

    def __init__(
        self,
        stored: StoredRecord,
        catalogue: Catalogue,
        chosen: list[int],
        fs: float | None,
        unit: str | None,
        start: float | None,
        stop: float | None,
    ) -> None:
        self.format, self.files, self.stem = stored.format, stored.files, stored.stem
        self.start_time = stored.start_time
        self.channels = tuple(catalogue.labels[i] for i in chosen)
        self.kinds = tuple(catalogue.kinds[i] for i in chosen)
        scales = find_scales([stored.channels[i].unit for i in chosen], self.kinds, unit)
        self.units = tuple(scale.unit for scale in scales)

        self._stored, self._chosen = stored, chosen
        self._factors = np.array([[scale.factor] for scale in scales])
        self._rows_by_rate: dict[int, list[int]] = defaultdict(list)
        for row, i in enumerate(chosen):
            self._rows_by_rate[stored.channels[i].per_frame].append(row)
        self._per_frame = max(self._rows_by_rate)

        self.fs, origin, times = _clock(stored, self._per_frame, fs)
        self.frame_rate = self.fs and self.fs / self._per_frame
        length = stored.n_samples(self._per_frame)
        self._first, last = _sample_range(start, stop, length, self.fs, origin, times)
        self.n_samples = last - self._first
        self.times = None if times is None else times[self._first : last]
        self.start_s = (
            origin + self._first / (self.fs or 1) if times is None else float(times[self._first])
        )

        self._note_resampling()
        if unit is None and self.format in ("wfdb", "edf"):
            self._note_uncalibrated()

    def read(self, start: int, stop: int) -> Array:
        """Return samples `start` to `stop` of the chosen range as a (channels, samples) array."""
        if not 0 <= start <= stop <= self.n_samples:
            raise InputError(f"samples {start} to {stop} are not within 0 to {self.n_samples}")
        if (size := len(self.channels) * (stop - start)) > MAX_VALUES_IN_MEMORY:
            raise InputError(
                f"{size:,} values are too many to hold at once; the limit is "
                f"{MAX_VALUES_IN_MEMORY:,}, so choose a time range or fewer channels"
            )
        if start == stop:
            return np.empty((len(self.channels), 0))
        try:
            signals = self._read(self._first + int(start), self._first + int(stop))
        except MemoryError:
            raise InputError(f"{size:,} values do not fit in memory; choose a time range") from None
        if (self._factors != 1).any():
            signals *= self._factors
        if stop - start >= min(self.n_samples, _SHORTEST_JUDGED_S * (self.fs or math.inf)):
            check_amplitude(signals, self.kinds, self.units)
        return signals

    def load(self) -> Record:
        """Read the whole of the chosen range."""
        signals = self.read(0, self.n_samples)
        if np.isnan(signals).all():
            raise InputError("no valid sample: every one is missing")
        signals.flags.writeable = False
        name = self._stored.name
        return Record(signals, self.fs, self.channels, self.units, name, self.start_s, self.times)

    def events(self) -> list[Event]:
        """Return all the record's own annotations, in the order of time."""
        own = self._stored.rate(self._per_frame)
        slowing = own / self.fs if own and self.fs else 1.0
        events = sorted(self._stored.read_events())
        return [Event(event.onset_s * slowing, event.label) for event in events]

    def _read(self, start: int, stop: int) -> Array:
        if len(self._rows_by_rate) == 1:
            return np.ascontiguousarray(self._stored.read(self._chosen, start, stop))
        out = np.empty((len(self._chosen), stop - start))
        for per_frame, rows in self._rows_by_rate.items():
            channels = [self._chosen[row] for row in rows]
            if per_frame == self._per_frame:
                out[rows] = self._stored.read(channels, start, stop)
            else:
                out[rows] = read_upsampled(self._stored, channels, self._per_frame, start, stop)
        return out

    def _note_resampling(self) -> None:
        for per_frame, rows in self._rows_by_rate.items():
            if per_frame != self._per_frame and self.fs:
                labels = list_labels([self.channels[row] for row in rows])
                own = self.fs * per_frame / self._per_frame
                warn(f"{labels}: resampled from {own:g} Hz to {self.fs:g} Hz")

    def _note_uncalibrated(self) -> None:
        pairs = zip(self.channels, self.units, strict=True)
        if labels := [label for label, unit in pairs if unit == ARBITRARY]:
            warn(
                f"{list_labels(labels)}: not calibrated, so amplitudes are in a.u.; "
                "if you know the unit, give it with --unit"
            )


def _clock(
    stored: StoredRecord, per_frame: int, fs: float | None
) -> tuple[float | None, float, Array | None]:
    """The rate, the first time and any uneven times. Another rate stretches the whole clock."""
    own = stored.rate(per_frame)
    rate = own if fs is None else float(fs)
    if rate is not None:
        check_rate(rate)
    elif stored.format in ("wfdb", "edf"):
        raise InputError("the header gives no usable rate; give it with --fs")
    slowing = own / rate if own and rate else 1.0
    times = None if stored.times is None else stored.times * slowing
    return rate, stored.start_s * slowing, times


def _sample_range(
    start: float | None,
    stop: float | None,
    length: int,
    fs: float | None,
    origin: float,
    times: Array | None,
) -> tuple[int, int]:
    """The first sample at or after `start`, and the first at or after `stop`."""
    if not start and stop is None:
        return 0, length
    if fs is None:
        raise InputError("--start and --stop need a rate; give it with --fs")
    low, high = start or 0.0, math.inf if stop is None else stop
    if not 0 <= low < high:
        raise InputError(f"--start {low:g} must be 0 or more, and less than --stop {high:g}")

    def index(time: float) -> int:
        if times is not None:
            return int(np.searchsorted(times, time - _ON_A_SAMPLE / fs))
        return math.ceil(min(max((time - origin) * fs - _ON_A_SAMPLE, 0), length))

    if index(low) == index(high):
        end = origin + length / fs
        raise InputError(
            f"no sample lies between {low:g} s and {high:g} s; "
            f"the record runs from {origin:g} s to {end:g} s"
        )
    return index(low), index(high)

"""The chosen channels and time range of a record, read chunk by chunk."""

import hashlib
import math
from collections import defaultdict
from dataclasses import replace
from functools import cached_property

import numpy as np

from mobiwave.errors import InputError, warn
from mobiwave.io.hints import NO_HINTS, Hints
from mobiwave.io.leads import ARBITRARY, list_labels
from mobiwave.io.limits import MAX_VALUES_IN_MEMORY
from mobiwave.io.records.formats import open_stored
from mobiwave.io.records.record import Record
from mobiwave.io.records.selection import ChannelSelector, ChannelSpec, SelectedChannel, with_leads
from mobiwave.io.records.stored import Array, Event, StoredRecord, check_rate, compact_label
from mobiwave.io.records.timeline import find_timeline, read_upsampled
from mobiwave.io.records.units import check_amplitude, find_scales
from mobiwave.io.stamps import ABSENT, Stamp

_MIN_AMPLITUDE_CHECK_S = 2.0  # a shorter chunk may hold no beat, so its amplitude says nothing


def open_source(
    what: object,
    *,
    channels: ChannelSpec = None,
    prefer: tuple[str, ...] = (),
    fs: float | None = None,
    unit: str | None = None,
    start: float | None = None,
    stop: float | None = None,
    events: str | None = None,
    hints: Hints = NO_HINTS,
) -> "Source":
    """Open a record without reading its samples.

    Parameters
    ----------
    what
        A path, a `Record`, a data frame or series, an `mne.io.Raw` or a `wfdb.Record`.
    channels
        Labels in any case, indices from 0, the kinds `ecg` and `eeg`, or `Fp1-F7`.
    prefer
        Without `channels`, the first of these kinds that the record has is taken.
    fs
        The rate in Hz of the fastest chosen channel, in place of the file's.
    unit
        The unit of the file's values, in place of the one that it states.
    start, stop
        The range in seconds from the start of the record. `start` is included and `stop` is not.
    events
        Labels with commas between them. Bad spans of these labels are wanted, so they are read.
    hints
        How to read a file that does not describe itself. Its `leads` name the channels that have
        no labels, and otherwise stand for `channels` if that is not given.
    """
    if fs is not None:
        check_rate(fs)
    unnamed = open_stored(what, hints._replace(fs=fs))
    stored = with_leads(unnamed, hints.leads)
    # An array in memory has taken its labels from `leads` before it comes here.
    are_given = isinstance(what, Record) and what.channels == hints.leads
    if channels is None and stored is unnamed and not are_given:
        channels = hints.leads
    if events:
        wanted = set(map(compact_label, [events, *events.split(",")]))
        spans = [span for span in stored.bad_spans if compact_label(span.label) not in wanted]
        stored = replace(stored, bad_spans=spans)
    selector = ChannelSelector(stored, unit)
    chosen = selector.select(channels, prefer)
    source = Source(stored, selector, chosen, fs=fs, unit=unit, start_s=start, stop_s=stop)
    source.warn_of_conversions()
    is_bare = stored.format == "array" and not stored.channels[0].label
    if is_bare and prefer == ("ecg",) and len(chosen) > 1:
        warn(
            f"the {len(chosen)} leads have no names, so the axes and the summary's columns per "
            "lead stay empty; name them in order with --leads, where 12 means the standard twelve"
        )
    return source


class Source:
    """Channels at one rate and in the reported units.

    Attributes that are not listed here mean what they do in `Record` and `StoredRecord`.

    Attributes
    ----------
    stored
        The record that the channels come from.
    timeline
        The sample times of the whole record, at the source's rate.
    per_frame
        How many of those samples a frame of the record holds.
    first_sample
        The index on the timeline at which the chosen range starts.
    n_samples
        The length of the chosen range, gaps included.
    indices
        Each channel's index in the record.
    bipolar
        Whether each channel is the difference of two of the record's.
    """

    def __init__(
        self,
        stored: StoredRecord,
        selector: ChannelSelector,
        chosen: list[SelectedChannel],
        *,
        fs: float | None,
        unit: str | None,
        start_s: float | None = None,
        stop_s: float | None = None,
    ) -> None:
        self.stored = stored
        self.format = stored.format
        self.stem = stored.stem
        self.start_time = stored.start_time
        self.channels = tuple(choice.label for choice in chosen)
        self.kinds = tuple(selector.kind_of(choice) for choice in chosen)
        self.indices = tuple(choice.channel for choice in chosen)
        self.bipolar = tuple(choice.minus is not None for choice in chosen)
        self._selector, self._chosen = selector, chosen
        self._given_fs, self._unit = fs, unit

        # A row is read for each channel, and then one for what each derivation subtracts.
        self._inputs = [*self.indices, *(each.minus for each in chosen if each.minus is not None)]
        self._derived_rows = [row for row, is_derived in enumerate(self.bipolar) if is_derived]
        self.units, self._factors = self._find_units()
        self._rows_by_rate: dict[int, list[int]] = defaultdict(list)
        for row, i in enumerate(self._inputs):
            self._rows_by_rate[stored.channels[i].per_frame].append(row)
        self.per_frame = max(self._rows_by_rate)

        self.timeline = timeline = find_timeline(stored, self.per_frame, fs)
        if timeline.fs is None and stored.has_header:
            raise InputError("the header gives no usable rate; give it with --fs")
        samples = timeline.samples_between(start_s, stop_s)
        if start_s is None and stored.padding_frames < samples.stop:
            samples = range(stored.padding_frames, samples.stop)
        self.fs = timeline.fs
        self.first_sample = samples.start
        self.n_samples = len(samples)
        self.start_s = timeline.time_of(samples.start)
        self.times = (
            None if timeline.times is None else timeline.times[samples.start : samples.stop]
        )
        self.time_unit_s = stored.time_unit_s
        self.axis_start_s = stored.axis_start_s
        # Checksums cover whole files, which is too much to read for a part of the record.
        self._verifies_checksums = self.n_samples == timeline.n_samples

    def _find_units(self) -> tuple[tuple[str, ...], list[float]]:
        """Return each channel's unit, and the factor that converts each stored row to it."""
        kinds = [*self.kinds, *(self.kinds[row] for row in self._derived_rows)]
        file_units = [self.stored.channels[i].unit for i in self._inputs]
        scales = find_scales(file_units, kinds, self._unit)
        own, subtracted = scales[: len(self.channels)], scales[len(self.channels) :]
        for row, scale in zip(self._derived_rows, subtracted, strict=True):
            if scale.unit != own[row].unit:
                raise InputError(
                    f"{self.channels[row]} cannot be derived: "
                    f"one channel is in {own[row].unit} and the other in {scale.unit}"
                )
        return tuple(scale.unit for scale in own), [scale.factor for scale in scales]

    @cached_property
    def stamps(self) -> tuple[Stamp, ...]:
        """The size and time of every file whose content matters, from before it was read."""
        of_runs = [stamp for run in self.stored.runs for stamp in run.stamps]
        return tuple(dict.fromkeys([*self.stored.stamps, *of_runs]))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of `stamps`, of which a record may have many thousands."""
        return hashlib.sha256(ascii(self.stamps).encode()).hexdigest()

    @cached_property
    def files(self) -> tuple[str, ...]:
        """The paths of the record's files."""
        return tuple(path for path, size, _ in self.stamps if size != ABSENT)

    def whole(self, channels: ChannelSpec = None) -> "Source":
        """Return the record from its start to its end, with these channels or with others."""
        chosen = self._chosen if channels is None else self._selector.select(channels, ())
        fs = self._given_fs
        if fs is not None and channels is not None:
            fs *= (
                max(self.stored.channels[each.channel].per_frame for each in chosen)
                / self.per_frame
            )
        whole = Source(self.stored, self._selector, chosen, fs=fs, unit=self._unit, start_s=0.0)
        whole._verifies_checksums = self._verifies_checksums
        return whole

    def events(self) -> list[Event]:
        """Return all the record's own annotations, in the order of time."""
        return self._events

    @cached_property
    def _events(self) -> list[Event]:
        time_factor = self.timeline.time_factor
        return [
            Event(event.onset_s * time_factor, event.label, event.duration_s * time_factor)
            for event in sorted(self.stored.read_events())
        ]

    def read(self, start: int, stop: int) -> Array:
        """Return samples `start` to `stop` of the chosen range as a (channels, samples) array."""
        if not 0 <= start <= stop <= self.n_samples:
            raise InputError(f"samples {start} to {stop} are not within 0 to {self.n_samples}")
        size = len(self._inputs) * (stop - start)
        if size > MAX_VALUES_IN_MEMORY:
            raise InputError(
                f"{size:,} values are too many to hold at once; the limit is "
                f"{MAX_VALUES_IN_MEMORY:,}, so choose a time range or fewer channels"
            )
        if start == stop:
            return np.empty((len(self.channels), 0))
        try:
            signals = self._read(self.first_sample + int(start), self.first_sample + int(stop))
        except MemoryError:
            raise InputError(f"{size:,} values do not fit in memory; choose a time range") from None
        if start == 0 and self._verifies_checksums:
            self.stored.verify()
        if stop - start >= min(self.n_samples, _MIN_AMPLITUDE_CHECK_S * (self.fs or math.inf)):
            check_amplitude(signals, self.kinds, self.units)
        return signals

    def load(self) -> Record:
        """Read the whole of the chosen range."""
        signals = self.read(0, self.n_samples)
        if np.isnan(signals).all():
            raise InputError("no valid sample: every one is missing")
        signals.flags.writeable = False
        return Record(
            signals=signals,
            fs=self.fs,
            channels=self.channels,
            units=self.units,
            name=self.stored.name,
            start_s=self.start_s,
            times=self.times,
        )

    def _read(self, start: int, stop: int) -> Array:
        rows = self._read_inputs(start, stop)
        if set(self._factors) != {1}:
            rows *= np.array(self._factors)[:, None]
        signals, subtracted = rows[: len(self.channels)], rows[len(self.channels) :]
        if self._derived_rows:
            signals[self._derived_rows] -= subtracted
        return signals

    def _read_inputs(self, start: int, stop: int) -> Array:
        if len(self._rows_by_rate) == 1:
            return np.ascontiguousarray(self.stored.read(self._inputs, start, stop))
        out = np.empty((len(self._inputs), stop - start))
        for per_frame, rows in self._rows_by_rate.items():
            channels = [self._inputs[row] for row in rows]
            if per_frame == self.per_frame:
                out[rows] = self.stored.read(channels, start, stop)
            else:
                out[rows] = read_upsampled(self.stored, channels, self.per_frame, start, stop)
        return out

    def warn_of_conversions(self) -> None:
        """Warn of channels that are resampled, and of those that are not calibrated."""
        for per_frame, rows in self._rows_by_rate.items():
            if per_frame != self.per_frame and self.fs:
                labels = [self._selector.labels[self._inputs[row]] for row in rows]
                own_rate = self.fs * per_frame / self.per_frame
                warn(f"{list_labels(labels)}: resampled from {own_rate:g} Hz to {self.fs:g} Hz")
        pairs = zip(self.channels, self.units, strict=True)
        uncalibrated = [label for label, unit in pairs if unit == ARBITRARY]
        if uncalibrated and self._unit is None and self.stored.has_header:
            warn(
                f"{list_labels(uncalibrated)}: not calibrated, so amplitudes are in a.u.; "
                "if you know the unit, give it with --unit"
            )

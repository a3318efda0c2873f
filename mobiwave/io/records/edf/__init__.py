"""Open an EDF, EDF+, BDF or BDF+ file."""

import io
import math
import os
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from functools import partial
from itertools import pairwise
from typing import IO

import numpy as np

from mobiwave.errors import InputError, warn
from mobiwave.io.file_types import without_gz
from mobiwave.io.records.edf.annotations import EdfRun, find_runs, first_time_stamp, read_events
from mobiwave.io.records.edf.header import EdfHeader, EdfSignal, plain_header, read_header
from mobiwave.io.records.events import trigger_events, with_bids_events
from mobiwave.io.records.stored import Array, Channel, Event, FrameRun, StartTime, StoredRecord
from mobiwave.io.records.unzipped import Opener, opener

_VALUES_AT_ONCE = 2**21
_VALUES_READ_AHEAD = 2**18
_DAY_S = 86_400
_BDF_SAMPLE_BYTES = 3
_STATUS_LABEL = "Status"
_TRIGGER_CODES = 2**16


def open_edf(path: str) -> StoredRecord:
    """Open a file. Whether it is EDF or BDF follows from its first byte, not from its name."""
    open_content = opener(path)
    with open_content() as file:
        header = read_header(file)
        if not header.signals and header.annotations:
            raise InputError("the file has no signals, only annotations")
        if not header.signals:
            raise InputError("the file has no signals")
        records = _count_records(header, file_size=file.seek(0, os.SEEK_END))
        edf_runs = find_runs(file, header, records)
        start_time = _later(header.start_time, first_time_stamp(file, header))

    samples = _Samples(open_content, header, records, reads_ahead=len(edf_runs) > 1)
    record_s = float(header.duration or 1)
    runs = [
        FrameRun(
            onset=run.onset_s / record_s,
            frames=following.first_record - run.first_record,
            read=partial(samples.read_run, range(run.first_record, following.first_record)),
            end=following.onset_s / record_s if following.is_slip else None,
        )
        for run, following in pairwise([*edf_runs, EdfRun(records, math.inf)])
    ]

    def events() -> list[Event]:
        with open_content() as file:
            return read_events(file, header, records) + _status_events(stored, header)

    stored = StoredRecord(
        format="edf",
        channels=[Channel(each.label, each.unit, each.per_record) for each in header.signals],
        frame_rate=1 / header.duration if header.duration else None,
        runs=runs,
        frames=runs[-1].onset + runs[-1].frames,
        name=path,
        stem=without_gz(path),
        start_time=start_time,
        read_events=events,
    )
    return with_bids_events(stored)


def _status_events(stored: StoredRecord, header: EdfHeader) -> list[Event]:
    """BioSemi keeps its triggers in the lower bits of a channel, and its own state above them."""
    labels = [signal.label for signal in header.signals]
    if header.sample_bytes != _BDF_SAMPLE_BYTES or _STATUS_LABEL not in labels:
        return []
    channel = labels.index(_STATUS_LABEL)
    signal = header.signals[channel]

    def read_codes(start: int, stop: int) -> Array:
        (values,) = stored.read([channel], start, stop)
        codes: Array = np.rint((values - signal.offset) / signal.gain) % _TRIGGER_CODES
        return codes

    fs = stored.rate(signal.per_record)
    return trigger_events(read_codes, stored.n_samples(signal.per_record), fs) if fs else []


def _count_records(header: EdfHeader, file_size: int) -> int:
    held = (file_size - header.size) // header.record_bytes
    if not held:
        raise InputError("the file has no data records: it is truncated after its header")
    if held < header.records:
        warn(f"the file is truncated: it holds {held} of {header.records} data records")
    elif 0 < header.records < held:
        warn(f"the file holds {held} data records; only the header's {header.records} are read")
        return header.records
    return held


def _later(start_time: StartTime | None, seconds: float) -> StartTime | None:
    try:
        if start_time is None or isinstance(start_time, datetime):
            return start_time and start_time + timedelta(seconds=seconds)
        on_any_day = datetime.combine(date.min, start_time)
        return (on_any_day + timedelta(seconds=seconds % _DAY_S)).time()
    except OverflowError:
        return None


class _Samples:
    """The signals of a file as if it had no pauses, in physical units.

    A call to mne costs as much as decoding minutes of signal, so where pauses may cut a read into
    hundreds, more is decoded than was asked for.
    """

    def __init__(
        self, open_content: Opener, header: EdfHeader, records: int, *, reads_ahead: bool
    ) -> None:
        self._open, self._header, self._records = open_content, header, records
        self._reads_ahead = reads_ahead
        self._held_channels: Sequence[int] = ()
        self._held_start = 0
        self._held: Array = np.empty((0, 0))

    def read_run(self, records: range, channels: Sequence[int], start: int, stop: int) -> Array:
        """Return samples that count from the start of a run.

        Those beyond its end, which a drifting clock leaves, lie halfway to the next run's first.
        """
        per_record = self._header.signals[channels[0]].per_record
        origin, end = records.start * per_record, records.stop * per_record
        start, stop = origin + start, origin + stop
        if stop <= end:
            return self.read(channels, start, stop)
        known = self.read(channels, min(start, end - 1), end + 1)
        out = np.empty((len(channels), stop - start))
        n_own = max(end - start, 0)
        out[:, :n_own] = known[:, :n_own]
        out[:, n_own:] = known[:, -2:].mean(axis=1, keepdims=True)
        return out

    def read(self, channels: Sequence[int], start: int, stop: int) -> Array:
        """Return samples that count from the start of the file."""
        signals = [self._header.signals[i] for i in channels]
        ahead = _VALUES_READ_AHEAD // len(signals)
        if not self._reads_ahead or stop - start >= ahead:
            return self._read(signals, start, stop)

        is_held = self._held_start <= start and stop <= self._held_start + self._held.shape[1]
        if not is_held or tuple(channels) != self._held_channels:
            end = min(start + ahead, self._records * signals[0].per_record)
            self._held = self._read(signals, start, end)
            self._held_channels, self._held_start = tuple(channels), start
        return self._held[:, start - self._held_start : stop - self._held_start].copy()

    def _read(self, signals: list[EdfSignal], start: int, stop: int) -> Array:
        out = np.empty((len(signals), stop - start))
        step = _VALUES_AT_ONCE // len(signals)
        with self._open() as file:
            for low in range(start, stop, step):
                high = min(low + step, stop)
                data = _gather(file, self._header, signals, low, high)
                stored = _decode(data, self._header.sample_bytes, len(signals))
                out[:, low - start : high - start] = stored
        out *= [[signal.gain] for signal in signals]
        out += [[signal.offset] for signal in signals]
        return out


def _gather(
    file: IO[bytes], header: EdfHeader, signals: list[EdfSignal], start: int, stop: int
) -> bytes:
    """The bytes of a range of samples, one signal after the other."""
    per_record, width = signals[0].per_record, header.sample_bytes
    parts = [bytearray() for _ in signals]
    for record in range(start // per_record, (stop - 1) // per_record + 1):
        low = max(start - record * per_record, 0)
        high = min(stop - record * per_record, per_record)
        for signal, part in zip(signals, parts, strict=True):
            file.seek(header.size + record * header.record_bytes + signal.position + low * width)
            part.extend(file.read((high - low) * width))
    if any(len(part) != (stop - start) * width for part in parts):
        raise InputError("the file became shorter while it was being read")
    return b"".join(parts)


def _decode(data: bytes, sample_bytes: int, signals: int) -> Array:
    """Have mne decode the stored values, under a header that leaves it nothing to interpret."""
    from mne.io import read_raw_bdf, read_raw_edf

    header = plain_header(sample_bytes, signals, len(data) // sample_bytes // signals)
    read_raw = read_raw_edf if sample_bytes == 2 else read_raw_bdf
    raw = read_raw(io.BytesIO(header + data), stim_channel=None, preload=True, verbose="error")
    values: Array = raw.get_data()
    return values

"""Open an EDF, EDF+, BDF or BDF+ file."""

import io
import os
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from functools import partial
from typing import IO

import numpy as np

from mobiwave.errors import InputError, warn
from mobiwave.io.file_types import without_gz
from mobiwave.io.records.edf_annotations import find_runs, first_time_stamp, read_events
from mobiwave.io.records.edf_header import EdfHeader, EdfSignal, plain_header, read_header
from mobiwave.io.records.stored import Array, Channel, Event, FrameRun, StartTime, StoredRecord
from mobiwave.io.records.unzipped import Opener, opener

_VALUES_AT_ONCE = 2**21
_VALUES_READ_AHEAD = 2**18
_DAY_S = 86_400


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
    ends = [run.first_record for run in edf_runs[1:]] + [records]
    runs = [
        FrameRun(
            onset=run.onset_s / float(header.duration or 1),
            frames=end - run.first_record,
            read=partial(samples.read, run.first_record),
        )
        for run, end in zip(edf_runs, ends, strict=True)
    ]

    def events() -> list[Event]:
        with open_content() as file:
            return read_events(file, header, records)

    return StoredRecord(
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

    def read(self, first_record: int, channels: Sequence[int], start: int, stop: int) -> Array:
        """Return samples that count from the start of a data record."""
        signals = [self._header.signals[i] for i in channels]
        origin = first_record * signals[0].per_record
        start, stop = origin + start, origin + stop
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

"""Open an EDF, EDF+, BDF or BDF+ file."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import IO

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import InputError, warn
from mobiwave.io.file_types import without_gz
from mobiwave.io.records.bids import with_bids_tables
from mobiwave.io.records.edf.annotations import (
    MISSING_LABEL,
    PADDING_LABEL,
    EdfRun,
    find_runs,
    first_time_stamp,
    read_bad_spans,
    read_events,
)
from mobiwave.io.records.edf.header import EdfHeader, EdfSignal, read_header
from mobiwave.io.records.stored import (
    Array,
    Channel,
    Event,
    FrameRun,
    StoredRecord,
    time_after,
    trigger_events,
)
from mobiwave.io.records.unzipped import Opener, open_stream, opener

_BDF_SAMPLE_BYTES = 3
_STATUS_LABEL = "Status"
_TRIGGER_CODES = 2**16  # BioSemi keeps the amplifier's own state in the bits above these


def open_edf(path: str) -> StoredRecord:
    """Open a file. Whether it is EDF or BDF follows from its first byte, not from its name."""
    with open_stream(path) as stream:
        header = read_header(stream)
    if not header.signals:
        only = ", only annotations" if header.annotations else ""
        raise InputError(f"the file has no signals{only}")
    stated_size = header.size + header.records * header.record_bytes
    open_content = opener(path, stated_size if header.records > 0 else None)
    with open_content() as file:
        records = _count_records(header, file_size=file.seek(0, os.SEEK_END))
        edf_runs = find_runs(file, header, records)
        start_time = time_after(header.start_time, first_time_stamp(file, header))
        bad_spans = read_bad_spans(file, header, records)

    read = partial(_read_run, open_content, header)
    record_s = float(header.duration or 1)
    runs = [
        FrameRun(
            onset=run.onset_s / record_s,
            frames=following.first_record - run.first_record,
            read=partial(read, range(run.first_record, following.first_record)),
            end=following.onset_s / record_s if following.is_drift else None,
        )
        for run, following in pairwise([*edf_runs, EdfRun(records, math.inf)])
    ]

    # Our own writer marks the samples that it has added to fill the last data record.
    padding = [span.onset_s / record_s for span in bad_spans if span.label == PADDING_LABEL]
    frames = runs[-1].onset + runs[-1].frames
    if padding and frames - 1 < padding[-1] < frames:
        frames = padding[-1]

    def events() -> list[Event]:
        with open_content() as file:
            annotated = read_events(file, header, records)
        gap_labels = MISSING_LABEL, PADDING_LABEL
        annotated = [event for event in annotated if not event.label.startswith(gap_labels)]
        return annotated + _status_events(stored, header)

    stored = StoredRecord(
        format="edf",
        channels=[Channel(each.label, each.unit, each.per_record) for each in header.signals],
        frame_rate=1 / header.duration if header.duration else None,
        runs=runs,
        frames=frames,
        name=path,
        stem=without_gz(path),
        start_time=start_time,
        read_events=events,
    )
    return with_bids_tables(replace(stored, bad_spans=bad_spans))


def _status_events(stored: StoredRecord, header: EdfHeader) -> list[Event]:
    """Return the triggers in the `Status` channel of a BDF file."""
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
        warn(f"the file holds more data records, but only the header's {header.records} are read")
        return header.records
    return held


def _read_run(
    open_content: Opener,
    header: EdfHeader,
    records: range,
    channels: Sequence[int],
    start: int,
    stop: int,
) -> Array:
    """Return samples in physical units, counted from the start of a run of data records.

    A drifting clock can make a run longer than its data. The extra samples are the mean of its
    last sample and the next run's first.
    """
    signals = [header.signals[i] for i in channels]
    origin, end = records.start * signals[0].per_record, records.stop * signals[0].per_record
    start, stop = origin + start, origin + stop
    with open_content() as file:
        if stop <= end:
            return _read_samples(file, header, signals, start, stop)
        known = _read_samples(file, header, signals, min(start, end - 1), end + 1)
    out = np.empty((len(channels), stop - start))
    n_own = max(end - start, 0)
    out[:, :n_own] = known[:, :n_own]
    out[:, n_own:] = known[:, -2:].mean(axis=1, keepdims=True)
    return out


def _read_samples(
    file: IO[bytes], header: EdfHeader, signals: list[EdfSignal], start: int, stop: int
) -> Array:
    """Return samples of signals that share a rate, counted from the start of the file."""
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
    out = np.empty((len(signals), stop - start))
    for row, signal, part in zip(out, signals, parts, strict=True):
        row[:] = _decode(part, width) * signal.gain + signal.offset
    return out


def _decode(data: bytearray, sample_bytes: int) -> NDArray[np.integer]:
    """Decode little-endian signed integers of 16 bits (EDF) or 24 bits (BDF)."""
    if sample_bytes != _BDF_SAMPLE_BYTES:
        return np.frombuffer(data, "<i2")
    parts = np.frombuffer(data, [("low", "<u2"), ("high", "i1")])
    values: NDArray[np.int32] = parts["high"].astype(np.int32) << 16 | parts["low"]
    return values

"""Open an EDF, EDF+, BDF or BDF+ file."""

import io
import os
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import BinaryIO

import numpy as np

from mobiwave.errors import InputError, warn
from mobiwave.io.limits import MAX_SEGMENTS
from mobiwave.io.records.edf_header import EdfHeader, EdfSignal, plain_header, read_header
from mobiwave.io.records.stored import Array, Channel, StoredRecord, Stretch, check_count
from mobiwave.io.text import open_file

_STAMP = re.compile(rb"[-+]\d{1,12}(\.\d*)?(?=[\x14\x15])")
_STAMP_BYTES = 64
_STAMP_ROUNDING_S = 1e-3  # some recorders write time stamps to the millisecond
_PIECE_VALUES = 2**21


def open_edf(path: str) -> StoredRecord:
    """Open a file. Whether it is EDF or BDF follows from its first byte, not from its name."""
    with open_file(path) as file:
        header = read_header(file)
        if not header.signals:
            raise InputError(
                "the file has no signals" + ", only annotations" * bool(header.annotations)
            )
        records = _count_records(header, os.fstat(file.fileno()).st_size)
        runs = _find_runs(file, header, records)
    stretches = [
        Stretch(onset, last - first, partial(_read, path, header, first))
        for (first, onset), (last, _) in pairwise([*runs, (records, 0.0)])
    ]
    channels = [Channel(s.label, s.unit, s.per_record) for s in header.signals]
    rate = 1 / header.duration if header.duration else None
    frames = stretches[-1].onset + stretches[-1].frames
    return StoredRecord("edf", channels, rate, stretches, frames, path, (path,), path)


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


def _find_runs(file: BinaryIO, header: EdfHeader, records: int) -> list[tuple[int, float]]:
    """Each continuous run's first data record, and its onset in record durations."""
    notes, duration = header.annotations, float(header.duration)
    if notes is None or not duration:
        if header.is_discontinuous:
            raise InputError("the file is discontinuous (EDF+D) but has no usable time stamps")
        return [(0, 0.0)]
    stamp = cache(partial(_time_stamp, file, header, notes))
    if not header.is_discontinuous:
        try:
            if stamp(records - 1) - stamp(0) < records * duration:
                return [(0, 0.0)]
        except InputError:  # a continuous file can do without
            return [(0, 0.0)]
        warn("the file is marked as continuous, but its time stamps show pauses, which are kept")
    sample_s = duration / max(signal.per_record for signal in header.signals)
    tolerance = max(sample_s / 2, _STAMP_ROUNDING_S)
    runs = [(0, 0.0)]
    for record in _after_pauses(lambda r: stamp(r) - r * duration, 0, records - 1, tolerance):
        runs.append((record, (stamp(record) - stamp(0)) / duration))
        check_count(len(runs), MAX_SEGMENTS, "pauses or more")
    return runs


def _after_pauses(
    delay: Callable[[int], float], low: int, high: int, tolerance: float
) -> Iterator[int]:
    """Find the records that follow a pause, by bisection: the delay only ever grows."""
    paused = delay(high) - delay(low)
    if abs(paused) <= tolerance:
        return
    if high - low > 1:
        middle = (low + high) // 2
        yield from _after_pauses(delay, low, middle, tolerance)
        yield from _after_pauses(delay, middle, high, tolerance)
    elif paused > 0:
        yield high
    else:
        raise InputError(f"data record {high} starts {-paused:g} s before the previous one ends")


def _time_stamp(file: BinaryIO, header: EdfHeader, notes: EdfSignal, record: int) -> float:
    file.seek(header.size + record * header.record_bytes + notes.position)
    match = _STAMP.match(file.read(min(notes.per_record * header.sample_bytes, _STAMP_BYTES)))
    if not match:
        raise InputError(f"the file has pauses, but data record {record} has no time stamp")
    return float(match[0])


def _read(
    path: str, header: EdfHeader, first_record: int, channels: Sequence[int], start: int, stop: int
) -> Array:
    signals = [header.signals[i] for i in channels]
    origin = first_record * signals[0].per_record
    out = np.empty((len(signals), stop - start))
    step = _PIECE_VALUES // len(signals)
    with open_file(path) as file:
        for low in range(start, stop, step):
            high = min(low + step, stop)
            data = _gather(file, header, signals, origin + low, origin + high)
            out[:, low - start : high - start] = _decode(data, header.sample_bytes, len(signals))
    out *= [[signal.gain] for signal in signals]
    out += [[signal.offset] for signal in signals]
    return out


def _gather(
    file: BinaryIO, header: EdfHeader, signals: list[EdfSignal], start: int, stop: int
) -> bytes:
    """The bytes of a range of samples, one signal after the other."""
    per_record, width = signals[0].per_record, header.sample_bytes
    parts = [bytearray() for _ in signals]
    for record in range(start // per_record, -(-stop // per_record)):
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

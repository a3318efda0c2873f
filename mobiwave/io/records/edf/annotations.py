"""The annotation signals of EDF+ and BDF+: when each data record starts, and the events."""

import re
from collections.abc import Iterator
from typing import IO, NamedTuple

from mobiwave.errors import InputError, warn
from mobiwave.io.limits import MAX_SEGMENTS
from mobiwave.io.records.edf.header import EdfHeader, EdfSignal
from mobiwave.io.records.stored import BAD_PREFIX, Event, check_count
from mobiwave.io.text import from_code_page

MISSING_LABEL = "BAD_missing"
"""Our writer's annotation of a gap, which EDF can only hold as samples of 0."""
PADDING_LABEL = "BAD_padding"
"""Our writer's annotation of the samples that fill up the last data record."""

_ONSET = rb"([-+]\d{1,12}(?:\.\d*)?)"
_TIME_STAMP = re.compile(_ONSET + rb"[\x14\x15]")
_TIME_STAMP_BYTES = 64
# A "time-stamped annotation list": an onset, perhaps a duration, and texts that end in byte 20.
_LIST = re.compile(_ONSET + rb"(?:\x15(\d{1,12}(?:\.\d*)?))?\x14(.*)", re.DOTALL)
_STAMP_ROUNDING_S = 1.001e-3  # some recorders write time stamps to the millisecond


class EdfRun(NamedTuple):
    """Data records that follow each other without a pause."""

    first_record: int
    onset_s: float  # from the start of the first data record
    is_drift: bool = False  # whether it starts because the clock has drifted, and not after a pause


def find_runs(file: IO[bytes], header: EdfHeader, records: int) -> list[EdfRun]:
    """Split the data records into runs, so that every sample keeps the time of its time stamp."""
    if not _has_pauses(file, header, records):
        return [EdfRun(0, 0.0)]
    duration_s = float(header.duration)
    sample_s = duration_s / max(signal.per_record for signal in header.signals)
    tolerance_s = max(sample_s / 2, _STAMP_ROUNDING_S)
    origin_s = _time_stamp(file, header, 0)
    runs = [EdfRun(0, 0.0)]
    previous_s = 0.0
    for record in range(1, records):
        onset_s = _time_stamp(file, header, record) - origin_s
        pause_s = onset_s - previous_s - duration_s
        if pause_s < -tolerance_s or onset_s <= previous_s - sample_s:
            raise InputError(
                f"data record {record} starts {-pause_s:g} s before the previous one ends"
            )
        # Pauses too short to count add up, so the delay is measured from the start of the run.
        delay_s = onset_s - runs[-1].onset_s - (record - runs[-1].first_record) * duration_s
        if abs(delay_s) > tolerance_s:
            is_drift = pause_s <= tolerance_s
            runs.append(EdfRun(record, max(onset_s, runs[-1].onset_s), is_drift))
            check_count(len(runs), MAX_SEGMENTS, "pauses or more")
        previous_s = onset_s
    if any(run.is_drift for run in runs):
        warn(
            "the time stamps drift from the header's rate; single samples are interpolated, "
            "or left out, to keep the others at their times"
        )
    return runs


def _has_pauses(file: IO[bytes], header: EdfHeader, records: int) -> bool:
    if not header.annotations or not header.duration:
        if header.is_discontinuous:
            raise InputError("the file is discontinuous (EDF+D) but has no usable time stamps")
        return False
    if header.is_discontinuous:
        return True
    try:
        last_onset_s = _time_stamp(file, header, records - 1) - _time_stamp(file, header, 0)
    except InputError:  # a continuous file can do without
        return False
    if last_onset_s < records * header.duration:
        return False
    warn("the file is marked as continuous, but its time stamps show pauses, which are kept")
    return True


def first_time_stamp(file: IO[bytes], header: EdfHeader) -> float:
    """Return the seconds from the header's start time to the first sample."""
    try:
        return _time_stamp(file, header, 0) if header.annotations else 0.0
    except InputError:
        return 0.0


def read_events(
    file: IO[bytes], header: EdfHeader, records: int, containing: bytes = b""
) -> list[Event]:
    """Return the annotations that have a text, timed from the first sample.

    Data records are skipped if their annotations, in lower case, lack the bytes `containing`.
    """
    origin_s = first_time_stamp(file, header)
    return [
        event
        for signal in header.annotations
        for record in range(records)
        if containing in (data := _read(file, header, signal, record)).lower()
        for event in _parse_events(data, origin_s)
    ]


def read_bad_spans(file: IO[bytes], header: EdfHeader, records: int) -> list[Event]:
    """Return the annotations that mark samples as unusable."""
    candidates = read_events(file, header, records, containing=BAD_PREFIX.encode())
    return [event for event in candidates if event.is_bad_span]


def _parse_events(data: bytes, origin_s: float) -> Iterator[Event]:
    for part in data.rstrip(b"\0").split(b"\0"):
        if found := _LIST.fullmatch(part):
            onset, duration, texts = found.groups(b"0")
            for text in filter(None, texts.split(b"\x14")):
                label = from_code_page(text.decode(errors="surrogateescape")).strip()
                yield Event(float(onset) - origin_s, label, float(duration))


def _time_stamp(file: IO[bytes], header: EdfHeader, record: int) -> float:
    data = _read(file, header, header.annotations[0], record, _TIME_STAMP_BYTES)
    found = _TIME_STAMP.match(data)
    if not found:
        raise InputError(f"the file has pauses, but data record {record} has no time stamp")
    return float(found[1])


def _read(
    file: IO[bytes], header: EdfHeader, signal: EdfSignal, record: int, limit: int | None = None
) -> bytes:
    size = signal.per_record * header.sample_bytes
    file.seek(header.size + record * header.record_bytes + signal.position)
    return file.read(min(size, limit or size))

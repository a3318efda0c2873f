"""Parse a WFDB header. Dates, checksums and the record's own name are not needed, so not read."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from mobiwave.errors import InputError, warn
from mobiwave.io.limits import MAX_CHANNELS, MAX_HEADER_BYTES, MAX_SEGMENTS
from mobiwave.io.records.stored import check_count
from mobiwave.io.text import decode, parse_number, read_bytes

DEFAULT_RATE_HZ = 250.0
DEFAULT_GAIN = 200.0  # steps per unit, which WFDB applies to an uncalibrated signal

_STORAGE = re.compile(r"(\d{1,3})(?:x(\d{1,9}))?(?::(\d{1,12}))?(?:\+(\d{1,15}))?", re.ASCII)
_CALIBRATION = re.compile(r"([^(/]*)(?:\(([^)]*)\))?(?:/(.*))?")
_GAINS = (1e-30, 1e30)


class WfdbSignal(NamedTuple):
    """One signal line. A physical value is (stored value - baseline) / gain."""

    file: str
    fmt: str
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: float
    unit: str  # blank if the signal is not calibrated
    initial: int
    label: str


class WfdbHeader(NamedTuple):
    """A record's signals or, if it has several segments, their names and lengths."""

    frame_rate: float | None
    frames: int  # 0 if unknown
    signals: list[WfdbSignal]
    segments: list[tuple[str, int]]


def read_header(path: str) -> WfdbHeader:
    """Read a header file."""
    return parse_header(decode(read_bytes(path, MAX_HEADER_BYTES)))


def parse_header(text: str) -> WfdbHeader:
    """Parse the text of a header."""
    lines = [line for line in map(str.strip, text.split("\n")) if line and line[0] != "#"]
    if not lines:
        raise InputError("the header is empty")
    fields = lines[0].split()
    if len(fields) < 2 or not fields[1].isdecimal():
        raise InputError(f"not a WFDB header: it starts with {lines[0][:40]!r}")
    rate = _frame_rate(fields)
    frames = _count(fields[3], "length") if len(fields) > 3 else 0
    if segmented := re.search(r"/(\d+)$", fields[0]):
        count = _count(segmented[1], "number of segments")
        check_count(count, MAX_SEGMENTS, "segments")
        _check_lines(count, len(lines) - 1, "segment")
        return WfdbHeader(rate, frames, [], [_segment(line) for line in lines[1:]])
    count = _count(fields[1], "number of signals")
    check_count(count, MAX_CHANNELS, "channels")
    # Free text may follow the signal lines, but one more signal would shift every sample.
    surplus = sum(_is_signal_line(line) for line in lines[count + 1 :])
    _check_lines(count, min(count, len(lines) - 1) + surplus, "signal")
    return WfdbHeader(rate, frames, [_signal(line) for line in lines[1 : count + 1]], [])


def _frame_rate(fields: list[str]) -> float | None:
    if len(fields) > 2:
        return _number(fields[2].partition("/")[0], "rate") or None
    warn(f"the header gives no rate; WFDB's default is {DEFAULT_RATE_HZ:g} Hz (--fs sets another)")
    return DEFAULT_RATE_HZ


def _check_lines(declared: int, found: int, what: str) -> None:
    if declared != found:
        raise InputError(f"the header declares {declared} {what}s but has {found} {what} lines")


def _is_signal_line(line: str) -> bool:
    fields = line.split()
    return len(fields) > 1 and "." in fields[0] and _STORAGE.fullmatch(fields[1]) is not None


def _segment(line: str) -> tuple[str, int]:
    fields = line.split()
    if len(fields) < 2:
        raise InputError(f"the header gives no length for segment {line[:40]!r}")
    return fields[0], _count(fields[1], "segment length")


def _signal(line: str) -> WfdbSignal:
    file, storage, calibration, rest = [*line.split(None, 3), "", "", ""][:4]
    layout, scale = _STORAGE.fullmatch(storage), _CALIBRATION.fullmatch(calibration)
    if not layout or not scale:
        raise InputError(f"the header has a faulty signal line: {line[:80]!r}")
    # Resolution, ADC zero, initial value, checksum and block size may stop short of the label.
    tail = re.fullmatch(r"((?:[-+]?\d[-+\d.,eE]*(?:\s+|$)){0,5})(.*)", rest, re.DOTALL)
    assert tail is not None
    numbers = tail[1].split()
    zero = _number(numbers[1], "ADC zero") if len(numbers) > 1 else 0.0
    gain = _number(scale[1], "gain") if scale[1] else 0.0
    if gain and not _GAINS[0] < abs(gain) < _GAINS[1]:
        raise InputError(f"the header's gain {gain:g} is not between {_GAINS[0]} and {_GAINS[1]}")
    if len(numbers) < 5 and re.search(r"\s[-+]?\d+\s+\d+\s", tail[2]):
        raise InputError(f"the header has a faulty signal line: {line[:80]!r}")
    return WfdbSignal(
        file=file,
        fmt=layout[1],
        per_frame=int(layout[2] or 1) or 1,
        skew=int(layout[3] or 0),
        offset=int(layout[4] or 0),
        gain=gain or DEFAULT_GAIN,
        baseline=_number(scale[2], "baseline") if scale[2] else zero,
        unit=(scale[3] or "mV") if gain else "",
        initial=int(_number(numbers[2], "initial value") if len(numbers) > 2 else zero),
        label=tail[2],
    )


@lru_cache(maxsize=256)
def _number(field: str, what: str) -> float:
    try:
        value = parse_number(field)
    except InputError as error:
        raise InputError(f"the header's {what} {error}") from None
    if math.isnan(value) or abs(value) > _GAINS[1]:
        raise InputError(f"the header's {what} {field[:40]!r} is not a usable number")
    return value


def _count(field: str, what: str) -> int:
    value = _number(field, what)
    if value < 0 or not value.is_integer():
        raise InputError(f"the header's {what} {field[:40]!r} is not a whole number from 0")
    return int(value)

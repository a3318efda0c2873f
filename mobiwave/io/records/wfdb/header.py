"""Parse a WFDB header, as header(5) defines it and with the departures that databases make."""

import math
import re
from datetime import date, datetime, time
from functools import lru_cache
from typing import NamedTuple

from mobiwave.errors import InputError, warn
from mobiwave.io.leads import ARBITRARY
from mobiwave.io.limits import MAX_CHANNELS, MAX_HEADER_BYTES, MAX_SEGMENTS
from mobiwave.io.records.stored import StartTime, check_count
from mobiwave.io.text import decode, parse_number, read_bytes

DEFAULT_RATE_HZ = 250.0
DEFAULT_GAIN = 200.0  # steps per unit, which WFDB applies to an uncalibrated signal
MIDNIGHT = "00:00:00.000000"  # as our writer spells it; without a date, 0:0:0 stands for no time

_STORAGE = re.compile(r"(\d{1,3})(?:x(\d{1,9}))?(?::(\d{1,12}))?(?:\+(\d{1,15}))?", re.ASCII)
_CALIBRATION = re.compile(r"([^(/]*)(?:\(([^)]*)\))?(?:/(.*))?")
# Resolution, ADC zero, initial value, checksum and block size may stop short of the label.
_NUMBERS_AND_LABEL = re.compile(r"((?:[-+]?\d[-+\d.,eE]*(?:\s+|$)){0,5})(.*)", re.DOTALL)
_STRAY_NUMBERS = re.compile(r"\s[-+]?\d+\s+\d+\s")
_TIME_OF_DAY = re.compile(r"(?:(\d\d?):)?(\d\d?):(\d\d?)(?:\.(\d{1,6})\d*)?", re.ASCII)
_DATE = re.compile(r"(\d\d?)/(\d\d?)/(\d{4})", re.ASCII)
_SMALLEST_GAIN, _LARGEST_NUMBER = 1e-30, 1e30  # so that no physical value overflows


class WfdbSignal(NamedTuple):
    """One signal line. A physical value is (stored value - baseline) / gain."""

    file: str
    fmt: str
    per_frame: int
    skew_frames: int
    offset: int
    gain: float
    baseline: float
    unit: str  # blank if the signal is not calibrated
    initial: int
    checksum: int  # 0 if there is none
    label: str


class WfdbHeader(NamedTuple):
    """A record's signals or, if it has several segments, their names and lengths."""

    frame_rate: float | None
    frames: int  # 0 if unknown
    signals: list[WfdbSignal]
    segments: list[tuple[str, int]]
    start_time: StartTime | None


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
    start_time = _start_time(fields[4:6])

    if segmented := re.search(r"/(\d+)$", fields[0]):
        count = _count(segmented[1], "number of segments")
        check_count(count, MAX_SEGMENTS, "segments")
        _check_lines(count, len(lines) - 1, "segment")
        segments = [_segment(line) for line in lines[1:]]
        return WfdbHeader(rate, frames, signals=[], segments=segments, start_time=start_time)

    count = _count(fields[1], "number of signals")
    check_count(count, MAX_CHANNELS, "channels")
    signal_lines = lines[1 : count + 1]
    # Free text may follow the signal lines, but one more signal would shift every sample.
    surplus = sum(_is_signal_line(line) for line in lines[count + 1 :])
    _check_lines(count, len(signal_lines) + surplus, "signal")
    signals = [_signal(line) for line in signal_lines]
    return WfdbHeader(rate, frames, signals=signals, segments=[], start_time=start_time)


def _start_time(fields: list[str]) -> StartTime | None:
    """Parse the base time and date. Invalid ones count as unknown, as no sample needs them."""
    stated_time = _TIME_OF_DAY.fullmatch(fields[0]) if fields else None
    if stated_time is None:
        return None
    hour, minute, second, fraction = stated_time.groups("0")
    try:
        clock = time(int(hour), int(minute), int(second), int(fraction.ljust(6, "0")))
    except ValueError:
        return None
    if day := _date(fields[-1]):
        return datetime.combine(day, clock)
    return clock if clock != time(0) or fields[0] == MIDNIGHT else None


def _date(field: str) -> date | None:
    stated = _DATE.fullmatch(field)
    try:
        return date(int(stated[3]), int(stated[2]), int(stated[1])) if stated else None
    except ValueError:
        return None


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
    layout, scale = _layout(storage), _scale(calibration)
    tail = _NUMBERS_AND_LABEL.fullmatch(rest)
    numbers, label = (tail[1].split(), tail[2]) if tail else ([], "")
    if not layout or not scale or (len(numbers) < 5 and _STRAY_NUMBERS.search(label)):
        raise InputError(f"the header has a faulty signal line: {line[:80]!r}")

    _, zero_field, initial_field, checksum_field = [*numbers, "", "", "", ""][:4]
    zero = _number(zero_field or "0", "ADC zero")
    gain, baseline, unit = scale
    baseline = zero if baseline is None else baseline
    is_differential = layout[0] == "8"  # no other format needs the initial value
    initial = _number(initial_field, "initial value") if is_differential and initial_field else zero
    checksum = _checksum(checksum_field)
    return WfdbSignal(file, *layout, gain, baseline, unit, int(initial), checksum, label)


@lru_cache(maxsize=256)  # the signals of a whole database share a few of these fields
def _layout(field: str) -> tuple[str, int, int, int] | None:
    """Parse `16x2:4+512` into the format, samples per frame, skew in frames and byte offset."""
    if not (match := _STORAGE.fullmatch(field)):
        return None
    fmt, samples, skew, offset = match.groups("0")
    per_frame = max(int(samples), 1)
    # The header counts samples, and WFDB shifts by the nearest whole number of frames.
    return fmt, per_frame, math.floor(int(skew) / per_frame + 0.5), int(offset)


@lru_cache(maxsize=256)
def _scale(field: str) -> tuple[float, float | None, str] | None:
    """Parse `200(1024)/mV` into the gain, the baseline if there is one, and the unit."""
    if not (match := _CALIBRATION.fullmatch(field)):
        return None
    gain_field, baseline_field, unit = match.groups("")
    gain = _number(gain_field or "0", "gain")
    if 0 < abs(gain) <= _SMALLEST_GAIN:
        raise InputError(f"the header's gain {gain:g} is not above {_SMALLEST_GAIN:g}")
    baseline = _number(baseline_field, "baseline") if baseline_field else None
    unit = ARBITRARY if unit == "au" else unit or "mV"  # a unit in a header cannot have dots
    return gain or DEFAULT_GAIN, baseline, unit if gain else ""


def _checksum(field: str) -> int:
    try:
        return int(field)
    except ValueError:
        return 0


@lru_cache(maxsize=256)
def _number(field: str, what: str) -> float:
    try:
        value = parse_number(field)
    except InputError as error:
        raise InputError(f"the header's {what} {error}") from None
    if math.isnan(value) or abs(value) > _LARGEST_NUMBER:
        raise InputError(f"the header's {what} {field[:40]!r} is not a usable number")
    return value


def _count(field: str, what: str) -> int:
    value = _number(field, what)
    if value < 0 or not value.is_integer():
        raise InputError(f"the header's {what} {field[:40]!r} is not a whole number from 0")
    return int(value)

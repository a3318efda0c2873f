"""The header of an EDF or BDF file. The fields on the patient and the filters are not read."""

import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time
from fractions import Fraction
from typing import IO, NamedTuple

from mobiwave.errors import InputError
from mobiwave.io.limits import MAX_CHANNELS
from mobiwave.io.records.stored import StartTime, check_count
from mobiwave.io.text import decode

SAMPLE_BYTES = {b"0       ": 2, b"\xffBIOSEMI": 3}  # by the first eight bytes of the file
_PART = 256  # bytes in the fixed part of the header, and in each signal's part
_FIXED_FIELDS = {
    "version": 8,
    "patient": 80,
    "recording": 80,
    "date": 8,
    "time": 8,
    "size": 8,
    "reserved": 44,
    "records": 8,
    "duration": 8,
    "signals": 4,
}
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filters": 80,
    "per_record": 8,
    "reserved": 32,
}
_UNREAD_FIELDS = {"version", "patient", "transducer", "filters"}
_ANNOTATION_LABEL = re.compile(r"[EB]DF Annotations?", re.IGNORECASE)
_DATE_OR_TIME = re.compile(r"(\d\d?)[-.:/ ]+(\d\d?)[-.:/ ]+(\d\d?)", re.ASCII)
YEARS = range(1985, 2085)
"""The years that the header's two digits can mean."""
MONTHS = "JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"
NO_START_TIME = "time_unknown"
"""EDF always states a time of day. Our writer adds this to the recording field if it has none."""
# EDF+ repeats the date with its century. Other readers refuse a year beyond `YEARS` there, so our
# writer withholds such a date, and adds it as a further subfield.
_LONG_DATE = re.compile(rf"Startdate (?:X X X X )?(\d\d)-({'|'.join(MONTHS)})-(\d{{4}})\b")


class EdfSignal(NamedTuple):
    """One signal. A physical value is stored value × gain + offset."""

    label: str
    unit: str  # blank if the signal is not calibrated
    gain: float
    offset: float
    per_record: int
    position: int  # of its first byte in a data record


class EdfHeader(NamedTuple):
    """The layout of a file."""

    size: int
    sample_bytes: int
    record_bytes: int
    records: int  # 0 or less if unknown
    duration: Fraction  # of a data record, in seconds
    is_discontinuous: bool
    signals: list[EdfSignal]
    annotations: list[EdfSignal]  # the first of them holds the time stamps
    start_time: StartTime | None


def read_header(file: IO[bytes]) -> EdfHeader:
    """Read the header at the start of a file."""
    start = file.read(_PART)
    if not start:
        raise InputError("the file is empty")
    sample_bytes = SAMPLE_BYTES.get(start[:8].replace(b"\0", b" "))
    if sample_bytes is None:
        raise InputError(f"not an EDF or BDF file: it starts with {start[:8]!r}")
    _check_complete(len(start), _PART)
    (fixed,) = _split_fields(start, _FIXED_FIELDS, count=1)

    count = _integer(fixed["signals"], "number of signals", least=0)
    check_count(count, MAX_CHANNELS, "channels")
    size = _PART * (count + 1)
    stated_size = _number(fixed["size"])
    if stated_size and stated_size != size:
        raise InputError(
            f"the header gives its size as {stated_size} bytes; {count} signals need {size}"
        )
    rest = file.read(size - _PART)
    _check_complete(_PART + len(rest), size)
    duration = _number(fixed["duration"])
    if duration is None or duration < 0:
        raise InputError(f"the header's record duration {fixed['duration']!r} is not valid")

    signals = _signals(_split_fields(rest, _SIGNAL_FIELDS, count), sample_bytes)
    return EdfHeader(
        size=size,
        sample_bytes=sample_bytes,
        record_bytes=sum(signal.per_record for signal in signals) * sample_bytes,
        records=_integer(fixed["records"] or "-1", "number of data records", least=-1),
        duration=duration,
        is_discontinuous=fixed["reserved"].upper().startswith(("EDF+D", "BDF+D")),
        signals=[each for each in signals if not _ANNOTATION_LABEL.fullmatch(each.label)],
        annotations=[each for each in signals if _ANNOTATION_LABEL.fullmatch(each.label)],
        start_time=_start_time(fixed),
    )


def _split_fields(data: bytes, widths: dict[str, int], count: int) -> list[dict[str, str]]:
    """Split a header part, which lists one field for every signal before the next field."""
    entries: list[dict[str, str]] = [{} for _ in range(count)]
    at = 0
    for name, width in widths.items():
        for entry in entries:
            if name not in _UNREAD_FIELDS:
                entry[name] = _text(data[at : at + width])
            at += width
    return entries


def format_header(fixed: Mapping[str, object], signals: Sequence[Mapping[str, object]]) -> bytes:
    """Lay out a header from its fields by name. A field that is not given is blank."""
    return b"".join(
        str(entry.get(name, "")).encode("ascii", "replace")[:width].ljust(width)
        for entries, widths in [([fixed], _FIXED_FIELDS), (signals, _SIGNAL_FIELDS)]
        for name, width in widths.items()
        for entry in entries
    )


def _check_complete(held: int, size: int) -> None:
    if held < size:
        raise InputError(f"the file is truncated inside its header, at byte {held} of {size}")


def _signals(described: list[dict[str, str]], sample_bytes: int) -> list[EdfSignal]:
    """Return the signals that have samples."""
    signals = []
    position = 0
    for fields in described:
        per_record = _integer(fields["per_record"], "number of samples per record", least=0)
        if per_record:
            unit, gain, offset = _calibration(fields)
            signals.append(EdfSignal(fields["label"], unit, gain, offset, per_record, position))
        position += per_record * sample_bytes
    return signals


def _start_time(fixed: dict[str, str]) -> StartTime | None:
    """Parse the start date and time. Invalid ones count as unknown, as no sample needs them."""
    stated_time = _DATE_OR_TIME.fullmatch(fixed["time"])
    if stated_time is None or NO_START_TIME in fixed["recording"]:
        return None
    hour, minute, second = map(int, stated_time.groups())
    if hour > 23 or minute > 59 or second > 59:
        return None
    clock = time(hour, minute, second)
    day = _start_date(fixed)
    return datetime.combine(day, clock) if day else clock


def _start_date(fixed: dict[str, str]) -> date | None:
    is_withheld = fixed["recording"].split()[:2] == ["Startdate", "X"]
    try:
        if long := _LONG_DATE.match(fixed["recording"]):
            return date(int(long[3]), MONTHS.index(long[2]) + 1, int(long[1]))
        if (short := _DATE_OR_TIME.fullmatch(fixed["date"])) and not is_withheld:
            day, month, short_year = map(int, short.groups())
            return date(YEARS[(short_year - YEARS[0]) % 100], month, day)
    except ValueError:
        pass
    return None


def _calibration(field: dict[str, str]) -> tuple[str, float, float]:
    """Return the unit, gain and offset. Without usable ranges, the stored values have no unit."""
    low, high = _number(field["physical_min"]), _number(field["physical_max"])
    bottom, top = _number(field["digital_min"]), _number(field["digital_max"])
    if low is None or high is None or bottom is None or top is None or low == high or bottom == top:
        return "", 1.0, 0.0
    gain = (high - low) / (top - bottom)
    return field["unit"], float(gain), float(low - bottom * gain)


def _text(field: bytes) -> str:
    return decode(field.partition(b"\0")[0]).strip()


def _number(field: str) -> Fraction | None:
    """Parse a number. A comma is a decimal mark: the field has no room to group thousands."""
    if re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?0*\d{1,2})?", field, re.ASCII):
        return Fraction(field.replace(",", "."))
    return None


def _integer(field: str, what: str, least: int) -> int:
    value = _number(field)
    if value is None or value.denominator != 1 or not least <= value < 10**8:
        raise InputError(f"the header's {what} {field!r} is not valid")
    return int(value)

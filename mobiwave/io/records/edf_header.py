"""Parse an EDF or BDF header. The patient, the date and the filters are not needed, so not read."""

import re
from fractions import Fraction
from typing import BinaryIO, NamedTuple

from mobiwave.errors import InputError
from mobiwave.io.limits import MAX_CHANNELS
from mobiwave.io.records.stored import check_count
from mobiwave.io.text import decode

SAMPLE_BYTES = {b"0       ": 2, b"\xffBIOSEMI": 3}  # by the first eight bytes of the file
_PART = 256  # bytes in the fixed part of the header, and in each signal's part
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
    annotations: EdfSignal | None  # the first annotation signal, which holds the time stamps


def read_header(file: BinaryIO) -> EdfHeader:
    """Read the header at the start of a file."""
    fixed = file.read(_PART)
    if not fixed:
        raise InputError("the file is empty")
    sample_bytes = SAMPLE_BYTES.get(fixed[:8].replace(b"\0", b" "))
    if sample_bytes is None:
        raise InputError(f"not an EDF or BDF file: it starts with {fixed[:16]!r}")
    _check_complete(fixed, _PART)
    count = _integer(_text(fixed[252:256]), "number of signals", least=0)
    check_count(count, MAX_CHANNELS, "channels")
    size = _PART * (count + 1)
    if (stated := _number(_text(fixed[184:192]))) and stated != size:
        raise InputError(
            f"the header gives its size as {stated} bytes; {count} signals need {size}"
        )
    described = file.read(size - _PART)
    _check_complete(fixed + described, size)
    duration = _number(_text(fixed[244:252]))
    if duration is None or duration < 0:
        raise InputError(f"the header's record duration {_text(fixed[244:252])!r} is not valid")
    signals, record_bytes = _signals(described, count, sample_bytes)
    notes = [s for s in signals if re.fullmatch(r"[EB]DF Annotations?", s.label, re.IGNORECASE)]
    return EdfHeader(
        size=size,
        sample_bytes=sample_bytes,
        record_bytes=record_bytes,
        records=_integer(_text(fixed[236:244]) or "-1", "number of data records", least=-1),
        duration=duration,
        is_discontinuous=fixed[192:197].upper() in (b"EDF+D", b"BDF+D"),
        signals=[signal for signal in signals if signal not in notes],
        annotations=notes[0] if notes else None,
    )


def plain_header(sample_bytes: int, signals: int, samples: int) -> bytes:
    """Return a header for one data record whose physical values are the stored ones."""
    version = next(mark for mark, size in SAMPLE_BYTES.items() if size == sample_bytes)
    fixed = f"{'':160}01.01.0000.00.00{_PART * (signals + 1):<52}{1:<8}{1:<8}{signals:<4}"
    top = 1 << 8 * sample_bytes - 1
    values = {"unit": "V", "per_record": samples}
    values |= {"physical_min": -top, "digital_min": -top}
    values |= {"physical_max": top - 1, "digital_max": top - 1}
    fields = (
        f"{i if name == 'label' else values.get(name, ''):<{width}}"
        for name, width in _SIGNAL_FIELDS.items()
        for i in range(signals)
    )
    return version + (fixed + "".join(fields)).encode()


def _check_complete(data: bytes, size: int) -> None:
    if len(data) < size:
        raise InputError(f"the file is truncated inside its header, at byte {len(data)} of {size}")


def _signals(data: bytes, count: int, sample_bytes: int) -> tuple[list[EdfSignal], int]:
    """The signals that have samples, and the size of a data record."""
    fields: list[dict[str, str]] = [{} for _ in range(count)]
    at = 0
    for name, width in _SIGNAL_FIELDS.items():
        for signal in fields:
            signal[name] = _text(data[at : at + width])
            at += width
    signals, position = [], 0
    for field in fields:
        per_record = _integer(field["per_record"], "number of samples per record", least=0)
        if per_record:
            signals.append(EdfSignal(field["label"], *_calibration(field), per_record, position))
        position += per_record * sample_bytes
    return signals, position


def _calibration(field: dict[str, str]) -> tuple[str, float, float]:
    """The unit, gain and offset. Without usable ranges, the stored values have no unit."""
    low, high = _number(field["physical_min"]), _number(field["physical_max"])
    bottom, top = _number(field["digital_min"]), _number(field["digital_max"])
    if low is None or high is None or bottom is None or top is None or low == high or bottom == top:
        return "", 1.0, 0.0
    gain = (high - low) / (top - bottom)
    return field["unit"], float(gain), float(low - bottom * gain)


def _text(field: bytes) -> str:
    return decode(field.partition(b"\0")[0]).strip()


def _number(field: str) -> Fraction | None:
    """Eight characters leave no room for a thousands separator, so a comma is a decimal mark."""
    if re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?0*\d{1,2})?", field, re.ASCII):
        return Fraction(field.replace(",", "."))
    return None


def _integer(field: str, what: str, least: int) -> int:
    value = _number(field)
    if value is None or value.denominator != 1 or not least <= value < 10**8:
        raise InputError(f"the header's {what} {field!r} is not valid")
    return int(value)

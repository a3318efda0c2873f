"""Write EDF+, one data record at a time."""

import math
from collections.abc import Sequence
from datetime import datetime, time
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from pathlib import Path

import numpy as np

from mobiwave.errors import InputError, warn
from mobiwave.io import writing
from mobiwave.io.records.layout import RecordLayout, SpooledSamples
from mobiwave.io.records.stored import Event

NUMBER_WIDTH, LABEL_WIDTH = 8, 16
DIGITAL_MIN, DIGITAL_MAX = -32768, 32767
RECORD_S = 0.1, 10.0
"""The durations that are tried for a data record."""
RATE_TOLERANCE = 1e-9
"""A data record's duration must be this exact in its eight characters, or the rate would drift."""
YEARS = range(1985, 2085)
MONTHS = "JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"
INVENTED = "BAD_missing"
"""The annotation over samples that EDF needs and the record lacks. MNE leaves such spans out."""


def write_edf(path: Path, layout: RecordLayout, samples: SpooledSamples) -> None:
    """Each channel gets 16 bits over its own range. The patient is not named."""
    size, duration = _data_record(samples.n_samples, layout.fs)
    n_records = math.ceil(samples.n_samples / size)
    lows, highs = _ranges(samples)
    notes = Annotations(_events(layout, samples, n_records * size), n_records, duration)

    low, high = np.array([lows, highs], float)[:, :, None]
    steps_per_unit = (DIGITAL_MAX - DIGITAL_MIN) / (high - low)
    with writing.replacing(path) as file:
        file.write(_record_header(layout, n_records, duration))
        file.write(_signal_headers(layout, lows, highs, size, notes.size))
        for index, block in enumerate(samples.blocks(size)):
            filled = np.pad(np.nan_to_num(block), ((0, 0), (0, size - block.shape[1])), "edge")
            steps = np.rint((filled - low) * steps_per_unit + DIGITAL_MIN)
            file.write(steps.astype("<i2").tobytes())
            file.write(notes.of_record(index))


def _data_record(n_samples: int, fs: float) -> tuple[int, Decimal]:
    """The samples in a data record and its duration: near 1 s, with the least to fill up."""
    sizes = range(math.ceil(RECORD_S[0] * fs), math.floor(RECORD_S[1] * fs) + 1)
    durations = {size: round(size / fs, NUMBER_WIDTH - 2) for size in sizes}
    exact = [size for size in sizes if abs(durations[size] * fs / size - 1) < RATE_TOLERANCE]
    if not exact:
        raise InputError(f"EDF cannot hold a rate of {fs:.12g} Hz; write WFDB or CSV")
    size = min(exact, key=lambda size: (-n_samples % size, abs(math.log(size / fs))))
    return size, Decimal(f"{durations[size]:.7g}")


def _ranges(samples: SpooledSamples) -> tuple[list[str], list[str]]:
    """Each channel's physical minimum and maximum. They differ, and hold the 0 of any gap."""
    lows, highs = [], []
    for low, high in zip(samples.lowest.tolist(), samples.highest.tolist(), strict=True):
        if samples.gaps:
            low, high = min(low, 0), max(high, 0)
        lows.append(_number(low, ROUND_FLOOR))
        highs.append(_number(high if high > low else low + 1, ROUND_CEILING))
    return lows, highs


def _number(value: float, rounding: str) -> str:
    """A value with as many decimals as the field has room for."""
    if not -(10 ** (NUMBER_WIDTH - 1)) + 1 < value < 10**NUMBER_WIDTH - 1:
        raise InputError(f"EDF cannot hold a value of {value:g}; write WFDB or CSV")
    places = (Decimal(10) ** -decimals for decimals in range(NUMBER_WIDTH - 2, -1, -1))
    texts = (f"{Decimal(value).quantize(place, rounding):f}" for place in places)
    return next(text for text in texts if len(text) <= NUMBER_WIDTH)


def _events(layout: RecordLayout, samples: SpooledSamples, n_written: int) -> list[Event]:
    """The record's own events, timed from its first sample, and the spans that are filled in."""
    spans = list(samples.gaps)
    if spans:
        warn(f"EDF cannot hold missing samples: they are 0, under annotations {INVENTED}")
    if n_written > samples.n_samples:
        spans.append((samples.n_samples, n_written))
        n_added = n_written - samples.n_samples
        warn(f"the last sample is repeated {n_added} times, to fill the last data record of EDF")
    events = [event._replace(onset_s=event.onset_s - layout.start_s) for event in layout.events]
    for start, stop in spans:
        duration_s = (stop - start) / layout.fs
        events.append(Event(onset_s=start / layout.fs, label=INVENTED, duration_s=duration_s))
    return sorted(events)


class Annotations:
    """The annotation signal: each data record's time, and an even share of the events."""

    def __init__(self, events: Sequence[Event], n_records: int, duration: Decimal) -> None:
        self._entries = [self._entry(event) for event in events]
        self._per_record = math.ceil(len(events) / n_records)
        self._duration = duration
        longest = max(map(len, self._entries), default=0)
        n_bytes = len(self._time_entry(n_records)) + self._per_record * longest
        self.size = math.ceil(n_bytes / 2)  # in samples

    def of_record(self, index: int) -> bytes:
        own = self._entries[index * self._per_record : (index + 1) * self._per_record]
        return b"".join([self._time_entry(index), *own]).ljust(2 * self.size, b"\0")

    def _time_entry(self, index: int) -> bytes:
        return f"+{index * self._duration:f}\x14\x14\0".encode()

    @staticmethod
    def _entry(event: Event) -> bytes:
        label = "".join(letter if letter.isprintable() else " " for letter in event.label)
        return f"{event.onset_s:+.6f}\x15{event.duration_s:.6f}\x14{label}\x14\0".encode()


def _record_header(layout: RecordLayout, n_records: int, duration: Decimal) -> bytes:
    start = layout.start_time or time()
    short_date, long_date = "01.01.85", "X"
    if isinstance(start, datetime) and start.year in YEARS:
        short_date = start.strftime("%d.%m.%y")
        long_date = f"{start.day:02}-{MONTHS[start.month - 1]}-{start.year}"
    n_signals = len(layout.channels) + 1
    return b"".join(
        [
            _fields(8, 0),  # the version
            _fields(80, "X X X X", f"Startdate {long_date} X X X"),
            _fields(8, short_date, start.strftime("%H.%M.%S"), 256 * (n_signals + 1)),
            _fields(44, "EDF+C"),
            _fields(8, n_records, f"{duration:f}"),
            _fields(4, n_signals),
        ]
    )


def _signal_headers(
    layout: RecordLayout, lows: list[str], highs: list[str], size: int, notes_size: int
) -> bytes:
    for label in layout.channels:
        if len(label) > LABEL_WIDTH or not label.isascii():
            warn(f"{label}: EDF keeps only {LABEL_WIDTH} ASCII characters of a label")
    n_channels = len(layout.channels)
    blanks = [""] * (n_channels + 1)
    return b"".join(
        [
            _fields(LABEL_WIDTH, *layout.channels, "EDF Annotations"),
            _fields(80, *blanks),  # the transducers
            _fields(8, *layout.units, ""),
            _fields(8, *lows, -1),
            _fields(8, *highs, 1),
            _fields(8, *[DIGITAL_MIN] * len(blanks)),
            _fields(8, *[DIGITAL_MAX] * len(blanks)),
            _fields(80, *blanks),  # the prefiltering
            _fields(8, *[size] * n_channels, notes_size),
            _fields(32, *blanks),
        ]
    )


def _fields(width: int, *values: object) -> bytes:
    return b"".join(str(value).encode("ascii", "replace")[:width].ljust(width) for value in values)

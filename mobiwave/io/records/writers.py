"""Write a record as WFDB, EDF or CSV, block by block, which wfdb and edfio cannot.

Our readers give back the samples, gaps, rate, labels and units; a warning says where a format
cannot hold one of these. WFDB and EDF also keep the start time, and EDF the events.
"""

import csv
import io
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, time
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from itertools import repeat
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mobiwave.errors import InputError, SettingsError, warn
from mobiwave.io import writing
from mobiwave.io.leads import ARBITRARY, list_labels
from mobiwave.io.records.edf.annotations import MISSING_LABEL, PADDING_LABEL
from mobiwave.io.records.edf.header import MONTHS, NO_START_TIME, YEARS, format_header
from mobiwave.io.records.stored import CHANNEL_MARK, Event
from mobiwave.io.records.wfdb.header import MIDNIGHT
from mobiwave.io.tables import cells

Block = NDArray[np.floating[Any]]
"""The next samples of a record, as (channels, samples), with NaN where they are missing."""

SPOOL_VALUES = 2**20
"""How many values are read back at a time."""
ASCII_SPELLINGS = str.maketrans({"μ": "u", "Ω": "Ohm", "°": "deg", "·": "*", "−": "-", "⁄": "/"})

WFDB_SUFFIXES = "", ".hea", ".dat"
WFDB_MISSING = -(2**31)
WFDB_DIGITS = 8
"""A channel's largest value gets this many, which format 32 has room for."""

EDF_NUMBER_WIDTH, EDF_UNIT_WIDTH, EDF_LABEL_WIDTH = 8, 8, 16
EDF_DIGITAL_MIN, EDF_DIGITAL_MAX = -32768, 32767
EDF_MAX_RECORD_S = 10.0
EDF_RECORD_BYTES = 60_000, 10_000_000
"""The samples of a data record. EDF+ asks for at most 61,440 bytes with the annotations. The second
size is for rates that fit no such record, and is just within what EDFlib reads."""
EDF_RATE_TOLERANCE = 1e-9
"""A data record's duration must be this exact in its eight characters, or the rate would drift."""
EDF_MAX_UNUSED_RANGE = 16
"""A physical range this many times as wide as the values leaves them 12 of the 16 bits."""


class RecordLayout(NamedTuple):
    """All of a record but its samples."""

    channels: Sequence[str]
    units: Sequence[str]
    fs: float
    start_s: float = 0.0
    """The time of the first sample, on the clock of `events`."""
    start_time: datetime | time | None = None
    """The time of day at the first sample, with the date if it is known."""
    events: Sequence[Event] = ()


class SpooledSamples:
    """Keeps blocks in a file, for the formats that must know their range to scale them.

    Attributes
    ----------
    lowest, highest
        Each channel's least and greatest value, or 0 if it has none.
    gaps
        For each channel, (start, stop) of the spans in which it lacks samples.
    """

    def __init__(self, file: IO[bytes], n_channels: int, blocks: Iterable[Block]) -> None:
        self._file = file
        self._n_channels = n_channels
        self.n_samples = 0
        self.gaps: list[list[tuple[int, int]]] = [[] for _ in range(n_channels)]
        lowest, highest = np.full((2, n_channels), np.nan)
        for block in blocks:
            file.write(np.ascontiguousarray(block.T, float).tobytes())
            lowest = np.fmin(lowest, np.fmin.reduce(block, axis=1))
            highest = np.fmax(highest, np.fmax.reduce(block, axis=1))
            for gaps, missing in zip(self.gaps, np.isnan(block), strict=True):
                self._add_gaps(gaps, missing)
            self.n_samples += block.shape[1]
        self.lowest, self.highest = np.nan_to_num(lowest), np.nan_to_num(highest)

    def _add_gaps(self, gaps: list[tuple[int, int]], missing: NDArray[np.bool_]) -> None:
        edges = self.n_samples + np.flatnonzero(np.diff(missing, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2).tolist():
            if gaps and gaps[-1][1] == start:
                start = gaps.pop()[0]
            gaps.append((start, stop))

    def blocks(self, size: int | None = None) -> Iterator[Block]:
        """Yield the samples again, `size` at a time."""
        size = size or SPOOL_VALUES // self._n_channels
        self._file.seek(0)
        while data := self._file.read(size * self._n_channels * np.dtype(float).itemsize):
            yield np.frombuffer(data).reshape(-1, self._n_channels).T


def files_of(path: Path) -> list[Path]:
    """Return the files that a record of this name consists of. The name tells the format."""
    if path.is_dir():
        raise SettingsError(f"{path} is a folder: give -o a record's name")
    if path.suffix.lower() in (".csv", ".edf"):
        return [path]
    if path.suffix not in WFDB_SUFFIXES or not re.fullmatch(r"[\w-]+", path.stem, re.ASCII):
        raise SettingsError(
            f"{path}: end the name in .edf or .csv, or give a WFDB name of letters, digits, - and _"
        )
    return [path.with_suffix(".hea"), path.with_suffix(".dat")]


def write_record(path: Path, layout: RecordLayout, blocks: Iterable[Block]) -> None:
    """Write the files that `files_of` names. They appear only once they are whole."""
    suffix = path.suffix.lower()
    if suffix == ".csv":
        write_csv(path, layout, blocks)
        return
    with writing.temporary_file() as file:
        samples = SpooledSamples(file, len(layout.channels), blocks)
        if suffix == ".edf":
            write_edf(path, layout, samples)
        else:
            peaks = np.maximum(-samples.lowest, samples.highest)
            digits = np.ceil(np.log10(np.where(peaks > 0, peaks, 1)))
            gains = 10 ** (WFDB_DIGITS - digits)
            write_wfdb(path.with_suffix(""), layout, samples.blocks(), gains.tolist())


def write_csv(path: Path, layout: RecordLayout, blocks: Iterable[Block]) -> None:
    """Write a column of times, and one for each channel. A missing sample is an empty cell."""
    pairs = zip(layout.channels, layout.units, strict=True)
    names = [cells.guard(f"{label} ({unit})") for label, unit in pairs]
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(["time_s", *names])
    with writing.replacing(path) as file:
        file.write(header.getvalue().encode())
        n_samples = 0
        for block in blocks:
            times_s = layout.start_s + (n_samples + np.arange(block.shape[1])) / layout.fs
            rows = pl.DataFrame(block.T.astype(np.float32), orient="row").fill_nan(None)
            rows.insert_column(0, pl.Series("time_s", times_s.round(9)))
            file.write(rows.write_csv(include_header=False).encode())
            n_samples += block.shape[1]


def write_wfdb(
    stem: Path,
    layout: RecordLayout,
    blocks: Iterable[Block],
    gains: Sequence[float],
    comment: str | None = None,
) -> None:
    """Format 32 keeps the rounding far below any noise. `gains` are steps per unit."""
    n_samples = 0
    firsts, sums = np.zeros((2, len(gains)), np.int64)
    with (
        writing.replacing(stem.with_name(f"{stem.name}.hea")) as header,
        writing.replacing(stem.with_name(f"{stem.name}.dat")) as data,
    ):
        for block in blocks:
            steps = np.nan_to_num(np.rint(block.T * gains), nan=WFDB_MISSING).astype("<i4")
            data.write(steps.tobytes())
            if n_samples == 0:
                firsts = steps[0]
            sums = (sums + steps.sum(axis=0, dtype=np.int64)) % 2**16
            n_samples += len(steps)

        lines = [
            f"{stem.name} {len(gains)} {_positional(layout.fs)} {n_samples}{_wfdb_start(layout)}"
        ]
        for channel, gain in enumerate(gains):
            scale = f"{_positional(gain)}/{_wfdb_unit(layout.units[channel])}"
            label = " ".join(layout.channels[channel].split())
            lines.append(
                f"{stem.name}.dat 32 {scale} 32 0 {firsts[channel]} {sums[channel]} 0 {label}"
            )
        if comment:
            lines.append(comment)
        header.write("".join(f"{line}\n" for line in lines).encode())


def _positional(value: float) -> str:
    """Spell a number without an exponent, which the wfdb package misreads."""
    return np.format_float_positional(float(value), trim="-")


def _wfdb_start(layout: RecordLayout) -> str:
    start = layout.start_time
    if start is None:
        return ""
    if isinstance(start, datetime):
        return f" {start.time().isoformat()} {start:%d/%m}/{start.year:04}"
    return f" {MIDNIGHT if start == time(0) else start.isoformat()}"


def _wfdb_unit(unit: str) -> str:
    """Keep to the characters that the wfdb package reads as part of a unit."""
    spelt = re.sub(r"[.\s]", "", _ascii(unit or ARBITRARY))
    written = re.sub(r"[^\w^%/-]", "_", spelt) or "_"
    if written != spelt:
        warn(f"WFDB cannot hold the unit {unit}, which is written as {written}")
    return written


def _ascii(text: str) -> str:
    """Spell `µS` as `uS`, `m/s²` as `m/s2` and `é` as `e`. What has no such spelling is `?`."""
    letters = unicodedata.normalize("NFKD", text).translate(ASCII_SPELLINGS)
    return re.sub(r"[^ -~]", "?", "".join(c for c in letters if not unicodedata.combining(c)))


def write_edf(path: Path, layout: RecordLayout, samples: SpooledSamples) -> None:
    """Write EDF+, with 16 bits over each channel's own range. The patient is not named."""
    size, duration = _data_record(samples.n_samples, layout.fs, len(layout.channels))
    n_records = math.ceil(samples.n_samples / size)
    labels = _edf_labels(layout.channels)
    lows, highs = _physical_ranges(layout, samples)
    events = [event._replace(onset_s=event.onset_s - layout.start_s) for event in layout.events]
    events += _filled_spans(samples, labels, n_records * size, layout.fs)
    # The header states whole seconds, and the annotations count from that second.
    first_s = Decimal(layout.start_time.microsecond if layout.start_time else 0) / 10**6
    annotations = _AnnotationSignal(sorted(events), n_records, first_s, duration)
    signals = [
        *zip(labels, map(_edf_unit, layout.units), lows, highs, repeat(size), strict=False),
        ("EDF Annotations", "", "-1", "1", annotations.size),
    ]

    low, high = np.array([lows, highs], float)[:, :, None]
    steps_per_unit = (EDF_DIGITAL_MAX - EDF_DIGITAL_MIN) / (high - low)
    with writing.replacing(path) as file:
        file.write(_edf_header(layout.start_time, n_records, duration, signals))
        for index, block in enumerate(samples.blocks(size)):
            filled = np.pad(np.nan_to_num(block), ((0, 0), (0, size - block.shape[1])), "edge")
            steps = np.rint((filled - low) * steps_per_unit + EDF_DIGITAL_MIN)
            file.write(steps.astype("<i2").tobytes())
            file.write(annotations.of_record(index))


def _data_record(n_samples: int, fs: float, n_channels: int) -> tuple[int, Decimal]:
    """Choose a data record's samples and duration: near 1 s, with the least padding."""
    for max_bytes in EDF_RECORD_BYTES:
        largest = min(max_bytes // (2 * n_channels), max(math.floor(EDF_MAX_RECORD_S * fs), 1))
        # In a much smaller record, the annotation signal would outweigh the samples.
        sizes = np.arange(max(min(math.ceil(fs), largest) // 10, 1), largest + 1)
        durations = np.round(sizes / fs, EDF_NUMBER_WIDTH - 2)
        exact = sizes[abs(durations * fs / sizes - 1) < EDF_RATE_TOLERANCE].tolist()
        if exact:
            size = min(exact, key=lambda size: (-n_samples % size, abs(math.log(size / fs))))
            duration = Decimal(f"{size / fs:.{EDF_NUMBER_WIDTH - 2}f}").normalize()
            if len(f"{duration:f}") <= EDF_NUMBER_WIDTH:
                return size, duration
    raise InputError(f"EDF cannot hold a rate of {fs:.12g} Hz; write WFDB or CSV")


def _edf_labels(labels: Sequence[str]) -> list[str]:
    """Shorten the labels to EDF's field. They stay distinct, since annotations refer to them."""
    short = [_ascii(label)[:EDF_LABEL_WIDTH].strip() for label in labels]
    written = [
        label if short.count(label) == 1 else f"{label[: EDF_LABEL_WIDTH - len(f'#{i}')]}#{i}"
        for i, label in enumerate(short)
    ]
    for label, new in zip(labels, written, strict=True):
        if new != label:
            warn(
                f"{label} is written as {new}: an EDF label has {EDF_LABEL_WIDTH} ASCII characters"
            )
    return written


def _edf_unit(unit: str) -> str:
    spelt = _ascii(unit)
    if "?" in spelt or len(spelt) > EDF_UNIT_WIDTH:
        warn(f"EDF cannot hold the unit {unit}, which is written as {spelt[:EDF_UNIT_WIDTH]}")
    return spelt


def _physical_ranges(layout: RecordLayout, samples: SpooledSamples) -> tuple[list[str], list[str]]:
    """Return each channel's minimum and maximum. They differ, and hold the 0 of any gap."""
    lows, highs, coarse = [], [], []
    for i, label in enumerate(layout.channels):
        low, high = float(samples.lowest[i]), float(samples.highest[i])
        lows.append(_edf_number(min(low, 0) if samples.gaps[i] else low, ROUND_FLOOR))
        top = max(high, 0) if samples.gaps[i] else high
        highs.append(_edf_number(top if top > float(lows[i]) else top + 1, ROUND_CEILING))
        if 0 < (high - low) * EDF_MAX_UNUSED_RANGE < float(highs[i]) - float(lows[i]):
            coarse.append(label)
    if coarse:
        warn(f"{list_labels(coarse)}: EDF keeps under 12 bits of these values; write WFDB or CSV")
    return lows, highs


def _edf_number(value: float, rounding: str) -> str:
    """Format a value with as many decimals as the field has room for."""
    if not -(10 ** (EDF_NUMBER_WIDTH - 1)) + 1 < value < 10**EDF_NUMBER_WIDTH - 1:
        raise InputError(f"EDF cannot hold a value of {value:g}; write WFDB or CSV")
    steps = (Decimal(10) ** -decimals for decimals in range(EDF_NUMBER_WIDTH - 2, -1, -1))
    texts = (f"{Decimal(value).quantize(step, rounding):f}" for step in steps)
    return next(text for text in texts if len(text) <= EDF_NUMBER_WIDTH)


def _filled_spans(
    samples: SpooledSamples, labels: Sequence[str], n_written: int, fs: float
) -> list[Event]:
    """Return annotations for the samples that EDF needs and the record lacks."""
    lacking = defaultdict(list)
    for label, gaps in zip(labels, samples.gaps, strict=True):
        for gap in gaps:
            lacking[gap].append(f"{MISSING_LABEL}{CHANNEL_MARK}{label}")
    spans = [
        (gap, name)
        for gap, names in lacking.items()
        for name in ([MISSING_LABEL] if len(names) == len(labels) else names)
    ]
    if spans:
        warn(f"EDF cannot hold missing samples: they are 0, under annotations {MISSING_LABEL}")
    if n_added := n_written - samples.n_samples:
        spans.append(((samples.n_samples, n_written), PADDING_LABEL))
        warn(f"the last sample is repeated {n_added} times, to fill the last data record of EDF")
    return [Event(start / fs, name, (stop - start) / fs) for (start, stop), name in spans]


class _AnnotationSignal:
    """Each data record's time stamp, and an even share of the events."""

    def __init__(
        self, events: Sequence[Event], n_records: int, first_s: Decimal, duration: Decimal
    ) -> None:
        self._first_s, self._duration = first_s, duration
        self._entries = [self._entry(event) for event in events]
        self._per_record = math.ceil(len(events) / n_records)
        longest = max(map(len, self._entries), default=0)
        n_bytes = len(self._time_stamp(n_records)) + self._per_record * longest
        self.size = math.ceil(n_bytes / 2)  # in samples

    def of_record(self, index: int) -> bytes:
        """Return the annotation signal of one data record."""
        own = self._entries[index * self._per_record : (index + 1) * self._per_record]
        return b"".join([self._time_stamp(index), *own]).ljust(2 * self.size, b"\0")

    def _time_stamp(self, index: int) -> bytes:
        return f"+{self._first_s + index * self._duration:f}\x14\x14\0".encode()

    def _entry(self, event: Event) -> bytes:
        label = "".join(letter if letter.isprintable() else " " for letter in event.label)
        onset_s = float(self._first_s) + event.onset_s
        return f"{onset_s:+.7f}\x15{event.duration_s:.7f}\x14{label}\x14\0".encode()


def _edf_header(
    start: datetime | time | None,
    n_records: int,
    duration: Decimal,
    signals: Sequence[tuple[str, str, str, str, int]],
) -> bytes:
    short_date, recording = "01.01.85", "Startdate X X X X"
    if start is None:
        recording += f" {NO_START_TIME}"
    elif isinstance(start, datetime):
        long_date = f"{start.day:02}-{MONTHS[start.month - 1]}-{start.year:04}"
        if start.year in YEARS:
            short_date, recording = f"{start:%d.%m.%y}", f"Startdate {long_date} X X X"
        else:
            recording += f" {long_date}"
    fixed = {
        "version": 0,
        "patient": "X X X X",
        "recording": recording,
        "date": short_date,
        "time": f"{start or time(0):%H.%M.%S}",
        "size": 256 * (len(signals) + 1),
        "reserved": "EDF+C",
        "records": n_records,
        "duration": f"{duration:f}",
        "signals": len(signals),
    }
    names = "label", "unit", "physical_min", "physical_max", "per_record"
    digital = {"digital_min": EDF_DIGITAL_MIN, "digital_max": EDF_DIGITAL_MAX}
    return format_header(fixed, [dict(zip(names, each, strict=True)) | digital for each in signals])

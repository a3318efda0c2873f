"""Write a record as WFDB, EDF or CSV, block by block, which wfdb and edfio cannot."""

import csv
import io
import math
import re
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
from mobiwave.io.records.edf.header import format_header
from mobiwave.io.records.stored import Event
from mobiwave.io.tables import cells

Block = NDArray[np.floating[Any]]
"""The next samples of a record, as (channels, samples), with NaN where they are missing."""

SPOOL_VALUES = 2**20
"""How many values are read back at a time."""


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
        (start, stop) of the spans in which any channel lacks samples.
    """

    def __init__(self, file: IO[bytes], n_channels: int, blocks: Iterable[Block]) -> None:
        self._file = file
        self._n_channels = n_channels
        self.n_samples = 0
        self.gaps: list[tuple[int, int]] = []
        lowest, highest = np.full((2, n_channels), np.nan)
        for block in blocks:
            file.write(np.ascontiguousarray(block.T, float).tobytes())
            lowest = np.fmin(lowest, np.fmin.reduce(block, axis=1))
            highest = np.fmax(highest, np.fmax.reduce(block, axis=1))
            self._add_gaps(np.asarray(np.isnan(block).any(axis=0)))
            self.n_samples += block.shape[1]
        self.lowest, self.highest = np.nan_to_num(lowest), np.nan_to_num(highest)

    def _add_gaps(self, missing: NDArray[np.bool_]) -> None:
        edges = self.n_samples + np.flatnonzero(np.diff(missing, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2).tolist():
            if self.gaps and self.gaps[-1][1] == start:
                start = self.gaps.pop()[0]
            self.gaps.append((start, stop))

    def blocks(self, size: int | None = None) -> Iterator[Block]:
        """Yield the samples again, `size` at a time."""
        size = size or SPOOL_VALUES // self._n_channels
        self._file.seek(0)
        while data := self._file.read(size * self._n_channels * np.dtype(float).itemsize):
            yield np.frombuffer(data).reshape(-1, self._n_channels).T


WFDB_SUFFIXES = "", ".hea", ".dat"
WFDB_MISSING = -(2**31)
WFDB_DIGITS = 8
"""A channel's largest value gets this many, which format 32 has room for."""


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

        lines = [f"{stem.name} {len(gains)} {layout.fs:.12g} {n_samples}{_wfdb_start(layout)}"]
        for channel, gain in enumerate(gains):
            scale = f"{np.format_float_positional(gain, trim='-')}/{_wfdb_unit(layout, channel)}"
            label = " ".join(layout.channels[channel].split())
            lines.append(
                f"{stem.name}.dat 32 {scale} 32 0 {firsts[channel]} {sums[channel]} 0 {label}"
            )
        if comment:
            lines.append(comment)
        header.write("".join(f"{line}\n" for line in lines).encode())


def _wfdb_start(layout: RecordLayout) -> str:
    start = layout.start_time
    if start is None:
        return ""
    clock = start.strftime(" %H:%M:%S.%f" if start.microsecond else " %H:%M:%S")
    return clock + start.strftime(" %d/%m/%Y") if isinstance(start, datetime) else clock


def _wfdb_unit(layout: RecordLayout, channel: int) -> str:
    """Drop dots and spaces, which the wfdb package takes for the end of the unit."""
    return re.sub(r"[.\s]", "", layout.units[channel])


NUMBER_WIDTH, LABEL_WIDTH = 8, 16
DIGITAL_MIN, DIGITAL_MAX = -32768, 32767
RECORD_S = 0.1, 10.0
"""The durations that are tried for a data record."""
RATE_TOLERANCE = 1e-9
"""A data record's duration must be this exact in its eight characters, or the rate would drift."""
YEARS = range(1985, 2085)
MONTHS = "JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"
MISSING_LABEL = "BAD_missing"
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
        file.write(_edf_header(layout, n_records, duration, (lows, highs), size, notes.size))
        for index, block in enumerate(samples.blocks(size)):
            filled = np.pad(np.nan_to_num(block), ((0, 0), (0, size - block.shape[1])), "edge")
            steps = np.rint((filled - low) * steps_per_unit + DIGITAL_MIN)
            file.write(steps.astype("<i2").tobytes())
            file.write(notes.of_record(index))


def _data_record(n_samples: int, fs: float) -> tuple[int, Decimal]:
    """Choose a data record's samples and duration: near 1 s, with the least padding."""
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
    """Format a value with as many decimals as the field has room for."""
    if not -(10 ** (NUMBER_WIDTH - 1)) + 1 < value < 10**NUMBER_WIDTH - 1:
        raise InputError(f"EDF cannot hold a value of {value:g}; write WFDB or CSV")
    places = (Decimal(10) ** -decimals for decimals in range(NUMBER_WIDTH - 2, -1, -1))
    texts = (f"{Decimal(value).quantize(place, rounding):f}" for place in places)
    return next(text for text in texts if len(text) <= NUMBER_WIDTH)


def _events(layout: RecordLayout, samples: SpooledSamples, n_written: int) -> list[Event]:
    """Return the record's events, timed from its first sample, and the filled-in spans."""
    spans = list(samples.gaps)
    if spans:
        warn(f"EDF cannot hold missing samples: they are 0, under annotations {MISSING_LABEL}")
    if n_written > samples.n_samples:
        spans.append((samples.n_samples, n_written))
        n_added = n_written - samples.n_samples
        warn(f"the last sample is repeated {n_added} times, to fill the last data record of EDF")
    events = [event._replace(onset_s=event.onset_s - layout.start_s) for event in layout.events]
    for start, stop in spans:
        duration_s = (stop - start) / layout.fs
        events.append(Event(onset_s=start / layout.fs, label=MISSING_LABEL, duration_s=duration_s))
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
        """Return the annotation signal of one data record."""
        own = self._entries[index * self._per_record : (index + 1) * self._per_record]
        return b"".join([self._time_entry(index), *own]).ljust(2 * self.size, b"\0")

    def _time_entry(self, index: int) -> bytes:
        return f"+{index * self._duration:f}\x14\x14\0".encode()

    @staticmethod
    def _entry(event: Event) -> bytes:
        label = "".join(letter if letter.isprintable() else " " for letter in event.label)
        return f"{event.onset_s:+.6f}\x15{event.duration_s:.6f}\x14{label}\x14\0".encode()


def _edf_header(
    layout: RecordLayout,
    n_records: int,
    duration: Decimal,
    ranges: tuple[list[str], list[str]],
    size: int,
    annotations_size: int,
) -> bytes:
    for label in layout.channels:
        if len(label) > LABEL_WIDTH or not label.isascii():
            warn(f"{label}: EDF keeps only {LABEL_WIDTH} ASCII characters of a label")
    described = [
        *zip(layout.channels, layout.units, *ranges, repeat(size), strict=False),
        ("EDF Annotations", "", -1, 1, annotations_size),
    ]
    names = "label", "unit", "physical_min", "physical_max", "per_record"
    digital = {"digital_min": DIGITAL_MIN, "digital_max": DIGITAL_MAX}
    signals = [dict(zip(names, values, strict=True)) | digital for values in described]

    start = layout.start_time or time()
    short_date, long_date = "01.01.85", "X"
    if isinstance(start, datetime) and start.year in YEARS:
        short_date = start.strftime("%d.%m.%y")
        long_date = f"{start.day:02}-{MONTHS[start.month - 1]}-{start.year}"
    fixed = {
        "version": 0,
        "patient": "X X X X",
        "recording": f"Startdate {long_date} X X X",
        "date": short_date,
        "time": start.strftime("%H.%M.%S"),
        "size": 256 * (len(signals) + 1),
        "reserved": "EDF+C",
        "records": n_records,
        "duration": f"{duration:f}",
        "signals": len(signals),
    }
    return format_header(fixed, signals)

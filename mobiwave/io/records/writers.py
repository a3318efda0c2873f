"""Write a record as WFDB, EDF or CSV, block by block, which wfdb and edfio cannot."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl

from mobiwave.errors import SettingsError
from mobiwave.io import writing
from mobiwave.io.records.edf_writer import write_edf
from mobiwave.io.records.layout import Block, RecordLayout, SpooledSamples
from mobiwave.io.tables import cells

WFDB_SUFFIXES = "", ".hea", ".dat"
WFDB_MISSING = -(2**31)
WFDB_DIGITS = 8
"""A channel's largest value gets this many, which format 32 has room for."""


def files_of(path: Path) -> list[Path]:
    """The files that a record of this name consists of. The name tells the format."""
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
    """A column of times, and one for each channel. A missing sample is an empty cell."""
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
    """The wfdb package takes a dot or a space for the end of the unit."""
    return re.sub(r"[.\s]", "", layout.units[channel])

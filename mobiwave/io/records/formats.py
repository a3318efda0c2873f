"""Tell which format a file or an object has, and open it."""
# ruff: noqa: PTH112, PTH113, PTH119, PTH122

import os
import re
import sys
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from mobiwave.errors import InputError, warn
from mobiwave.io import file_types
from mobiwave.io.file_types import header_of
from mobiwave.io.folders import search_folder
from mobiwave.io.hints import Hints
from mobiwave.io.records import orientation
from mobiwave.io.records.edf import open_edf
from mobiwave.io.records.edf.header import SAMPLE_BYTES
from mobiwave.io.records.record import Record
from mobiwave.io.records.stored import (
    Array,
    Channel,
    FrameRun,
    StartTime,
    StoredRecord,
    array_reader,
)
from mobiwave.io.records.wfdb import open_wfdb
from mobiwave.io.stamps import check_unchanged, stamp_or_absent


class _LazyReader:
    """Stands for a reader's module until it is used. Together they would slow the start by 5%."""

    def __init__(self, name: str) -> None:
        self._name = f"mobiwave.io.records.{name}"

    def __getattr__(self, attribute: str) -> Any:
        return getattr(import_module(self._name), attribute)


if TYPE_CHECKING:
    from mobiwave.io.records import clinical, data_frames, datasets, mne_formats, text
else:
    clinical, data_frames, datasets, mne_formats, text = map(
        _LazyReader, ["clinical", "data_frames", "datasets", "mne_formats", "text"]
    )

_FORMATS = (
    "WFDB, EDF, BDF, CSV, Parquet, NumPy, MATLAB, HDF5, BrainVision, EEGLAB, FIF, GDF, DICOM, "
    "SCP-ECG, ISHNE, MFER and ECG machines' XML"
)
_SPREADSHEET_SUFFIXES = ".xlsx", ".xls", ".xlsm", ".xlsb", ".ods"
_ARCHIVE_SUFFIXES = ".zip", ".tar", ".tgz", ".7z", ".rar"
_LIST_IN_A_CELL = re.compile(rb'"\[(?: *-?[\d.]+,){100}')
_EDF_FIXED_HEADER_BYTES = 256

_Open = Callable[[str], StoredRecord]


def open_stored(what: object, hints: Hints) -> StoredRecord:
    """Open a path or an object. The given rate serves only to infer the unit of a time column."""
    if isinstance(what, str | os.PathLike):
        stored = _open_path(os.fsdecode(what), hints)
    elif isinstance(what, np.ndarray) and (what.ndim == 3 or hints.rows):
        stored = datasets.open_array(what, hints)
    elif hints.rows:
        raise InputError("rows is for a file, or for a NumPy array that is given to run")
    else:
        stored = open_object(what, hints.fs)
    if stored.format == "csv" and hints.rows is None and not hints.leads:
        orientation.check_table(stored, hints.fs)
    return stored


def _open_path(name: str, hints: Hints) -> StoredRecord:
    path, key = file_types.split_key(name)
    open_format: _Open
    if file_types.is_dataset(path, hints.rows):
        open_format = partial(_open_member, key=key, hints=hints)
    elif key is None:
        open_format, path = _identify(path, hints)
    else:
        raise InputError(f"#{key} names a record of an array or, with --rows, a row of a table")
    before = stamp_or_absent(path)
    stored = open_format(path)
    check_unchanged([before])
    # A reader has only to stamp the further files that it finds.
    return replace(stored, stamps=(before, *stored.stamps))


def _identify(path: str, hints: Hints) -> tuple[_Open, str]:
    """Return the reader of a record, and the file that it starts from."""
    stem, last_suffix = os.path.splitext(path)
    if last_suffix.lower() == ".hea" and not os.path.isdir(path):
        return open_wfdb, path
    suffix = file_types.suffix_of(path)
    by_name = _reader_by_name(suffix, hints)
    if by_name and os.path.isfile(path):
        return by_name, path
    if header := header_of(path):
        return open_wfdb, header
    if os.path.isdir(path):
        raise InputError(_why_no_record(path))

    start = file_types.read_start(path)
    if start[:8] in SAMPLE_BYTES and b"\n" not in start[:_EDF_FIXED_HEADER_BYTES]:
        return open_edf, path
    if file_types.clinical_format(start):
        return clinical.open_clinical, path
    if header := header_of(stem):
        return open_wfdb, header
    if main_file := mne_formats.main_file_of(path):
        return mne_formats.open_mne_file, main_file
    if not suffix:
        return partial(_open_text, hints=hints), path
    raise InputError(_why_not_read(path, suffix))


def _reader_by_name(suffix: str, hints: Hints) -> _Open | None:
    if suffix in file_types.TEXT_SUFFIXES:
        return partial(_open_text, hints=hints)
    if suffix in file_types.PARQUET_SUFFIXES:
        return partial(data_frames.open_parquet, fs=hints.fs)
    if suffix in file_types.EDF_SUFFIXES:
        return open_edf
    if suffix in file_types.MNE_SUFFIXES:
        return mne_formats.open_mne_file
    if suffix in file_types.CLINICAL_SUFFIXES:
        return clinical.open_clinical
    return None


def _open_text(path: str, hints: Hints) -> StoredRecord:
    _check_cells(path)
    return text.open_csv(path, fs=hints.fs, may_transpose=hints.rows is None)


def _open_member(path: str, key: str | None, hints: Hints) -> StoredRecord:
    try:
        stored = datasets.open_member(path, key, hints)
    except InputError:
        if hints.rows:
            _check_cells(path)
        raise
    if key is None:
        return replace(stored, name=path, stem=os.path.splitext(file_types.without_gz(path))[0])
    return replace(stored, name=f"{path}#{key}", stem=f"{path}#{key}")


def _check_cells(path: str) -> None:
    if _LIST_IN_A_CELL.search(file_types.read_start(path)):
        raise InputError(
            "the samples of each recording are inside one cell, as in Withings' signal.csv; save "
            "a cell's numbers as a column of their own, and give --fs and --unit (Withings: uV)"
        )


def _why_not_read(path: str, suffix: str) -> str:
    name = os.path.splitext(os.path.basename(path))[0]
    if file_types.is_gzipped(path) and suffix in (".hea", *file_types.WFDB_SIGNAL_SUFFIXES):
        return "the files of a WFDB record have to be unzipped first"
    if suffix in file_types.WFDB_SIGNAL_SUFFIXES:
        return f"its WFDB header {name}.hea is missing"
    if suffix in (".eeg", ".vmrk"):
        return f"its BrainVision header {name}.vhdr is missing"
    if suffix == ".fdt":
        return f"its EEGLAB file {name}.set is missing"
    if suffix == ".xml":
        return (
            "this XML is not an ECG from GE MUSE, CardioSoft, Philips or Mortara, nor an HL7 aECG"
        )
    if suffix in _SPREADSHEET_SUFFIXES:
        return "a spreadsheet is not read; save the sheet with the signal as CSV"
    if suffix in _ARCHIVE_SUFFIXES:
        return "an archive is not read; unpack it, and give its folder or a record in it"
    return f"{suffix} files are not read; the formats are {_FORMATS}"


def _why_no_record(folder: str) -> str:
    try:
        os.scandir(folder).close()
    except OSError as error:
        return f"the folder cannot be read: {str(error.strerror).lower()}"
    if next(search_folder(folder), None) is None:
        return "the folder holds no WFDB, EDF or BDF record, nor any other signal that can be read"
    return "a folder, not a record; name one of the records in it"


def open_object(what: object, fs: float | None) -> StoredRecord:
    """Open an object in memory. Its library is never imported here: the caller has done that."""
    if isinstance(what, Record):
        return _from_record(what)
    if (mne := sys.modules.get("mne")) and isinstance(what, mne.io.BaseRaw):
        return mne_formats.from_raw(what)
    if (wfdb := sys.modules.get("wfdb")) and isinstance(what, wfdb.Record):
        return _from_wfdb(what)
    if (pandas := sys.modules.get("pandas")) and isinstance(what, pandas.DataFrame | pandas.Series):
        return data_frames.from_pandas(pandas, what, fs)
    if (polars := sys.modules.get("polars")) and isinstance(what, polars.DataFrame | polars.Series):
        return data_frames.from_polars(polars, what, fs)
    raise InputError(
        f"a {type(what).__name__} cannot be read; give a path, a mobiwave.Record, "
        "a pandas or Polars frame or series, an mne.io.Raw or a wfdb.Record"
    )


def _from_record(record: Record) -> StoredRecord:
    n_samples = record.signals.shape[1]
    fs, start_s, times = record.fs, record.start_s, record.times
    if times is not None and n_samples:
        start_s = float(times[0])
        if fs is None and n_samples > 1:
            fs = (n_samples - 1) / float(times[-1] - times[0])
    return StoredRecord(
        format="memory",
        channels=[Channel(*pair) for pair in zip(record.channels, record.units, strict=True)],
        frame_rate=fs,
        runs=[FrameRun(0, n_samples, array_reader(record.signals))],
        frames=n_samples,
        name=record.name,
        start_s=start_s,
        times=times,
    )


def _from_wfdb(record: Any) -> StoredRecord:
    rows, is_expanded = _physical_rows(record)
    per_frame = [count or 1 for count in record.samps_per_frame or [1] * len(rows)]
    if not is_expanded and max(per_frame, default=1) > 1:
        warn("wfdb has averaged the samples of each frame; give the record's path to keep them all")
    labels = record.sig_name or [""] * len(rows)
    units = record.units or [""] * len(rows)
    channels = [
        Channel(label or "", unit or "", count if is_expanded else 1)
        for label, unit, count in zip(labels, units, per_frame, strict=False)
    ]
    if len(channels) != len(rows):
        raise InputError(f"the wfdb.Record has {len(rows)} signals but describes {len(channels)}")
    frames = len(rows[0]) // channels[0].per_frame if rows else 0
    return StoredRecord(
        format="memory",
        channels=channels,
        frame_rate=record.fs or None,
        runs=[FrameRun(0, frames, array_reader(rows))],
        frames=frames,
        name=record.record_name or "",
        start_time=_wfdb_start_time(record),
    )


def _physical_rows(record: Any) -> tuple[list[Array], bool]:
    """Return each signal's physical values, and whether they are at its own rate."""
    if record.e_p_signal is not None:
        return list(record.e_p_signal), True
    if record.p_signal is not None:
        return list(record.p_signal.T), False
    if record.e_d_signal is not None:
        return list(record.dac(expanded=True)), True
    if record.d_signal is not None:
        return list(record.dac().T), False
    raise InputError("the wfdb.Record holds no samples; read it with rdrecord, not rdheader")


def _wfdb_start_time(record: Any) -> StartTime | None:
    if record.base_date and record.base_time is not None:
        return datetime.combine(record.base_date, record.base_time)
    start_time: StartTime | None = record.base_time
    return start_time

"""Open what is already in memory: a `Record`, a data frame, an `mne.io.Raw` or a `wfdb.Record`."""

import sys
from datetime import datetime
from typing import Any

from mobiwave.errors import InputError, warn
from mobiwave.io.records import data_frames
from mobiwave.io.records.mne_formats import from_raw
from mobiwave.io.records.record import Record
from mobiwave.io.records.stored import (
    Array,
    Channel,
    FrameRun,
    StartTime,
    StoredRecord,
    array_reader,
)


def open_object(what: object, fs: float | None) -> StoredRecord:
    """Open an object. A library whose object this is has been imported already."""
    if isinstance(what, Record):
        return _from_record(what)
    if (mne := sys.modules.get("mne")) and isinstance(what, mne.io.BaseRaw):
        return from_raw(what)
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
    """Each signal's physical values, and whether they are at its own rate."""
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

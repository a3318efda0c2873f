"""Open what is already in memory: a `Record`, an `mne.io.Raw` or a `wfdb.Record`."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from mobiwave.errors import InputError, warn
from mobiwave.io.leads import Kind, recognise
from mobiwave.io.records.record import Record
from mobiwave.io.records.stored import Array, Channel, StoredRecord, Stretch, array_reader

_MNE_VOLT = 107  # FIFF_UNIT_V


def open_object(what: object) -> StoredRecord:
    """Open an object. A library whose object this is has been imported already."""
    if isinstance(what, Record):
        return _from_record(what)
    if (mne := sys.modules.get("mne")) and isinstance(what, mne.io.BaseRaw):
        return _from_mne(what)
    if (wfdb := sys.modules.get("wfdb")) and isinstance(what, wfdb.Record):
        return _from_wfdb(what)
    raise InputError(
        f"a {type(what).__name__} cannot be read; "
        "give a path, a mobiwave.Record, an mne.io.Raw or a wfdb.Record"
    )


def _from_record(record: Record) -> StoredRecord:
    channels = [Channel(*pair) for pair in zip(record.channels, record.units, strict=True)]
    n, fs, times = record.signals.shape[1], record.fs, record.times
    if times is not None and fs is None and n > 1:
        fs = (n - 1) / float(times[-1] - times[0])
    start_s = float(times[0]) if times is not None and n else record.start_s
    stretches = [Stretch(0, n, array_reader(record.signals))]
    return StoredRecord(
        "memory", channels, fs, stretches, n, record.name, start_s=start_s, times=times
    )


def _from_mne(raw: Any) -> StoredRecord:
    def read(channels: Sequence[int], start: int, stop: int) -> Array:
        values = raw.get_data(list(channels), start, stop, "NaN", verbose="error")
        return np.array(values, float)

    channels = []
    for entry, kind in zip(raw.info["chs"], raw.get_channel_types(), strict=True):
        label, unit = entry["ch_name"], "V" if entry["unit"] == _MNE_VOLT else ""
        channels.append(Channel(label, unit, kind=_mne_kind(label, kind)))
    n = int(raw.n_times)
    return StoredRecord("memory", channels, float(raw.info["sfreq"]), [Stretch(0, n, read)], n)


def _mne_kind(label: str, channel_type: str) -> Kind | None:
    """mne calls every channel of an EDF file EEG, so there the label has the first word."""
    if channel_type == "eeg":
        return recognise(label, "V") or "eeg"
    if channel_type == "misc":
        return None
    return "ecg" if channel_type == "ecg" else "other"


def _from_wfdb(record: Any) -> StoredRecord:
    rows, expanded = _physical_rows(record)
    per_frame = [count or 1 for count in record.samps_per_frame or [1] * len(rows)]
    if not expanded and max(per_frame, default=1) > 1:
        warn("wfdb has averaged the samples of each frame; give the record's path to keep them all")
    labels, units = record.sig_name or [""] * len(rows), record.units or [""] * len(rows)
    channels = [
        Channel(label or "", unit or "", count if expanded else 1)
        for label, unit, count in zip(labels, units, per_frame, strict=False)
    ]
    if len(channels) != len(rows):
        raise InputError(f"the wfdb.Record has {len(rows)} signals but describes {len(channels)}")
    n = len(rows[0]) // channels[0].per_frame if rows else 0
    stretches = [Stretch(0, n, array_reader(rows))]
    return StoredRecord(
        "memory", channels, record.fs or None, stretches, n, record.record_name or ""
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

"""Open an `mne.io.Raw`, and through one BrainVision, EEGLAB and FIF files."""
# ruff: noqa: PTH113, PTH118, PTH120, PTH122

import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from mobiwave.errors import InputError, translating_warnings, warn
from mobiwave.io import file_types
from mobiwave.io.leads import Kind, recognise
from mobiwave.io.limits import MAX_HEADER_BYTES
from mobiwave.io.records.events import trigger_events, with_bids_events
from mobiwave.io.records.stored import Array, Channel, Event, FrameRun, StoredRecord
from mobiwave.io.stamps import stamp_or_absent
from mobiwave.io.text import decode, read_bytes

_NAMES = {".vhdr": "BrainVision", ".set": "EEGLAB", ".fif": "FIF"}
_MAIN_SUFFIXES = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}
_NAMED_FILE = re.compile(r"^(?:Data|Marker)File *= *(.+?) *$", re.MULTILINE | re.IGNORECASE)
_STATED_LENGTH = re.compile(r"^DataPoints *= *(\d{1,15})", re.MULTILINE | re.IGNORECASE)
_VECTORIZED = re.compile(r"^DataOrientation *= *VECTORIZED", re.MULTILINE | re.IGNORECASE)
_WARNINGS = {
    "Invalid tag": "the file is truncated; what it still holds is read",
    "outside data range": "annotations lie beyond the record's end, so it may be truncated",
    "no annotations": "its marker file is missing, so it has no events",
}
_COMBINED_TRIGGER_CHANNELS = "STI 014", "STI101"
_VOLT = 107  # FIFF_UNIT_V
_VOLTS = {"mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
_MAX_CAUSE_LENGTH = 200  # characters of one of mne's messages


def main_file_of(path: str) -> str | None:
    """Return the `.vhdr` or `.set` file beside one that only holds its samples or markers."""
    stem, suffix = os.path.splitext(path)
    main_suffix = _MAIN_SUFFIXES.get(suffix.lower())
    return stem + main_suffix if main_suffix and os.path.isfile(stem + main_suffix) else None


def open_mne_file(path: str) -> StoredRecord:
    """Open a continuous recording. mne reads its samples when they are asked for, if it can."""
    import mne

    suffix = file_types.suffix_of(path)
    name = _NAMES[suffix]
    if file_types.is_gzipped(path) and suffix != ".fif":
        raise InputError(f"the files of a {name} record have to be unzipped first")
    if not file_types.read_start(path):
        raise InputError("the file is empty")
    read_raw = {
        ".vhdr": mne.io.read_raw_brainvision,
        ".set": mne.io.read_raw_eeglab,
        ".fif": mne.io.read_raw_fif,
    }[suffix]

    stamps = {each: stamp_or_absent(each) for each in _side_files(path, suffix)}
    with translating_warnings("mne", _WARNINGS), _as_input_error(name):
        raw = read_raw(path, verbose="warning")
    if suffix == ".vhdr":
        _check_stated_length(path, int(raw.n_times))
    known = {os.path.realpath(each) for each in (path, *stamps)}
    for unread in map(os.fspath, filter(None, raw.filenames)):
        if os.path.realpath(unread) not in known:
            stamps[unread] = stamp_or_absent(unread)
    stored = replace(
        from_raw(raw, name),
        format="mne",
        name=path,
        stamps=tuple(stamps.values()),
        stem=os.path.splitext(file_types.without_gz(path))[0],
    )
    return with_bids_events(stored)


def _side_files(path: str, suffix: str) -> list[str]:
    """Return the other files of a record, as far as they are known before mne opens it."""
    stem = os.path.splitext(path)[0]
    paths = [stem + other for other, main in _MAIN_SUFFIXES.items() if main == suffix]
    if suffix == ".vhdr":
        names = _NAMED_FILE.findall(decode(read_bytes(path, MAX_HEADER_BYTES)))
        paths += [os.path.join(os.path.dirname(path), name) for name in names]
    return [each for each in paths if os.path.isfile(each)]


def _check_stated_length(header_path: str, n_samples: int) -> None:
    """Notice a truncated BrainVision file. mne goes by its size, whatever the header says."""
    header = decode(read_bytes(header_path, MAX_HEADER_BYTES))
    stated = _STATED_LENGTH.search(header)
    if stated is None or int(stated[1]) <= n_samples:
        return
    truncation = f"the file is truncated: it holds {n_samples} of {stated[1]} samples"
    if _VECTORIZED.search(header):
        raise InputError(f"{truncation}, and its channels lie one after another")
    warn(truncation)


@contextmanager
def _as_input_error(format_name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # mne raises a dozen kinds for a damaged file
        cause = " ".join(str(error).split()).partition(", please report")[0]
        cause = cause[:_MAX_CAUSE_LENGTH] or type(error).__name__
        raise InputError(f"not a whole, continuous {format_name} recording: {cause}") from None


def from_raw(raw: Any, format_name: str = "mne") -> StoredRecord:
    """Take an `mne.io.Raw` as it is. What a `BAD` annotation covers is missing."""

    def read(channels: Sequence[int], start: int, stop: int) -> Array:
        distinct, rows = np.unique(channels, return_inverse=True)
        with _as_input_error(format_name):
            values = raw.get_data(distinct, start, stop, "NaN", verbose="error")
        signals: Array = np.asarray(values, float)[rows]
        signals /= volts_per_unit[list(channels), None]
        signals[np.isinf(signals)] = np.nan
        return signals

    def read_events() -> list[Event]:
        notes = raw.annotations
        onsets_s = notes.onset - raw.first_time
        annotated = [
            Event(float(onset_s), str(label), float(duration_s))
            for onset_s, label, duration_s in zip(
                onsets_s, notes.description, notes.duration, strict=True
            )
        ]
        with _as_input_error(format_name):
            return annotated + _stimulus_events(raw)

    units = [_file_unit(entry, format_name) for entry in raw.info["chs"]]
    volts_per_unit = np.array([_VOLTS.get(unit, 1.0) for unit in units])
    channels = [
        Channel(label, unit, kind=_kind(label, channel_type))
        for label, unit, channel_type in zip(
            raw.ch_names, units, raw.get_channel_types(), strict=True
        )
    ]
    n_samples = int(raw.n_times)
    return StoredRecord(
        format="memory",
        channels=channels,
        frame_rate=float(raw.info["sfreq"]),
        runs=[FrameRun(0, n_samples, read)],
        frames=n_samples,
        start_time=_start_time(raw),
        read_events=read_events,
    )


def _stimulus_events(raw: Any) -> list[Event]:
    """Return the triggers of the channel that combines the stimulus lines, or of the first."""
    types = raw.get_channel_types()
    lines = [at for at, channel_type in enumerate(types) if channel_type == "stim"]
    if not lines:
        return []
    channel = next((at for at in lines if raw.ch_names[at] in _COMBINED_TRIGGER_CHANNELS), lines[0])

    def read_codes(start: int, stop: int) -> Array:
        codes: Array = np.rint(raw.get_data([channel], start, stop, verbose="error")[0])
        return codes

    return trigger_events(read_codes, int(raw.n_times), float(raw.info["sfreq"]))


def _file_unit(entry: dict[str, Any], format_name: str) -> str:
    """Return the unit in the file, which `--unit` and `info` refer to. mne converts to volts."""
    if entry["unit"] != _VOLT:
        return ""
    factor = {"BrainVision": entry["range"], "EEGLAB": entry["cal"]}.get(format_name, 1.0)
    return next((unit for unit, volts in _VOLTS.items() if math.isclose(factor, volts)), "V")


def _kind(label: str, channel_type: str) -> Kind | None:
    """Return a channel's kind. mne's default type is EEG, so the label overrules that one."""
    if channel_type == "eeg":
        return recognise(label, "V") or "eeg"
    if channel_type == "misc":
        return None
    return "ecg" if channel_type == "ecg" else "other"


def _start_time(raw: Any) -> datetime | None:
    measured: datetime | None = raw.info["meas_date"]
    if measured is None:
        return None
    return measured.replace(tzinfo=None) + timedelta(seconds=float(raw.first_time))

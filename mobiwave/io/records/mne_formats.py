"""Open an `mne.io.Raw`, and through one BrainVision, EEGLAB, FIF and GDF files."""
# ruff: noqa: PTH113, PTH118, PTH120, PTH122

import math
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import InputError, translating_warnings, warn
from mobiwave.io import file_types
from mobiwave.io.leads import Kind, list_labels, recognise, too_slow, volt_exponent
from mobiwave.io.limits import MAX_HEADER_BYTES
from mobiwave.io.records.bids import with_bids_tables
from mobiwave.io.records.gdf import read_gdf_header
from mobiwave.io.records.stored import Array, Channel, Event, FrameRun, StoredRecord, trigger_events
from mobiwave.io.records.unzipped import path_with
from mobiwave.io.stamps import stamp_or_absent
from mobiwave.io.text import decode, read_bytes

_NAMES = {".vhdr": "BrainVision", ".set": "EEGLAB", ".fif": "FIF", ".gdf": "GDF"}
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
_GDF_ARTEFACTS = {str(code) for code in (*range(0x101, 0x10B), 0x3FF)}  # by their events' codes
# How EEGLAB, mne, BrainVision and GDF mark the point at which two recordings were joined.
_JOIN = re.compile(r"((bad|edge) )?boundary|new segment.*|32766", re.IGNORECASE)
_MAX_CAUSE_LENGTH = 200  # characters of one of mne's messages


def main_file_of(path: str) -> str | None:
    """Return the `.vhdr` or `.set` file beside one that only holds its samples or markers."""
    stem, suffix = os.path.splitext(path)
    main_suffix = _MAIN_SUFFIXES.get(suffix.lower())
    return stem + main_suffix if main_suffix and os.path.isfile(stem + main_suffix) else None


def open_mne_file(path: str) -> StoredRecord:
    """Open a continuous recording. mne reads its samples when they are asked for, if it can."""
    suffix = file_types.suffix_of(path)
    name = _NAMES[suffix]
    if file_types.is_gzipped(path) and suffix != ".fif":
        raise InputError(f"the files of a {name} record have to be unzipped first")
    if not file_types.read_start(path):
        raise InputError("the file is empty")
    stored = _open_gdf(path) if suffix == ".gdf" else _open_as_it_is(path, suffix)
    stem = os.path.splitext(file_types.without_gz(path))[0]
    return with_bids_tables(replace(stored, format="mne", name=path, stem=stem))


def _open_as_it_is(path: str, suffix: str) -> StoredRecord:
    name = _NAMES[suffix]
    stamps = {each: stamp_or_absent(each) for each in _side_files(path, suffix)}
    with translating_warnings("mne", _WARNINGS), _as_input_error(name):
        raw = _reader(name)(path, verbose="warning")
    if suffix == ".vhdr":
        _check_stated_length(path, int(raw.n_times))
    known = {os.path.realpath(each) for each in (path, *stamps)}
    for unread in map(os.fspath, filter(None, raw.filenames)):
        if os.path.realpath(unread) not in known:
            stamps[unread] = stamp_or_absent(unread)
    return replace(from_raw(raw, name), stamps=tuple(stamps.values()))


def _reader(format_name: str) -> Any:
    import mne

    return getattr(mne.io, f"read_raw_{format_name.lower()}")


def _side_files(path: str, suffix: str) -> list[str]:
    """Return the other files of a record, as far as they are known before mne opens it."""
    stem = os.path.splitext(path)[0]
    paths = [stem + other for other, main in _MAIN_SUFFIXES.items() if main == suffix]
    paths = [each for each in paths if os.path.isfile(each)]
    if suffix == ".vhdr":  # a marker file that is absent is stamped too, in case it is added
        names = _NAMED_FILE.findall(decode(read_bytes(path, MAX_HEADER_BYTES)))
        paths += [os.path.join(os.path.dirname(path), name) for name in names]
    return paths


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
    except (MemoryError, InputError):
        raise
    except Exception as error:  # mne raises a dozen kinds for a damaged file
        cause = " ".join(str(error).split()).partition(", please report")[0]
        cause = cause[:_MAX_CAUSE_LENGTH] or type(error).__name__
        raise InputError(f"not a whole, continuous {format_name} recording: {cause}") from None


class _Calibration(NamedTuple):
    """A channel's unit in its file, and what mne has multiplied the file's values by."""

    unit: str
    factor: float


def from_raw(
    raw: Any, format_name: str = "mne", calibrations: Sequence[_Calibration] = ()
) -> StoredRecord:
    """Take an `mne.io.Raw` as `mne.Epochs` does: with its projectors, bad channels and spans."""
    calibrations = calibrations or [_calibration(entry, format_name) for entry in raw.info["chs"]]
    factors = np.array([[calibration.factor] for calibration in calibrations])
    with _as_input_error(format_name):
        projector = _pending_projector(raw)

    def get_data(channels: Any, start: int, stop: int) -> Array:
        with _as_input_error(format_name):
            values = np.asarray(raw.get_data(channels, start, stop, verbose="error"), float)
        return np.where(np.isinf(values), np.nan, values)

    def read(channels: Sequence[int], start: int, stop: int) -> Array:
        distinct, rows = np.unique(channels, return_inverse=True)
        signals = get_data(distinct, start, stop)
        if projector is not None and (is_projected := np.isin(distinct, projector.channels)).any():
            weights = projector.matrix[np.searchsorted(projector.channels, distinct[is_projected])]
            signals[is_projected] = weights @ get_data(projector.channels, start, stop)
        in_file_units: Array = signals[rows] / factors[list(channels)]
        return in_file_units

    def read_events() -> list[Event]:
        with _as_input_error(format_name):
            return annotated + _stimulus_events(raw)

    marks = raw.annotations
    annotated = [
        Event(float(onset_s - raw.first_time), str(label), float(duration_s))
        for onset_s, label, duration_s in zip(
            marks.onset, marks.description, marks.duration, strict=True
        )
    ]
    n_samples, fs = int(raw.n_times), float(raw.info["sfreq"])
    _warn_of_joins(annotated, n_samples, fs)
    bads = set(raw.info["bads"])
    return StoredRecord(
        format="memory",
        channels=[
            Channel(label, unit, kind=_kind(label, unit, channel_type), is_bad=label in bads)
            for label, (unit, _), channel_type in zip(
                raw.ch_names, calibrations, raw.get_channel_types(), strict=True
            )
        ],
        frame_rate=fs,
        runs=[FrameRun(0, n_samples, read)],
        frames=n_samples,
        start_time=_start_time(raw),
        read_events=read_events,
        bad_spans=[event for event in annotated if event.is_bad_span],
    )


class _Projector(NamedTuple):
    """A square matrix that mixes some channels, whose indices are sorted."""

    channels: NDArray[np.intp]
    matrix: Array


def _pending_projector(raw: Any) -> _Projector | None:
    """Return the projectors that are not yet applied, as one. The user's object is not changed."""
    if all(projector["active"] for projector in raw.info["projs"]):
        return None
    identity = np.eye(len(raw.ch_names))
    probe = sys.modules["mne"].io.RawArray(identity, raw.info, copy="both", verbose="error")
    matrix = probe.apply_proj(verbose="error").get_data()
    channels = np.flatnonzero((matrix != identity).any(axis=1))
    if not len(channels):
        return None
    warn("its projectors were not yet applied; they are applied here, as in mne.Epochs")
    return _Projector(channels, matrix[np.ix_(channels, channels)])


def _warn_of_joins(events: Sequence[Event], n_samples: int, fs: float) -> None:
    joins = {round(event.onset_s * fs) for event in events if _JOIN.fullmatch(event.label)}
    if inside := sorted(sample for sample in joins if 0 < sample < n_samples - 1):
        warn(
            f"it is joined from {len(inside) + 1} recordings, first at {inside[0] / fs:g} s; they "
            "are read without a gap, so choose one with --start and --stop if that matters"
        )


def _open_gdf(path: str) -> StoredRecord:
    """Open a GDF file. A voltage at either end of its range marks an overflow or a pause."""
    with _as_input_error("GDF"):
        header = read_gdf_header(path)
    is_slow = header.rates_hz < header.rates_hz.max()
    # Read in parts, a slow channel would be resampled in each part on its own.
    preload = bool(header.rewritten or is_slow.any())
    with (
        path_with(header.rewritten, path) as plain_path,
        translating_warnings("mne", _WARNINGS),
        _as_input_error("GDF"),
    ):
        raw = _reader("GDF")(plain_path, preload=preload, verbose="warning")
        factors = raw._raw_extras[0]["units"]  # mne has no public record of what it applied
    stored = from_raw(raw, "GDF", list(map(_Calibration, header.units, factors)))
    if slow := [raw.ch_names[i] for i in np.flatnonzero(is_slow)]:
        warn(f"{list_labels(slow)}: resampled to {raw.info['sfreq']:g} Hz")
    if codes := sorted(_GDF_ARTEFACTS.intersection(raw.annotations.description)):
        warn(f"its events {list_labels(codes)} mark artefacts or rejected trials, which are kept")
    channels = list(stored.channels)
    for i in too_slow(header.rates_hz.tolist()):
        channels[i] = channels[i]._replace(kind="other")
    is_voltage = [volt_exponent(unit) is not None for unit in header.units]
    limits = np.where(is_voltage, header.limits, np.nan)[:, :, None]

    def read(chosen: Sequence[int], start: int, stop: int) -> Array:
        signals = stored.runs[0].read(chosen, start, stop)
        signals[np.isclose(signals, limits[:, chosen], rtol=1e-9, atol=0).any(axis=0)] = np.nan
        return signals

    if start_time := _start_time(raw):  # the file has it to 20 µs, which would give 09:29:59.99999
        start_time += timedelta(
            microseconds=round(start_time.microsecond, -3) - start_time.microsecond
        )
    runs = [stored.runs[0]._replace(read=read)]
    return replace(stored, channels=channels, runs=runs, start_time=start_time)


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


def _calibration(entry: dict[str, Any], format_name: str) -> _Calibration:
    """Find the unit in the file, which `--unit` and `info` refer to. mne converts to volts."""
    if entry["unit"] != _VOLT:
        return _Calibration("", 1.0)
    factor = {"BrainVision": entry["range"], "EEGLAB": entry["cal"]}.get(format_name, 1.0)
    matching = (_Calibration(*each) for each in _VOLTS.items() if math.isclose(factor, each[1]))
    return next(matching, _Calibration("V", 1.0))


def _kind(label: str, unit: str, channel_type: str) -> Kind | None:
    """Return a channel's kind. mne's default type is EEG, so the label and unit overrule it."""
    if channel_type == "eeg":
        return recognise(label, unit) or "eeg"
    if channel_type == "misc":
        return None
    return "ecg" if channel_type == "ecg" else "other"


def _start_time(raw: Any) -> datetime | None:
    measured: datetime | None = raw.info["meas_date"]
    if measured is None:
        return None
    return measured.replace(tzinfo=None) + timedelta(seconds=float(raw.first_time))

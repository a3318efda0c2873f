"""Open a WFDB record of one segment or of many."""
# ruff: noqa: PTH120

import os
from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np

from mobiwave.errors import InputError
from mobiwave.io.leads import is_arbitrary, volt_exponent
from mobiwave.io.records.stored import Array, Channel, StoredRecord, Stretch, naming
from mobiwave.io.records.wfdb_header import WfdbHeader, WfdbSignal, read_header
from mobiwave.io.records.wfdb_segment import NOTHING, WfdbSegment, locate

Key = tuple[str, int]  # a label, and how many earlier signals have the same


def open_wfdb(path: str) -> StoredRecord:
    """Open the record whose header is at `path`."""
    header, folder = read_header(path), os.path.dirname(path)
    if header.segments:
        channels, stretches, files = _join_segments(header, folder)
        frames = sum(length for _, length in header.segments)
    else:
        segment = WfdbSegment(header.signals, folder, header.frames)
        channels = [Channel(s.label, s.unit, s.per_frame) for s in header.signals]
        frames, files = segment.frames, segment.paths
        stretches = [Stretch(0, frames, segment.read)]
    stem = path[:-4]
    return StoredRecord(
        "wfdb", channels, header.frame_rate, stretches, frames, stem, (path, *files), stem
    )


def _join_segments(
    master: WfdbHeader, folder: str
) -> tuple[list[Channel], list[Stretch], list[str]]:
    """Match the segments' signals by label, and lay the segments end to end."""
    total = sum(frames for _, frames in master.segments)
    if master.frames not in (0, total):
        raise InputError(f"the header gives {master.frames} frames, but its segments have {total}")
    channels: dict[Key, Channel] = {}
    placed, files, onset = [], [], 0
    for name, frames in master.segments:
        if name != NOTHING:
            with naming(f"segment {name}"):
                path = locate(folder, name + ".hea")
                signals = _segment_signals(read_header(path), master, frames)
                files.append(path)
                if frames:
                    placed.append(
                        (onset, name, WfdbSegment(signals, os.path.dirname(path), frames))
                    )
                else:  # the layout, which sets the order of the channels
                    channels = _channels(signals) | channels
        onset += frames
    stored: dict[Key, Channel] = {}
    for _, _, segment in placed:
        stored |= {k: c for k, c in _channels(segment.signals).items() if k not in stored}
        files += segment.paths
    channels |= stored
    wanted = list(channels.items())
    stretches = [
        Stretch(at, s.frames, partial(_read_part, name, s, wanted)) for at, name, s in placed
    ]
    return list(channels.values()), stretches, list(dict.fromkeys(files))


def _segment_signals(header: WfdbHeader, master: WfdbHeader, frames: int) -> list[WfdbSignal]:
    if header.segments:
        raise InputError("a segment cannot have segments of its own")
    if header.frame_rate != master.frame_rate:
        raise InputError(f"its rate is {header.frame_rate} Hz, the record's {master.frame_rate} Hz")
    if header.frames not in (0, frames):
        raise InputError(f"it has {header.frames} frames, but the record's header says {frames}")
    return header.signals


def _channels(signals: Sequence[WfdbSignal]) -> dict[Key, Channel]:
    seen: Counter[str] = Counter()
    channels = {}
    for signal in signals:
        channels[signal.label, seen[signal.label]] = Channel(
            signal.label, signal.unit, signal.per_frame
        )
        seen[signal.label] += 1
    return channels


def _read_part(
    name: str,
    segment: WfdbSegment,
    record: Sequence[tuple[Key, Channel]],
    channels: Sequence[int],
    start: int,
    stop: int,
) -> Array:
    """Read the record's channels from one segment, which may lack some or use other units."""
    own = {key: (i, channel) for i, (key, channel) in enumerate(_channels(segment.signals).items())}
    found = [(row, *record[i]) for row, i in enumerate(channels) if record[i][0] in own]
    out = np.full((len(channels), stop - start), np.nan)
    if found:
        with naming(f"segment {name}"):
            factors = np.array([[_factor(own[key][1], channel)] for _, key, channel in found])
            values = segment.read([own[key][0] for _, key, _ in found], start, stop)
        out[[row for row, _, _ in found]] = values * factors
    return out


def _factor(here: Channel, record: Channel) -> float:
    """What brings a segment's values to the unit that the channel has in the record."""
    if here.per_frame != record.per_frame:
        raise InputError(
            f"{here.label} changes from {record.per_frame} to {here.per_frame} samples per frame"
        )
    source, target = volt_exponent(here.unit), volt_exponent(record.unit)
    if source is not None and target is not None:
        return 10.0 ** (source - target)
    if here.unit.lower() == record.unit.lower() or all(map(is_arbitrary, (here.unit, record.unit))):
        return 1.0
    raise InputError(
        f"the unit of {here.label} changes from {record.unit or 'none'} to {here.unit or 'none'}; "
        "leave it out with --channels, or the segment with --start and --stop"
    )

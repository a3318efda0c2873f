"""Open a WFDB record of one segment or of many."""
# ruff: noqa: PTH120

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mobiwave.errors import InputError, warn
from mobiwave.io.leads import is_arbitrary, volt_exponent
from mobiwave.io.records.stored import Array, Channel, FrameRun, StoredRecord, naming
from mobiwave.io.records.wfdb.header import WfdbHeader, WfdbSignal, read_header
from mobiwave.io.records.wfdb.segment import NULL_NAME, WfdbSegment, is_stored, locate
from mobiwave.io.stamps import Stamp, stamp_or_absent

Key = int | tuple[str, int]
"""What ties a segment's signal to a channel: its position, or its label and which of that label."""


def open_wfdb(path: str) -> StoredRecord:
    """Open the record whose header is at `path`."""
    stamps: list[Stamp] = []
    header, folder = read_header(path), os.path.dirname(path)
    if header.segments:
        frames = _total_frames(header)
        layout, parts = _open_parts(header, folder, stamps)
        channels = _match_channels(layout, parts)
        segments = [part.segment for part in parts]
        runs = [part.run() for part in parts]
    else:
        segment = WfdbSegment(header.signals, folder, header.frames)
        stamps += segment.stamps
        frames = segment.frames
        channels = [_channel(signal) for signal in header.signals]
        segments = [segment]
        runs = [FrameRun(0, frames, segment.read)]

    def verify() -> None:
        for each in segments:
            each.verify()

    stem = path[: -len(".hea")]
    return StoredRecord(
        format="wfdb",
        channels=channels,
        frame_rate=header.frame_rate,
        runs=runs,
        frames=frames,
        name=stem,
        stamps=tuple(stamps),
        stem=stem,
        start_time=header.start_time,
        verify=verify,
    )


def _channel(signal: WfdbSignal) -> Channel:
    return Channel(signal.label, signal.unit, signal.per_frame)


@dataclass
class _PlacedSegment:
    """A segment and its onset in the record. It may lack some channels, or use other units."""

    name: str
    onset: int
    segment: WfdbSegment
    header_stamp: Stamp
    held: dict[int, tuple[int, Channel]] = field(default_factory=dict)
    """By a channel's index in the record: its index here, and how the record describes it."""

    def run(self) -> FrameRun:
        stamps = (self.header_stamp, *self.segment.stamps)
        return FrameRun(self.onset, self.segment.frames, self._read, stamps)

    def _read(self, channels: Sequence[int], start: int, stop: int) -> Array:
        out = np.full((len(channels), stop - start), np.nan)
        rows = [row for row, i in enumerate(channels) if i in self.held]
        held = [self.held[channels[row]] for row in rows]
        if rows:
            with naming(f"segment {self.name}"):
                factors = [[_factor(self.segment.signals[i], channel)] for i, channel in held]
                out[rows] = self.segment.read([i for i, _ in held], start, stop) * factors
        return out


def _total_frames(master: WfdbHeader) -> int:
    total = sum(frames for _, frames in master.segments)
    if master.frames not in (0, total):
        raise InputError(f"the header gives {master.frames} frames, but its segments have {total}")
    return total


def _open_parts(
    master: WfdbHeader, folder: str, stamps: list[Stamp]
) -> tuple[list[WfdbSignal], list[_PlacedSegment]]:
    """Return the layout segment's signals and the other segments. Add the layout to `stamps`."""
    layout: list[WfdbSignal] = []
    parts = []
    onset = 0
    for name, frames in master.segments:
        if name != NULL_NAME:
            with naming(f"segment {name}"):
                path = locate(folder, name + ".hea")
                header_stamp = stamp_or_absent(path)
                signals = _segment_signals(read_header(path), master, frames)
                if not frames:
                    stamps.append(header_stamp)
                    layout = layout if onset else signals
                else:
                    segment = WfdbSegment(signals, os.path.dirname(path), frames)
                    parts.append(_PlacedSegment(name, onset, segment, header_stamp))
        onset += frames
    return layout, parts


def _segment_signals(header: WfdbHeader, master: WfdbHeader, frames: int) -> list[WfdbSignal]:
    if header.segments:
        raise InputError("a segment cannot have segments of its own")
    if header.frame_rate != master.frame_rate:
        raise InputError(f"its rate is {header.frame_rate} Hz, the record's {master.frame_rate} Hz")
    if header.frames not in (0, frames):
        raise InputError(f"it has {header.frames} frames, but the record's header says {frames}")
    return header.signals


def _match_channels(layout: list[WfdbSignal], parts: list[_PlacedSegment]) -> list[Channel]:
    """Return the record's channels, and tell each part which of them it holds.

    Without a layout, every segment has the same signals in the same order, whatever it calls
    them. Segments that differ in their number of signals can only be matched by label.
    """
    counts = {len(part.segment.signals) for part in parts}
    by_label = bool(layout) or len(counts) > 1
    keyed = [_keys(part.segment.signals, by_label) for part in parts]

    # The layout sets the order. The first segment that stores a channel describes it.
    described = dict(zip(_keys(layout, by_label), layout, strict=True))
    for part, keys in zip(parts, keyed, strict=True):
        for key, signal in zip(keys, part.segment.signals, strict=True):
            if key not in described or (is_stored(signal) and not is_stored(described[key])):
                described[key] = signal
    channels = [_channel(signal) for signal in described.values()]

    index_of = {key: index for index, key in enumerate(described)}
    for part, keys in zip(parts, keyed, strict=True):
        for i, key in enumerate(keys):
            if is_stored(part.segment.signals[i]):
                part.held[index_of[key]] = i, channels[index_of[key]]
    _warn_of_moved_labels(channels, parts)
    return channels


def _keys(signals: Sequence[WfdbSignal], by_label: bool) -> list[Key]:
    if not by_label:
        return list(range(len(signals)))
    seen: Counter[str] = Counter()
    keys: list[Key] = []
    for signal in signals:
        keys.append((signal.label, seen[signal.label]))
        seen[signal.label] += 1
    return keys


def _warn_of_moved_labels(channels: list[Channel], parts: list[_PlacedSegment]) -> None:
    labels = {channel.label for channel in channels}
    for part in parts:
        for i, channel in part.held.values():
            label = part.segment.signals[i].label
            if label != channel.label and label in labels:
                warn(
                    f"segment {part.name} has {label} where the record has {channel.label}; "
                    "without a layout segment, signals are matched by position"
                )
                return


def _factor(here: WfdbSignal, record: Channel) -> float:
    """Return the factor from a segment's unit to the one that the channel has in the record."""
    if here.per_frame != record.per_frame:
        raise InputError(
            f"{here.label} changes from {record.per_frame} to {here.per_frame} samples per frame"
        )
    source, target = volt_exponent(here.unit), volt_exponent(record.unit)
    if source is not None and target is not None:
        return 10.0 ** (source - target)
    is_same_unit = here.unit.lower() == record.unit.lower()
    if is_same_unit or (is_arbitrary(here.unit) and is_arbitrary(record.unit)):
        return 1.0
    raise InputError(
        f"the unit of {here.label} changes from {record.unit or 'none'} to {here.unit or 'none'}; "
        "leave it out with --channels, or the segment with --start and --stop"
    )

"""Describe every channel of a record as it is stored."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mobiwave.io.hints import NO_HINTS, Hints
from mobiwave.io.leads import Kind, standard_lead
from mobiwave.io.records.formats import open_stored
from mobiwave.io.records.selection import ChannelSelector, with_leads
from mobiwave.io.records.stored import StoredRecord, check_rate
from mobiwave.io.records.timeline import find_timeline
from mobiwave.io.records.units import find_scales

_VALUES_AT_ONCE = 2**21
Span = tuple[int, int]


@dataclass(frozen=True)
class ChannelInfo:
    """One channel, at its own rate."""

    index: int
    label: str
    kind: Kind
    lead: str | None  # the standard lead, if the label names one
    fs: float | None
    unit: str  # as reported
    file_unit: str  # as stated; blank if the channel is not calibrated
    n_samples: int
    gaps: list[tuple[float, float]]  # start and stop in seconds, or in samples if fs is None
    is_bad: bool  # marked so by the file


def describe(
    what: object, *, fs: float | None = None, unit: str | None = None, hints: Hints = NO_HINTS
) -> list[ChannelInfo]:
    """Describe each channel. `fs` replaces the fastest channel's rate, and the others follow."""
    if fs is not None:
        check_rate(fs)
    stored = with_leads(open_stored(what, hints._replace(fs=fs)), hints.leads)
    selector = ChannelSelector(stored, unit)
    scales = find_scales([channel.unit for channel in stored.channels], selector.kinds, unit)
    fastest = stored.max_per_frame
    gaps = _find_gaps(stored)
    stored.verify()
    described = []
    for i, channel in enumerate(stored.channels):
        label, kind = selector.labels[i], selector.kinds[i]
        given_rate = fs * channel.per_frame / fastest if fs else None
        timeline = find_timeline(stored, channel.per_frame, given_rate)
        described.append(
            ChannelInfo(
                index=i,
                label=label,
                kind=kind,
                lead=standard_lead(label) if kind == "ecg" else None,
                fs=timeline.fs,
                unit=scales[i].unit,
                file_unit=channel.unit,
                n_samples=timeline.n_samples,
                gaps=[(timeline.time_of(start), timeline.time_of(stop)) for start, stop in gaps[i]],
                is_bad=channel.is_bad,
            )
        )
    return described


def _find_gaps(stored: StoredRecord) -> dict[int, list[Span]]:
    by_rate = defaultdict(list)
    for i, channel in enumerate(stored.channels):
        by_rate[channel.per_frame].append(i)
    gaps = {}
    for per_frame, channels in by_rate.items():
        length = stored.n_samples(per_frame)
        for i, runs in zip(channels, _valid_runs(stored, channels, per_frame), strict=True):
            gap_starts = [0, *(stop for _, stop in runs)]
            gap_stops = [*(start for start, _ in runs), length]
            between = zip(gap_starts, gap_stops, strict=True)
            gaps[i] = [(start, stop) for start, stop in between if start < stop]
    return gaps


def _valid_runs(stored: StoredRecord, channels: Sequence[int], per_frame: int) -> list[list[Span]]:
    """Each channel's runs of valid samples. Only what is stored is read, a chunk at a time."""
    runs: list[list[Span]] = [[] for _ in channels]
    step = _VALUES_AT_ONCE // len(channels)
    for run in stored.runs:
        left, right = run.span(per_frame)
        for start in range(left, right, step):
            chunk = stored.read(channels, start, min(start + step, right))
            for own, valid in zip(runs, ~np.isnan(chunk), strict=True):
                changes = np.diff(valid, prepend=False, append=False)
                edges = (start + np.flatnonzero(changes)).tolist()
                own.extend(zip(edges[::2], edges[1::2], strict=True))
    return runs

"""Describe every channel of a record as it is stored."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mobiwave.io.leads import Kind, standard_lead
from mobiwave.io.records.formats import open_stored
from mobiwave.io.records.selection import Catalogue
from mobiwave.io.records.stored import StoredRecord, check_rate
from mobiwave.io.records.units import find_scales

_PIECE_VALUES = 2**21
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


def describe(
    what: object, *, fs: float | None = None, unit: str | None = None
) -> list[ChannelInfo]:
    """Describe each channel. `fs` replaces the fastest channel's rate, and the others follow."""
    if fs is not None:
        check_rate(fs)
    stored = open_stored(what, fs)
    catalogue = Catalogue(stored, unit)
    scales = find_scales([channel.unit for channel in stored.channels], catalogue.kinds, unit)
    fastest = max(channel.per_frame for channel in stored.channels)
    gaps = _find_gaps(stored)
    described = []
    for i, channel in enumerate(stored.channels):
        label, kind = catalogue.labels[i], catalogue.kinds[i]
        rate = fs * channel.per_frame / fastest if fs else stored.rate(channel.per_frame)
        described.append(
            ChannelInfo(
                index=i,
                label=label,
                kind=kind,
                lead=standard_lead(label) if kind == "ecg" else None,
                fs=rate,
                unit=scales[i].unit,
                file_unit=channel.unit,
                n_samples=stored.n_samples(channel.per_frame),
                gaps=[(_time(stored, a, rate), _time(stored, b, rate)) for a, b in gaps[i]],
            )
        )
    return described


def _time(stored: StoredRecord, sample: int, rate: float | None) -> float:
    if stored.times is None or rate is None:
        return stored.start_s + sample / (rate or 1)
    slowing = (stored.rate(1) or rate) / rate
    return float(stored.times[min(sample, len(stored.times) - 1)]) * slowing


def _find_gaps(stored: StoredRecord) -> dict[int, list[Span]]:
    by_rate = defaultdict(list)
    for i, channel in enumerate(stored.channels):
        by_rate[channel.per_frame].append(i)
    gaps = {}
    for per_frame, channels in by_rate.items():
        length = stored.n_samples(per_frame)
        for i, runs in zip(channels, _valid_runs(stored, channels, per_frame), strict=True):
            starts = [0, *(stop for _, stop in runs)]
            stops = [*(start for start, _ in runs), length]
            gaps[i] = [(a, b) for a, b in zip(starts, stops, strict=True) if a < b]
    return gaps


def _valid_runs(stored: StoredRecord, channels: Sequence[int], per_frame: int) -> list[list[Span]]:
    """Each channel's runs of valid samples. Only what is stored is read, a piece at a time."""
    runs: list[list[Span]] = [[] for _ in channels]
    step = _PIECE_VALUES // len(channels)
    for stretch in stored.stretches:
        left, right = stretch.span(per_frame)
        for start in range(left, right, step):
            piece = stored.read(channels, start, min(start + step, right))
            for own, valid in zip(runs, ~np.isnan(piece), strict=True):
                edges = (start + np.flatnonzero(np.diff(np.r_[False, valid, False]))).tolist()
                own.extend(zip(edges[::2], edges[1::2], strict=True))
    return runs

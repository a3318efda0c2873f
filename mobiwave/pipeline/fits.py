"""`fit-fmm` and `fit-afd` on one piece of a record."""

import math
from typing import Any, NamedTuple

import numpy as np

from mobiwave.core.arrays import TAU, Floats, Ints
from mobiwave.core.ecg.beats import Flag
from mobiwave.core.fit.afd import fit_afd
from mobiwave.core.fit.fmm import fit_fmm
from mobiwave.core.models import AfdFit, FmmFit
from mobiwave.errors import InputError, warn
from mobiwave.io.records import Source
from mobiwave.io.tables import frames
from mobiwave.io.tables.frames import Rows
from mobiwave.pipeline import pictures
from mobiwave.pipeline.job import Job, PieceResult, Task
from mobiwave.pipeline.segments import Cut, segmenter_for
from mobiwave.pipeline.tables import fits as fit_tables
from mobiwave.pipeline.tables.segments import SegmentRow, segment_rows
from mobiwave.settings.declared import Settings

Models = list[tuple[Ints, FmmFit | AfdFit]]
"""The models of a segment, each after the channels that it covers."""


class Extent(NamedTuple):
    """The span of time that a model describes: one period."""

    start_s: float
    duration_s: float
    n_samples: int


class FittedCut(NamedTuple):
    """A segment with its models, or with the `fault` for which it has none."""

    cut: Cut
    extent: Extent
    models: Models
    fault: str | None = None


def compute_piece(job: Job, task: Task, source: Source, index: int) -> PieceResult:
    """Cut one piece into segments, fit each, and build their rows."""
    segmenter = segmenter_for(source, job.settings)
    segments = [_fit_cut(job, source, cut) for cut in segmenter.cuts(index)]
    fitted = [segment for segment in segments if segment.models]
    faults = [segment.fault for segment in segments if segment.fault]

    if task.plot and index == 0 and fitted:
        shown = min(fitted, key=lambda segment: segment.cut.flags)
        period_s = shown.extent.duration_s
        pictures.of_fits(task, source, shown.cut, shown.models, period_s, job.settings.periods)

    # Where the record fails as a whole, its error gives the cause.
    if fitted or segmenter.n_pieces > 1:
        for fault in faults:
            warn(f"a segment is not fitted: {fault}")
    fit_fault = faults[0] if faults and not fitted else None

    return PieceResult(
        n_pieces=segmenter.n_pieces,
        n_segments=len(segments),
        tables={table: _rows(job, task, source, table, segments) for table in job.tables},
        fault=segmenter.fault or fit_fault,
    )


def _fit_cut(job: Job, source: Source, cut: Cut) -> FittedCut:
    extent = _extent(job.settings, cut)
    try:
        channels = _usable_channels(source, cut)
        groups = list(channels[:, None]) if job.settings.per_channel else [channels]
        models = [(group, _fit(job, cut, group)) for group in groups]
    except InputError as error:
        return FittedCut(cut, extent, models=[], fault=str(error))
    return FittedCut(cut, extent, models)


def _extent(settings: Settings, cut: Cut) -> Extent:
    """Where periods are averaged or folded, the extent is the first of them."""
    period_s = settings.period or cut.duration_s / settings.periods
    share = 1 / settings.periods if math.isnan(cut.duration_s) else period_s / cut.duration_s
    n_samples = max(round(cut.x.shape[1] * share), 1)
    return Extent(start_s=cut.start_s, duration_s=period_s, n_samples=n_samples)


def _usable_channels(source: Source, cut: Cut) -> Ints:
    """The channels to fit. Only a CSV signal is fitted around its missing samples."""
    missing = np.isnan(cut.x)
    lacking = missing.all(axis=1) if source.format == "csv" else missing.any(axis=1)
    if lacking.all() or not cut.x.size:
        raise InputError("its samples are missing")
    flat = np.fmax.reduce(cut.x, axis=1) == np.fmin.reduce(cut.x, axis=1)
    unusable = lacking | flat
    if unusable.all():
        raise InputError("the signal is flat")
    for channel in np.flatnonzero(unusable):
        warn(f"{source.channels[channel]}: left out where it is flat or missing")
    return np.flatnonzero(~unusable)


def _fit(job: Job, cut: Cut, channels: Ints) -> FmmFit | AfdFit:
    """One model, whose poles these channels share."""
    settings = job.settings
    common: dict[str, Any] = {
        "x": cut.x[channels],
        "k": settings.components,
        "t": _phases(settings, cut),
        "method": settings.method,
        "periods": settings.periods,
        "weights": _weights(settings, channels),
        "penalty": settings.penalty,
        "target_r2": settings.target_r2,
        "poles": job.poles,
        "grid": settings.grid,
        "sweeps": settings.sweeps,
    }
    if job.command == "fit-afd":
        return fit_afd(**common, repeat_poles=settings.repeat_poles)
    return fit_fmm(
        **common,
        restrictions=settings.restrictions,
        confidence=settings.confidence,
        autocorrelated=settings.autocorrelated,
        post_optimize=settings.post_optimize,
    )


def _phases(settings: Settings, cut: Cut) -> Floats | None:
    """The phase of each sample, or None if they go evenly round the segment."""
    if settings.period is None and cut.times is None:
        return None
    if math.isnan(cut.duration_s):
        raise InputError("--period needs the sampling rate; give it with --fs")
    times = cut.times
    if times is None:
        n_samples = cut.x.shape[1]
        times = np.arange(n_samples) * (cut.duration_s / n_samples)
    return TAU * times / (settings.period or cut.duration_s)


def _weights(settings: Settings, channels: Ints) -> str | Floats | None:
    if settings.per_channel:
        return "equal"
    if isinstance(settings.weights, tuple):
        return np.take(settings.weights, channels)
    return settings.weights


def _rows(job: Job, task: Task, source: Source, table: str, segments: list[FittedCut]) -> Rows:
    if table == "segments":
        return segment_rows(task.name, [_segment_row(segment) for segment in segments])
    schema = job.schema(table)
    parts = []
    for number, segment in enumerate(segments):
        for channels, model in segment.models:
            shape, columns = fit_tables.of_fit(model, segment.extent._asdict())
            columns |= fit_tables.channel_columns(source.channels, source.units, channels)
            columns |= {"record": task.name, "segment": number}
            parts.append(Rows(schema, shape, columns))
    return frames.stacked(schema, parts)


def _segment_row(segment: FittedCut) -> SegmentRow:
    flags = segment.cut.flags
    if np.isnan(segment.cut.x).any():
        flags |= Flag.MISSING
    return SegmentRow(
        **segment.extent._asdict(),
        components=max((len(model.poles) for _, model in segment.models), default=0),
        r2=_pooled_r2(segment),
        flags=flags,
    )


def _pooled_r2(segment: FittedCut) -> float:
    """1 − ΣRSS/ΣTSS over the channels of all the segment's models."""
    r2 = [model.r2 for _, model in segment.models]
    if len(r2) <= 1:
        return float(r2[0]) if r2 else math.nan
    x = segment.cut.x
    tss = [_sum_of_squares(x[channels]) for channels, _ in segment.models]
    return float(np.average(r2, weights=tss))


def _sum_of_squares(x: Floats) -> float:
    return float(np.nansum(np.square(x - np.nanmean(x, axis=1, keepdims=True))))

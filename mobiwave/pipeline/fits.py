"""`fit-fmm` and `fit-afd` on one chunk of a record."""

import math
from typing import Any, NamedTuple

import numpy as np

from mobiwave import plots
from mobiwave.core import mobius
from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.ecg.beats import Flag
from mobiwave.core.fit.afd import fit_afd
from mobiwave.core.fit.fmm import fit_fmm
from mobiwave.core.fit.samples import ChannelRows
from mobiwave.core.models import AfdFit, FmmFit
from mobiwave.errors import InputError, warn
from mobiwave.io.records import Source
from mobiwave.io.tables import frames
from mobiwave.io.tables.frames import Rows
from mobiwave.pipeline import advice, epochs
from mobiwave.pipeline.chunks import ChunkResult
from mobiwave.pipeline.job import Job, Task
from mobiwave.pipeline.preprocess import Preprocessed
from mobiwave.pipeline.segments import Cut, Segmenter, is_series, segmenter_for
from mobiwave.pipeline.tables import fits as fit_tables
from mobiwave.pipeline.tables.segments import SegmentRow, segment_rows
from mobiwave.pipeline.time_axis import Timing, timing_of
from mobiwave.plots.fit import FitPicture
from mobiwave.settings.declared import Settings

Models = list[tuple[Ints, FmmFit | AfdFit]]
"""The models of a segment, each after the channels that it covers."""


class FittedCut(NamedTuple):
    """A segment with its models, or with the `fault` for which it has none."""

    cut: Cut
    timing: Timing
    models: Models
    fault: str | None = None


def compute_chunk(job: Job, task: Task, source: Source, index: int) -> ChunkResult:
    """Cut one chunk into segments, fit each, and build their rows."""
    advice.check_time_units(source, job.settings)
    segmenter = _segmenter(task, source, job.settings)
    segments = [_fit_cut(job, source, cut) for cut in segmenter.cuts(index)]
    fitted = [segment for segment in segments if segment.models]
    faults = [segment.fault for segment in segments if segment.fault]

    if fitted and job.poles is None:
        _check_components(job.settings, fitted)
    picture = None
    if index == 0 and fitted and (task.plot or job.keeps_picture):
        shown = min(fitted, key=lambda segment: segment.cut.flags)
        picture = _picture(task, source, shown, job.settings.periods)
        if task.plot:
            plots.save(picture, task.plot)

    # Where the record fails as a whole, its error gives the cause.
    if fitted or segmenter.n_chunks > 1:
        for fault in faults:
            warn(f"a segment is not fitted: {fault}")
    fit_fault = faults[0] if faults and not fitted else None

    return ChunkResult(
        n_chunks=segmenter.n_chunks,
        n_segments=len(segments),
        tables={table: _rows(job, task, source, table, segments) for table in job.tables},
        fault=segmenter.fault or fit_fault,
        picture=picture if job.keeps_picture else None,
    )


def _segmenter(task: Task, source: Source, settings: Settings) -> Segmenter:
    signal = Preprocessed(source, settings)
    if epochs.are_wanted(task.source, settings):
        return epochs.ByEvents(task.source, signal, settings)
    return segmenter_for(signal, settings)


def _fit_cut(job: Job, source: Source, cut: Cut) -> FittedCut:
    timing = timing_of(cut, source, job.settings)
    try:
        channels = _usable_channels(source, cut)
        groups = list(channels[:, None]) if job.settings.per_channel else [channels]
        models = [(group, _fit(job, cut.x, timing.phases, group)) for group in groups]
    except InputError as error:
        return FittedCut(cut, timing, models=[], fault=str(error))
    return FittedCut(cut, timing, models)


def _check_components(settings: Settings, segments: list[FittedCut]) -> None:
    """Warn if K does not suit the segment that has the median R²."""
    typical = sorted(segments, key=_pooled_r2)[len(segments) // 2]
    k = _n_components(typical)
    if typical.timing.phases is not None:
        phases = typical.timing.phases * settings.periods
        advice.check_distinct_phases(phases, k)
        return
    is_fixed = settings.components != "auto" and settings.target_r2 is None
    if is_fixed and settings.periods == 1 and _pooled_r2(typical) < advice.POOR_R2:
        x = typical.cut.x
        residuals = [x[channels] - model.predict() for channels, model in typical.models]
        residual = np.nan_to_num(np.vstack(residuals))
        advice.check_enough_components(residual, k, is_epoch=typical.cut.event is not None)


def _usable_channels(source: Source, cut: Cut) -> Ints:
    """The channels to fit. Only a series is fitted around its missing samples."""
    missing = np.isnan(cut.x)
    lacking = missing.all(axis=1) if is_series(source) else missing.any(axis=1)
    if lacking.all() or not cut.x.size:
        raise InputError("its samples are missing")
    flat = np.fmax.reduce(cut.x, axis=1) == np.fmin.reduce(cut.x, axis=1)
    unusable = lacking | flat
    if unusable.all():
        raise InputError("the signal is flat")
    for channel in np.flatnonzero(unusable):
        warn(f"{source.channels[channel]}: left out where it is flat or missing")
    return np.flatnonzero(~unusable)


def _fit(job: Job, x: Floats, phases: Floats | None, channels: Ints) -> FmmFit | AfdFit:
    """One model, whose poles these channels share."""
    settings = job.settings
    common: dict[str, Any] = {
        "x": x[channels].view(ChannelRows),
        "k": settings.components,
        "t": phases,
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
        autocorrelated=bool(settings.autocorrelated),
        post_optimize=settings.post_optimize,
    )


def _weights(settings: Settings, channels: Ints) -> str | Floats | None:
    if settings.per_channel:
        return "equal"
    if isinstance(settings.weights, tuple):
        return np.take(settings.weights, channels)
    return settings.weights


def _picture(task: Task, source: Source, segment: FittedCut, periods: int) -> FitPicture:
    extent, phases = segment.timing
    if phases is None:
        phases = mobius.sample_phases(segment.cut.x.shape[1])
    return FitPicture(
        title=task.name,
        channels=source.channels,
        units=source.units,
        x=segment.cut.x,
        fits=segment.models,
        phases=phases * periods,
        start_s=extent.start_s,
        period_s=extent.duration_s,
        event=segment.cut.event,
    )


def _rows(job: Job, task: Task, source: Source, table: str, segments: list[FittedCut]) -> Rows:
    if table == "segments":
        return segment_rows(task.name, [_segment_row(segment) for segment in segments])
    schema = job.schema(table)
    parts = []
    for number, segment in enumerate(segments):
        for channels, model in segment.models:
            shape, columns = fit_tables.of_fit(model, segment.timing.extent._asdict())
            columns |= fit_tables.channel_columns(source.channels, source.units, channels)
            columns |= {"record": task.name, "segment": number}
            parts.append(Rows(schema, shape, columns))
    return frames.stacked(schema, parts)


def _segment_row(segment: FittedCut) -> SegmentRow:
    flags = segment.cut.flags
    if np.isnan(segment.cut.x).any():
        flags |= Flag.MISSING
    return SegmentRow(
        **segment.timing.extent._asdict(),
        components=_n_components(segment),
        r2=_pooled_r2(segment),
        flags=flags,
    )


def _n_components(segment: FittedCut) -> int:
    return max((len(model.poles) for _, model in segment.models), default=0)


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

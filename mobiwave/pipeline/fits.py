"""`fit-fmm` and `fit-afd` on one chunk of a record."""

import math
from typing import Any, NamedTuple

import numpy as np

from mobiwave import plots
from mobiwave.core import mobius
from mobiwave.core.arrays import TAU, Floats, Ints
from mobiwave.core.ecg.beats import Flag
from mobiwave.core.fit.afd import fit_afd
from mobiwave.core.fit.fmm import fit_fmm
from mobiwave.core.fit.samples import ChannelRows
from mobiwave.core.models import AfdFit, FmmFit
from mobiwave.errors import InputError, warn
from mobiwave.io.leads import list_labels
from mobiwave.io.records import Source
from mobiwave.io.tables import frames
from mobiwave.io.tables.frames import Rows
from mobiwave.io.tables.schema import SEGMENTS
from mobiwave.pipeline import epochs
from mobiwave.pipeline.chunks import ChunkResult
from mobiwave.pipeline.job import Job, Task
from mobiwave.pipeline.preprocess import Preprocessed
from mobiwave.pipeline.segments import Segmenter, SegmentSamples, is_series, segmenter_for
from mobiwave.pipeline.tables import fits as fit_tables
from mobiwave.pipeline.tables.ecg import flag_column
from mobiwave.pipeline.time_axis import Extent, Timing, check_time_units, timing_of
from mobiwave.plots.fit import FitPicture
from mobiwave.settings.declared import Settings

POOR_R2 = 0.75
SMOOTH_RESIDUAL = 0.5
"""A residual whose neighbouring samples correlate this well is signal, and not white noise."""
MANY_CYCLES = 10
"""A residual that makes fewer cycles in a segment is a misfit of shape, and not a rhythm."""
SAMPLES_PER_SMOOTH_CYCLE = 4
"""With fewer samples to a cycle, neighbouring samples do not correlate."""
UNKNOWNS_PER_WAVE = 4
PHASE_STEPS = 10**6
"""Phases are told apart to one part in this many of a period."""

Models = list[tuple[Ints, FmmFit | AfdFit]]
"""A segment's models, each with the indices of the channels that it covers."""


class FittedSegment(NamedTuple):
    """A segment with its models, or with the `fault` for which it has none."""

    samples: SegmentSamples
    timing: Timing
    models: Models
    fault: str | None = None


def compute_chunk(job: Job, task: Task, source: Source, index: int) -> ChunkResult:
    """Cut one chunk into segments, fit each, and build their rows."""
    check_time_units(source, job.settings)
    segmenter = _segmenter(task, source, job.settings)
    segments = [_fit_segment(job, source, samples) for samples in segmenter.segments(index)]
    fitted = [segment for segment in segments if segment.models]
    faults = [segment.fault for segment in segments if segment.fault]

    if fitted and job.poles is None:
        _check_components(job.settings, fitted)
        _report_constants(source, fitted)
    picture = None
    if index == 0 and fitted and (task.plot or job.keeps_picture):
        shown = min(fitted, key=lambda segment: segment.samples.flags)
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
    if settings.segment == "cycles":
        from mobiwave.pipeline.cycles import ByCycles  # SciPy is slow to import

        return ByCycles(signal, settings)
    return segmenter_for(signal, settings)


def _fit_segment(job: Job, source: Source, samples: SegmentSamples) -> FittedSegment:
    timing = timing_of(samples, source, job.settings)
    try:
        channels = _usable_channels(source, samples)
        groups = list(channels[:, None]) if job.settings.per_channel else [channels]
        models = [(group, _fit(job, samples.x, timing.phases, group)) for group in groups]
    except InputError as error:
        return FittedSegment(samples, timing, models=[], fault=str(error))
    return FittedSegment(samples, timing, models)


def _check_components(settings: Settings, segments: list[FittedSegment]) -> None:
    """Warn if K does not suit the segment that has the median R²."""
    typical = sorted(segments, key=_pooled_r2)[len(segments) // 2]
    k = _n_components(typical)
    is_fixed = settings.components != "auto" and settings.target_r2 is None
    if typical.timing.phases is not None:
        # Replicates and folded periods add samples, but no phases.
        steps = np.rint(typical.timing.phases * settings.periods / TAU * PHASE_STEPS)
        if len(set((steps % PHASE_STEPS).tolist())) < 1 + UNKNOWNS_PER_WAVE * k:
            warn(
                "the samples lie at too few distinct times of the period to determine so many "
                "components, whose parameters are therefore arbitrary; lower -k"
            )
    elif is_fixed and settings.periods == 1 and _pooled_r2(typical) < POOR_R2:
        _check_residual(typical, k)


def _report_constants(source: Source, segments: list[FittedSegment]) -> None:
    """Warn of the channels for which `-k auto` took no wave, since `waves` has no row for them."""
    constants = {
        tuple(channels.tolist())
        for segment in segments
        for channels, model in segment.models
        if not _count(model)
    }
    for channels in sorted(constants):
        warn(
            f"{list_labels([source.channels[channel] for channel in channels])}: where no wave "
            "stands out from the noise, the model is a constant and has no row of waves; "
            "to fit waves all the same, give -k or --target-r2"
        )


def _check_residual(segment: FittedSegment, k: int) -> None:
    """Warn if the residual of a poor fit is a rhythm that K waves cannot follow."""
    if segment.samples.x.shape[1] < SAMPLES_PER_SMOOTH_CYCLE * MANY_CYCLES:
        return
    residuals = [
        segment.samples.x[channels] - model.predict() for channels, model in segment.models
    ]
    residual = np.nan_to_num(np.vstack(residuals))
    energy = np.sum(np.abs(np.fft.rfft(residual)) ** 2, axis=0)
    harmonics = np.arange(len(energy))
    neighbour_correlation = energy @ np.cos(TAU * harmonics / residual.shape[1]) / energy.sum()
    cycles = np.searchsorted(np.cumsum(energy), energy.sum() / 2)
    if neighbour_correlation < SMOOTH_RESIDUAL or cycles < max(k, MANY_CYCLES):
        return
    if segment.samples.event is not None:
        remedy = "raise -k, shorten --epoch, or fit the --average of more events"
    else:
        remedy = "shorten --window, raise -k or give --target-r2; for EEG see -c eeg-rhythms"
    warn(
        f"R² is below {POOR_R2} because K = {k} is too small: a wave is one oscillation, "
        f"and a segment holds many more; {remedy}"
    )


def _usable_channels(source: Source, samples: SegmentSamples) -> Ints:
    """Return the channels to fit. Only a series is fitted around its missing samples."""
    if samples.x.size and (samples.x.max(axis=1) > samples.x.min(axis=1)).all():  # NaN fails this
        return np.arange(len(samples.x))
    missing = np.isnan(samples.x)
    lacking = missing.all(axis=1) if is_series(source) else missing.any(axis=1)
    if lacking.all() or not samples.x.size:
        raise InputError("its samples are missing")
    flat = np.fmax.reduce(samples.x, axis=1) == np.fmin.reduce(samples.x, axis=1)
    unusable = lacking | flat
    if unusable.all():
        raise InputError("the signal is flat")
    for channel in np.flatnonzero(unusable):
        warn(f"{source.channels[channel]}: left out where it is flat or missing")
    return np.flatnonzero(~unusable)


def _fit(job: Job, x: Floats, phases: Floats | None, channels: Ints) -> FmmFit | AfdFit:
    """Fit one model, whose poles these channels share."""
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


def _picture(task: Task, source: Source, segment: FittedSegment, periods: int) -> FitPicture:
    extent, phases = segment.timing
    if phases is None:
        phases = mobius.sample_phases(segment.samples.x.shape[1])
    return FitPicture(
        title=task.name,
        channels=source.channels,
        units=source.units,
        x=segment.samples.x,
        fits=segment.models,
        phases=phases * periods,
        start_s=extent.start_s,
        period_s=extent.duration_s,
        event=segment.samples.event,
    )


def _rows(job: Job, task: Task, source: Source, table: str, segments: list[FittedSegment]) -> Rows:
    if table == "segments":
        return _segment_rows(task.name, segments)
    schema = job.schema(table)
    parts = []
    for number, segment in enumerate(segments):
        for channels, model in segment.models:
            shape, columns = fit_tables.of_fit(model, segment.timing.extent._asdict())
            columns |= fit_tables.channel_columns(source.channels, source.units, channels)
            columns |= {"record": task.name, "segment": number}
            parts.append(Rows(schema, shape, columns))
    return frames.stacked(schema, parts)


def _segment_rows(record: str, segments: list[FittedSegment]) -> Rows:
    extents = np.reshape([each.timing.extent for each in segments], (-1, len(Extent._fields)))
    flags = np.array([each.samples.flags for each in segments], np.int64)
    flags[[bool(np.isnan(each.samples.x).any()) for each in segments]] |= Flag.MISSING.value
    columns = {
        "record": record,
        "segment": np.arange(len(segments)),
        **dict(zip(Extent._fields, extents.T, strict=True)),
        "components": np.array([_n_components(each) for each in segments]),
        "r2": np.array([_pooled_r2(each) for each in segments]),
        "flags": flag_column(flags),
    }
    return Rows(SEGMENTS, (len(segments),), columns)


def _n_components(segment: FittedSegment) -> int:
    return max((_count(model) for _, model in segment.models), default=0)


def _count(model: FmmFit | AfdFit) -> int:
    return len(model.alpha if isinstance(model, FmmFit) else model.poles)


def _pooled_r2(segment: FittedSegment) -> float:
    """Return 1 − ΣRSS/ΣTSS over the channels of all the segment's models."""
    r2 = [model.r2 for _, model in segment.models]
    if len(r2) <= 1:
        return float(r2[0]) if r2 else math.nan
    x = segment.samples.x
    tss = [_sum_of_squares(x[channels]) for channels, _ in segment.models]
    return float(np.average(r2, weights=tss))


def _sum_of_squares(x: Floats) -> float:
    return float(np.nansum(np.square(x - np.nanmean(x, axis=1, keepdims=True))))

"""`fit-fmm` and `fit-afd` on one piece of a record."""

from typing import Any

import numpy as np

from mobiwave.core.arrays import TAU, Ints
from mobiwave.core.ecg.beats import Flag
from mobiwave.core.fit.afd import fit_afd
from mobiwave.core.fit.fmm import fit_fmm
from mobiwave.core.models import AfdFit, FmmFit
from mobiwave.errors import InputError, warn
from mobiwave.io.records import Source
from mobiwave.io.tables import frames, schema
from mobiwave.io.tables.frames import Rows
from mobiwave.pipeline.job import Job, PieceResult, Task
from mobiwave.pipeline.segments import Cut, Segmenter
from mobiwave.pipeline.tables import fits as fit_tables
from mobiwave.pipeline.tables.ecg import flag_column
from mobiwave.settings.declared import TABLES

_SHARED = "method", "periods", "penalty", "target_r2", "grid", "sweeps"
_OWN = {
    "fit-fmm": ("restrictions", "confidence", "autocorrelated", "post_optimize"),
    "fit-afd": ("repeat_poles",),
}
Fits = list[tuple[Ints, FmmFit | AfdFit]]
"""The models of a segment, each with the channels that it covers."""


def compute_piece(job: Job, task: Task, source: Source, index: int) -> PieceResult:
    segmenter, table = Segmenter(source, job.settings), TABLES[job.command][0]
    parts, rows, causes = [], [], []
    shown: tuple[Cut, Fits] | None = None  # the first segment with the fewest flags
    for number, cut in enumerate(segmenter.cuts(index)):
        try:
            fits = _fit(job, cut, _usable(cut, source))
        except InputError as error:
            fits = []
            causes.append(str(error))
        extent = _extent(job, cut)
        keys = {"record": task.name, "segment": number}
        for channels, fit in fits:
            shape, columns = fit_tables.of_fit(fit, extent)
            columns |= keys | fit_tables.channel_columns(source.channels, source.units, channels)
            parts.append(Rows(job.schema(table), shape, columns))
        rows.append((*extent.values(), *_overall(cut, fits)))
        if fits and (shown is None or shown[0].flags > cut.flags):
            shown = cut, fits
    if task.plot and index == 0 and shown:
        from mobiwave.pipeline import pictures

        period = _extent(job, shown[0])["duration_s"]
        pictures.of_fits(task, source, *shown, period, job.settings.periods)
    fault = causes[0] if causes and not parts else None
    if parts or segmenter.count > 1:
        for cause in causes:
            warn(f"a segment is not fitted: {cause}")
    if segmenter.heart:
        fault = segmenter.heart.fault or fault
    tables = {
        table: frames.stacked(job.schema(table), parts),
        "segments": _segment_rows(task.name, rows),
    }
    return PieceResult(
        n_pieces=segmenter.count,
        n_segments=len(rows),
        tables={name: tables[name] for name in job.tables},
        fault=fault,
    )


def _usable(cut: Cut, source: Source) -> Ints:
    """The channels to fit. Only a CSV signal is fitted around its missing samples."""
    missing = np.isnan(cut.x)
    lacking = missing.all(axis=1) if source.format == "csv" else missing.any(axis=1)
    if lacking.all() or not cut.x.size:
        raise InputError("its samples are missing")
    flat = np.fmax.reduce(cut.x, axis=1) == np.fmin.reduce(cut.x, axis=1)
    if (lacking | flat).all():
        raise InputError("the signal is flat")
    for channel in np.flatnonzero(lacking | flat):
        warn(f"{source.channels[channel]}: left out where it is flat or missing")
    return np.flatnonzero(~(lacking | flat))


def _fit(job: Job, cut: Cut, channels: Ints) -> Fits:
    s, n = job.settings, cut.x.shape[1]
    options: dict[str, Any] = {name: getattr(s, name) for name in _SHARED + _OWN[job.command]}
    if s.period and np.isnan(cut.duration_s):
        raise InputError("--period needs the sampling rate; give it with --fs")
    if s.period or cut.times is not None:
        times = np.arange(n) * (cut.duration_s / n) if cut.times is None else cut.times
        options["t"] = TAU * times / (s.period or cut.duration_s)
    fitter = fit_fmm if job.command == "fit-fmm" else fit_afd
    fits: Fits = []
    for own in channels[:, None] if s.per_channel else [channels]:
        weights = np.take(s.weights, own) if isinstance(s.weights, tuple) else s.weights
        options["weights"] = "equal" if s.per_channel else weights
        fits.append((own, fitter(cut.x[own], s.components, poles=job.poles, **options)))
    return fits


def _extent(job: Job, cut: Cut) -> dict[str, float]:
    """Where periods are averaged or folded, the segment is the first of them."""
    s, n = job.settings, cut.x.shape[1]
    duration = s.period or cut.duration_s / s.periods
    share = duration / cut.duration_s if cut.duration_s > 0 else 1 / s.periods
    n_samples = max(round(n * share), 1)
    return {"start_s": cut.start_s, "duration_s": duration, "n_samples": n_samples}


def _overall(cut: Cut, fits: Fits) -> tuple[float, float, int]:
    """The number of components, the pooled R² and the flags."""
    flags = cut.flags | Flag.MISSING * bool(np.isnan(cut.x).any())
    if not fits:
        return 0, np.nan, flags
    sizes = [
        np.nansum(np.square(cut.x[own] - np.nanmean(cut.x[own], axis=1, keepdims=True)))
        for own, _ in fits
    ]
    r2 = np.average([fit.r2 for _, fit in fits], weights=sizes) if len(fits) > 1 else fits[0][1].r2
    return max(len(fit.poles) for _, fit in fits), float(r2), flags


def _segment_rows(name: str, rows: list[tuple[float, ...]]) -> Rows:
    names = list(schema.SEGMENTS)[2:]
    columns: dict[str, Any] = dict(zip(names, np.reshape(rows, (-1, len(names))).T, strict=True))
    columns |= {
        "record": name,
        "segment": np.arange(len(rows)),
        "flags": flag_column(columns["flags"].astype(np.int64)),
    }
    return Rows(schema.SEGMENTS, (len(rows),), columns)

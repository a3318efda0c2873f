"""`ecg-waves` on one piece of a record, and the outputs that cover all of its pieces."""

import contextlib
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools
from mobiwave.core.ecg import median
from mobiwave.core.ecg.analysis import Marked
from mobiwave.core.ecg.beats import Beats, Flag
from mobiwave.io import writing
from mobiwave.io.marks import MarkWriter, Samples
from mobiwave.io.pictures.content import EcgPicture
from mobiwave.io.records import Source
from mobiwave.io.tables.frames import Rows
from mobiwave.pipeline import pictures
from mobiwave.pipeline.heartbeats import Heartbeats
from mobiwave.pipeline.job import Job, PieceResult, Task
from mobiwave.pipeline.tables import ecg as ecg_tables
from mobiwave.pipeline.tables import overview
from mobiwave.pipeline.tables.ecg import Provenance
from mobiwave.pipeline.tables.overview import Findings, Overview
from mobiwave.pipeline.tables.timings import Timings

SPOOL_BYTES = 2**22
"""The values behind a record's medians move from memory to a temporary file at this size."""


class AnnotatedWaves(NamedTuple):
    """A piece's part of the annotation file, in samples of the record."""

    marks: Samples
    ventricular: Bools
    blocked: Samples


@dataclass(kw_only=True)
class Carried:
    """What a piece adds to the outputs that cover its whole record."""

    provenance: Provenance
    annotated: AnnotatedWaves | None = None
    sketch: pictures.EcgSketch | None = None
    findings: Findings | None = None
    overview_tables: dict[str, Rows] = field(default_factory=dict)
    """In place of `findings`, from the one piece of a median beat, which has seen every beat."""


def compute_piece(job: Job, task: Task, source: Source, index: int) -> PieceResult:
    """Find and fit the beats of a piece, and build their rows.

    For the median beat, the whole record counts as one piece.
    """
    heart = Heartbeats(source, job.settings)
    provenance = Provenance(
        name=task.name,
        channels=source.channels,
        units=source.units,
        fs=heart.fs,
        start_s=source.start_s,
        duration_s=source.n_samples / heart.fs,
        start_time=source.start_time,
    )
    carried = Carried(provenance=provenance)
    if _has_picture(job, task):
        carried.sketch = pictures.EcgSketch(
            provenance, duration_s=provenance.duration_s, time_scale=job.settings.time_scale
        )
    wanted = _wanted_overview(job, task)
    if job.settings.beats == "median":
        n_pieces = 1
        beats = _fit_median_beat(heart, carried, wanted, job.settings.trend_window)
    else:
        n_pieces = len(heart.pieces)
        beats = _fit_every_beat(heart, index, carried, wanted)
    if beats is None:
        return PieceResult(n_pieces=n_pieces, fault=heart.fault)

    if task.annotations:
        carried.annotated = _annotated(beats, provenance)
    if n_pieces == 1 and not heart.alive.all():
        beats = beats.of_leads(heart.alive)
        provenance = provenance.of_leads(heart.alive)
    tables = {
        name: build(beats, provenance)
        for name, build in ecg_tables.BUILDERS.items()
        if name in job.tables
    }
    return PieceResult(
        n_pieces=n_pieces,
        n_segments=len(beats.qrs),
        tables=tables,
        fault=heart.fault,
        carried=carried,
    )


def _has_picture(job: Job, task: Task) -> bool:
    return bool(task.plot) or job.keeps_picture


def _wanted_overview(job: Job, task: Task) -> list[str]:
    """The tables of the whole record that are needed. A picture shows something of each."""
    return [name for name in overview.TABLES if name in job.tables or _has_picture(job, task)]


def _fit_every_beat(
    heart: Heartbeats, index: int, carried: Carried, wanted: list[str]
) -> Beats | None:
    """The beats of a piece, if it has any. What covers the whole record goes into `carried`."""
    first_sample = heart.pieces[index].first
    findings = Findings(carried.provenance, wanted)
    parts = []
    for marked in heart.stretches(index):
        beats = marked.fit(heart.options)
        findings.measure(marked, beats.flags)
        if carried.sketch:
            carried.sketch.add_stretch(marked, beats, first_sample)
        parts.append(beats.shifted(first_sample, heart.fs))
    if not parts:
        return None
    beats = Beats.joined(parts)
    if wanted:
        findings.timings = Timings.of(beats, beats.marks, beats.blocked_p)
        findings.keep_fits(beats)
        carried.findings = findings
    return beats


def _fit_median_beat(
    heart: Heartbeats, carried: Carried, wanted: list[str], trend_window_s: float
) -> Beats | None:
    """The record's median beat, if it has beats. The others are measured, but not fitted."""
    provenance = carried.provenance
    with _spool() as spool:
        whole = Overview(provenance, wanted, trend_window_s, spool)

        def typical_beats() -> Iterator[median.Typical]:
            for index, piece in enumerate(heart.pieces):
                for marked in heart.stretches(index):
                    findings = Findings(provenance, wanted)
                    findings.measure(marked, marked.windows.flags)
                    findings.timings = _unfitted_timings(marked, piece.first / heart.fs, heart.fs)
                    whole.add(findings)
                    yield median.typical(marked, piece.first)

        typical = median.thinned(typical_beats())
        if not typical:
            return None
        marked, beats, first_sample = median.median_beat(typical, heart.fs, heart.options)
        findings = Findings(provenance, wanted)
        findings.keep_fits(beats)
        whole.add(findings)
        carried.overview_tables = whole.tables()
    if carried.sketch:
        carried.sketch.add_stretch(marked, beats, first_sample)
    return beats.shifted(first_sample, heart.fs)


def _unfitted_timings(marked: Marked, strip_start_s: float, fs: float) -> Timings:
    marks_s = marked.stretch.time(marked.delineation.marks[marked.own]) * (marked.strip.fs / fs)
    marks_s[~marked.present] = np.nan
    timings = Timings.of(marked.windows, marks_s, np.zeros(len(marks_s), np.int64))
    return timings._replace(qrs_s=strip_start_s + timings.qrs_s)


def _annotated(beats: Beats, provenance: Provenance) -> AnnotatedWaves:
    return AnnotatedWaves(
        marks=np.multiply(provenance.start_s + beats.marks, provenance.fs),
        ventricular=beats.flags & Flag.VENTRICULAR != 0,
        blocked=np.multiply(provenance.start_s + beats.blocked_marks, provenance.fs),
    )


def _spool() -> "tempfile.SpooledTemporaryFile[bytes]":
    return tempfile.SpooledTemporaryFile(SPOOL_BYTES)


class WholeRecord(contextlib.ExitStack):
    """Gathers a record's overview and picture, and writes its annotation file, piece by piece.

    Attributes:
        picture: What a plot of the record shows. `finish` sets it, if the job asks for one.
    """

    def __init__(self, job: Job, task: Task) -> None:
        super().__init__()
        self.picture: EcgPicture | None = None
        self._job = job
        self._task = task
        self._overview: Overview | None = None
        self._tables: dict[str, Rows] = {}
        self._sketch: pictures.EcgSketch | None = None
        self._writer: MarkWriter | None = None

    def add(self, carried: Carried) -> None:
        """Take in the next piece."""
        self._tables = carried.overview_tables
        if carried.findings:
            self._add_findings(carried.findings)
        if carried.annotated:
            self._annotate(carried.annotated, carried.provenance.fs)
        if self._sketch is None:
            self._sketch = carried.sketch
        elif carried.sketch:
            self._sketch.extend(carried.sketch)

    def finish(self) -> Iterator[tuple[str, Rows]]:
        """End the side files, and yield the tables of the whole record by name."""
        if self._writer:
            self._writer.close()
        tables = self._overview.tables() if self._overview else self._tables
        if self._sketch:
            self.picture = self._sketch.finish(
                summary=tables["summary"].frame(),
                trend=tables["trend"].frame(),
                leads=tables["leads"].frame(),
            )
            if self._task.plot:
                pictures.save(self.picture, self._task.plot)
        for name, rows in tables.items():
            if name in self._job.tables:
                yield name, rows

    def _add_findings(self, findings: Findings) -> None:
        if self._overview is None:
            spool = self.enter_context(_spool())
            span_s = self._job.settings.trend_window
            self._overview = Overview(findings.provenance, findings.wanted, span_s, spool)
        self._overview.add(findings)

    def _annotate(self, waves: AnnotatedWaves, fs: float) -> None:
        if self._writer is None:
            file = self.enter_context(writing.replacing(Path(str(self._task.annotations))))
            self._writer = MarkWriter(file, fs)
        self._writer.write(waves.marks, ventricular=waves.ventricular, blocked=waves.blocked)

"""`ecg-waves` on one piece of a record, and the outputs that cover all of its pieces."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.ecg import median
from mobiwave.core.ecg.analysis import Marked
from mobiwave.core.ecg.beats import Beats
from mobiwave.io.marks import MarkWriter
from mobiwave.io.records import Source
from mobiwave.io.tables import sinks
from mobiwave.io.tables.frames import Rows
from mobiwave.pipeline import pictures
from mobiwave.pipeline.heartbeats import Heartbeats
from mobiwave.pipeline.job import Job, PieceResult, Task
from mobiwave.pipeline.tables import ecg as ecg_tables
from mobiwave.pipeline.tables import summary
from mobiwave.pipeline.tables.ecg import Provenance

SPOOL_BYTES = 2**22
"""The values behind a summary move from memory to a temporary file at this size."""


class FittedEpoch(NamedTuple):
    """An epoch with its fitted beats."""

    marked: Marked
    beats: Beats
    first_sample: int
    """The sample of the source at which the epoch's strip begins."""


class Carried(NamedTuple):
    """What a piece adds to the outputs that cover its whole record."""

    fs: float
    marks: Floats | None
    """In samples of the record, for the annotation file."""
    features: summary.Features | None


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
    )
    if job.settings.beats == "median":
        n_pieces = 1
        epochs, all_rr_s = _median_beat(heart)
    else:
        n_pieces = len(heart.pieces)
        epochs, all_rr_s = _every_beat(heart, index), None

    parts: list[Beats] = []
    for epoch in epochs:
        if task.plot and index == 0 and not parts:
            _plot(task.plot, epoch, provenance)
        parts.append(epoch.beats.shifted(epoch.first_sample, heart.fs))
    if not parts:
        return PieceResult(n_pieces=n_pieces, fault=heart.fault)
    beats = Beats.joined(parts)

    marks = None
    if task.annotations:
        marks = (source.start_s + beats.marks) * heart.fs
    if n_pieces == 1 and not heart.alive.all():
        beats = beats.of_leads(heart.alive)
        provenance = provenance.of_leads(heart.alive)
    tables = {
        name: build(beats, provenance)
        for name, build in ecg_tables.BUILDERS.items()
        if name in job.tables
    }
    features = None
    if "summary" in job.tables:
        rr_s = beats.rr if all_rr_s is None else all_rr_s
        features = summary.features(beats, rr_s, provenance)
    return PieceResult(
        n_pieces=n_pieces,
        n_segments=len(beats.qrs),
        tables=tables,
        fault=heart.fault,
        carried=Carried(fs=heart.fs, marks=marks, features=features),
    )


def _every_beat(heart: Heartbeats, index: int) -> Iterator[FittedEpoch]:
    first_sample = heart.pieces[index].first
    for marked in heart.epochs(index):
        yield FittedEpoch(marked, marked.fit(heart.options), first_sample)


def _median_beat(heart: Heartbeats) -> tuple[Iterator[FittedEpoch], Floats]:
    """The record's median beat, if it has beats, and the RR intervals of them all."""
    rr_s: list[Floats] = [np.empty(0)]

    def typical_beats() -> Iterator[median.Typical]:
        for index, piece in enumerate(heart.pieces):
            for marked in heart.epochs(index):
                rr_s.append(marked.windows.rr)
                yield median.typical(marked, piece.first)

    typical = median.thinned(typical_beats())
    fitted = []
    if typical:
        fitted.append(FittedEpoch(*median.median_beat(typical, heart.fs, heart.options)))
    return iter(fitted), np.concatenate(rr_s)


def _plot(path: str, epoch: FittedEpoch, provenance: Provenance) -> None:
    start_s = provenance.start_s + epoch.first_sample / provenance.fs
    pictures.of_epoch(path, epoch.marked, epoch.beats, provenance._replace(start_s=start_s))


class WholeRecord(contextlib.ExitStack):
    """Gathers a record's summary and writes its annotation file, piece by piece."""

    def __init__(self, job: Job, task: Task) -> None:
        super().__init__()
        self._task = task
        self._summary: summary.Summary | None = None
        self._writer: MarkWriter | None = None

    def add(self, carried: Carried) -> None:
        """Take in the next piece."""
        if carried.features:
            if self._summary is None:
                spool = self.enter_context(tempfile.SpooledTemporaryFile(SPOOL_BYTES))  # noqa: SIM115
                self._summary = summary.Summary(spool)
            self._summary.add(carried.features)
        if carried.marks is not None and self._task.annotations:
            if self._writer is None:
                file = self.enter_context(sinks.replacing(Path(self._task.annotations)))
                self._writer = MarkWriter(file, carried.fs)
            self._writer.write(carried.marks)

    def finish(self) -> Iterator[tuple[str, Rows]]:
        """End the annotation file, and yield the tables of the whole record by name."""
        if self._writer:
            self._writer.close()
        if self._summary:
            yield "summary", self._summary.table(self._task.name)

"""`ecg-waves` on one piece of a record."""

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
from mobiwave.pipeline.heartbeats import Heartbeats
from mobiwave.pipeline.job import Job, PieceResult, Task
from mobiwave.pipeline.tables import ecg as ecg_tables
from mobiwave.pipeline.tables import summary
from mobiwave.pipeline.tables.ecg import Origin

Fitted = tuple[Marked, Beats, int]
"""An epoch, its beats, and the sample of the source at which its strip begins."""


SPOOL_BYTES = 2**22


class Carried(NamedTuple):
    """What a piece adds to the outputs that cover its whole record."""

    fs: float
    marks: Floats | None
    """In samples of the record, for the annotation file."""
    features: summary.Features | None


class WholeRecord(contextlib.ExitStack):
    """Gathers a record's summary and writes its annotation file, piece by piece."""

    def __init__(self, job: Job, task: Task) -> None:
        super().__init__()
        self._task = task
        self._summary: summary.Summary | None = None
        self._writer: MarkWriter | None = None

    def add(self, carried: Carried) -> None:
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
        if self._writer:
            self._writer.close()
        if self._summary:
            yield "summary", self._summary.table(self._task.name)


def compute_piece(job: Job, task: Task, source: Source, index: int) -> PieceResult:
    heart, rr = Heartbeats(source, job.settings), None
    if job.settings.beats == "median":
        count, (epochs, rr) = 1, _median(heart)
    else:
        count, first = len(heart.pieces), heart.pieces[index].first
        epochs = ((marked, marked.fit(heart.options), first) for marked in heart.epochs(index))
    origin = Origin(task.name, source.channels, source.units, heart.fs, source.start_s)
    parts: list[Beats] = []
    for marked, beats, first in epochs:
        if task.plot and index == 0 and not parts:
            from mobiwave.pipeline import pictures

            pictures.of_epoch(
                task.plot, marked, beats, origin._replace(start_s=source.start_s + first / heart.fs)
            )
        parts.append(beats.shifted(first, heart.fs))
    if not parts:
        return PieceResult(n_pieces=count, fault=heart.fault)

    beats = Beats.joined(parts)
    marks = (source.start_s + beats.marks) * heart.fs if task.annotations else None
    if count == 1 and not heart.alive.all():
        beats, origin = beats.of_leads(heart.alive), origin.of_leads(heart.alive)
    tables = {
        name: build(beats, origin)
        for name, build in ecg_tables.BUILDERS.items()
        if name in job.tables
    }
    features = None
    if "summary" in job.tables:
        features = summary.features(beats, beats.rr if rr is None else rr, origin)
    return PieceResult(
        n_pieces=count,
        n_segments=len(beats.qrs),
        tables=tables,
        fault=heart.fault,
        carried=Carried(heart.fs, marks, features),
    )


def _median(heart: Heartbeats) -> tuple[Iterator[Fitted], Floats]:
    """The record's median beat, if it has beats, and all their RR intervals."""
    rr: list[Floats] = [np.empty(0)]

    def typical() -> Iterator[median.Typical]:
        for index, piece in enumerate(heart.pieces):
            for marked in heart.epochs(index):
                rr.append(marked.windows.rr)
                yield median.typical(marked, piece.first)

    epochs = median.thinned(typical())
    return iter(
        [median.median_beat(epochs, heart.fs, heart.options)] if epochs else []
    ), np.concatenate(rr)

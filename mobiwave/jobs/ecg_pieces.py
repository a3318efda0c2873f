"""`ecg-waves` on one piece of a record."""

from collections.abc import Iterator

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.ecg import median
from mobiwave.core.ecg.analysis import Marked
from mobiwave.core.ecg.beats import Beats
from mobiwave.io.records import Source
from mobiwave.jobs import ecg_tables, summary
from mobiwave.jobs.ecg_tables import Origin
from mobiwave.jobs.heartbeats import Heartbeats
from mobiwave.jobs.job import Job, Piece, Task

Fitted = tuple[Marked, Beats, int]
"""An epoch, its beats, and the sample of the source at which its strip begins."""


def compute(job: Job, task: Task, source: Source, index: int) -> Piece:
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
            from mobiwave.jobs import pictures

            pictures.of_epoch(
                task.plot, marked, beats, origin._replace(start_s=source.start_s + first / heart.fs)
            )
        parts.append(beats.shifted(first, heart.fs))
    if not parts:
        return Piece(count, fault=heart.fault)

    beats = Beats.joined(parts)
    marks = (source.start_s + beats.marks) * heart.fs if task.annotations else None
    if count == 1 and not heart.alive.all():
        beats, origin = beats.of_leads(heart.alive), origin.of_leads(heart.alive)
    tables = {
        name: build(beats, origin)
        for name, build in ecg_tables.BUILDERS.items()
        if name in job.tables
    }
    piece = Piece(count, len(beats.qrs), tables, heart.fault, marks=marks, fs=heart.fs)
    if "summary" in job.tables:
        piece.features = summary.features(beats, beats.rr if rr is None else rr, origin)
    return piece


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

"""The trip of one record: source → pieces → tables → encoded chunks."""

import contextlib
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from mobiwave.errors import InputError
from mobiwave.io import annotations, frames, sinks
from mobiwave.io.frames import Rows
from mobiwave.io.records import open_source
from mobiwave.io.store import Chunk
from mobiwave.jobs.job import Job, Piece, Task, stamps

SPOOL_BYTES = 2**22


def compute(job: Job, task: Task, index: int) -> Piece:
    """Read and fit one piece of a record."""
    from mobiwave.jobs import ecg_pieces, fit_pieces, heartbeats

    s, is_ecg = job.settings, job.command == "ecg-waves"
    source = open_source(
        task.source,
        channels=s.channels,
        prefer=("ecg",) if is_ecg else ("eeg", "ecg"),
        fs=s.fs,
        unit=s.unit,
        start=s.start,
        stop=s.stop,
    )
    if isinstance(s.weights, tuple) and len(s.weights) != len(source.channels):
        raise InputError(f"there are {len(s.weights)} weights for {len(source.channels)} channels")
    beats = heartbeats.annotation_file(source, s)
    files = stamps([*source.files, *([beats] if beats and Path(beats).exists() else [])])
    piece: Piece = (ecg_pieces if is_ecg else fit_pieces).compute(job, task, source, index)
    piece.files = files
    return piece


def tables(job: Job, task: Task, pieces: Iterable[Piece]) -> Iterator[tuple[str, Rows]]:
    """Join a record's pieces, and write its annotations. Raises if no piece had a result."""
    with contextlib.ExitStack() as stack:
        summary, writer, faults, offset, files = None, None, [], 0, None
        for piece in pieces:
            if piece.files != (files := files or piece.files):
                raise InputError("the record changed while it was being read")
            for name, rows in piece.tables.items():
                segments = rows.columns.get("segment", 0) + offset
                yield name, rows._replace(columns={**rows.columns, "segment": segments})
            offset += piece.segments
            faults.append(piece.fault)
            if piece.features:
                from mobiwave.jobs.summary import Summary

                summary = summary or Summary(
                    stack.enter_context(tempfile.SpooledTemporaryFile(SPOOL_BYTES))
                )
                summary.add(piece.features)
            if piece.marks is not None and task.annotations:
                writer = writer or annotations.MarkWriter(
                    stack.enter_context(sinks.replacing(Path(task.annotations))), piece.fs
                )
                writer.write(piece.marks)
        if all(faults):
            raise InputError(str(faults[0]))
        if writer:
            writer.close()
        if summary:
            yield "summary", summary.table(task.name)


def chunks(job: Job, task: Task, pieces: Iterable[Piece]) -> Iterator[Chunk]:
    for name, rows in tables(job, task, pieces):
        data = frames.encode(rows, job.form)
        if job.compress:
            import zstandard

            data = zstandard.compress(data, 1)
        yield name, data

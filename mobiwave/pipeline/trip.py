"""The trip of one record: source → pieces → segments → fits → tables.

`run` makes the whole trip in this process. A batch takes the same steps, but shares
`compute_piece` out among its workers.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

from mobiwave.errors import InputError
from mobiwave.io.records import Source, open_source
from mobiwave.io.stamps import Stamp, stamps
from mobiwave.io.tables.frames import Rows
from mobiwave.pipeline import ecg, fits, heartbeats
from mobiwave.pipeline.job import Job, PieceResult, Task

NamedRows = tuple[str, Rows]
"""A table's name, and its next rows."""


def run(job: Job, task: Task) -> Iterator[NamedRows]:
    """Yield the rows of a record's tables, holding one piece of it at a time."""
    source = open_record(job, task)
    return join_pieces(job, task, _all_pieces(job, task, source))


def _all_pieces(job: Job, task: Task, source: Source) -> Iterator[PieceResult]:
    first = compute_piece(job, task, source, 0)
    yield first
    for index in range(1, first.n_pieces):
        yield compute_piece(job, task, source, index)


def open_record(job: Job, task: Task) -> Source:
    """Step 1: choose the record's channels and span of time."""
    settings = job.settings
    source = open_source(
        task.source,
        channels=settings.channels,
        prefer=("ecg",) if job.command == "ecg-waves" else ("eeg", "ecg"),
        fs=settings.fs,
        unit=settings.unit,
        start=settings.start,
        stop=settings.stop,
    )
    n_channels = len(source.channels)
    if isinstance(settings.weights, tuple) and len(settings.weights) != n_channels:
        raise InputError(f"there are {len(settings.weights)} weights for {n_channels} channels")
    return source


def compute_piece(job: Job, task: Task, source: Source, index: int) -> PieceResult:
    """Step 2: read one piece, cut it into segments, fit them and build their rows."""
    files = _stamp_inputs(job, source)
    if job.command == "ecg-waves":
        result = ecg.compute_piece(job, task, source, index)
    else:
        result = fits.compute_piece(job, task, source, index)
    result.files = files
    result.record_s = source.n_samples / source.fs if source.fs else None
    return result


def _stamp_inputs(job: Job, source: Source) -> list[Stamp]:
    paths = list(source.files)
    beat_file = heartbeats.annotation_file(source, job.settings)
    if beat_file and Path(beat_file).exists():
        paths.append(beat_file)
    return stamps(paths)


def join_pieces(job: Job, task: Task, pieces: Iterable[PieceResult]) -> Iterator[NamedRows]:
    """Step 3: number the segments through the record, and add what covers the whole of it."""
    faults = []
    first_segment = 0
    with ecg.WholeRecord(job, task) as whole:
        for piece in _of_unchanged_files(pieces):
            for name, rows in piece.tables.items():
                yield name, _numbered_from(first_segment, rows)
            first_segment += piece.n_segments
            faults.append(piece.fault)
            if piece.carried:
                whole.add(piece.carried)
        if all(faults):
            raise InputError(str(faults[0]))
        yield from whole.finish()


def _of_unchanged_files(pieces: Iterable[PieceResult]) -> Iterator[PieceResult]:
    files = None
    for piece in pieces:
        if files is not None and piece.files != files:
            raise InputError("the record changed while it was being read")
        files = piece.files
        yield piece


def _numbered_from(first_segment: int, rows: Rows) -> Rows:
    segments = rows.columns.get("segment", 0) + first_segment
    return rows._replace(columns={**rows.columns, "segment": segments})

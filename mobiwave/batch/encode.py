"""Encode a record's rows."""

from collections.abc import Iterable, Iterator

import zstandard

from mobiwave.batch.job import BatchJob
from mobiwave.batch.store import Chunk
from mobiwave.io.tables import frames
from mobiwave.pipeline import trip
from mobiwave.pipeline.job import PieceResult, Task


def chunks(job: BatchJob, task: Task, pieces: Iterable[PieceResult]) -> Iterator[Chunk]:
    for name, rows in trip.join_pieces(job, task, pieces):
        data = frames.encode(rows, job.form)
        yield name, zstandard.compress(data, 1) if job.compress else data

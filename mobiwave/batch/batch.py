"""Process many records in order, with a bounded amount of work in flight."""

import contextlib
import itertools
import pickle
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from mobiwave.batch import pool
from mobiwave.batch.answers import Answer, collecting
from mobiwave.batch.job import BatchJob
from mobiwave.batch.pool import Pool
from mobiwave.batch.store import Chunk
from mobiwave.errors import InputError
from mobiwave.io.stamps import Stamp
from mobiwave.pipeline.job import PieceResult, Task


class Outcome(NamedTuple):
    """A whole record. Its chunks can be read until the next outcome is asked for."""

    error: str | None
    warnings: list[str]
    files: list[Stamp]
    chunks: Callable[[], Iterable[Chunk]]


def workers(job: BatchJob) -> contextlib.AbstractContextManager[Pool]:
    if job.settings.scheduler:
        from mobiwave.batch import cluster

        return cluster.connect(job.settings.scheduler)
    return pool.local(job.settings.jobs)


def _answers(
    job: BatchJob, requests: Iterable[tuple[Task, int]], on: Pool
) -> Iterator[tuple[Task, Answer]]:
    waiting: deque[tuple[Task, Callable[[], Answer]]] = deque()
    requests = iter(requests)
    while True:
        for task, index in itertools.islice(requests, max(on.window() - len(waiting), 0)):
            waiting.append((task, on.submit(job, task, index)))
        if not waiting:
            return
        task, wait = waiting.popleft()
        yield task, wait()


def outcomes(
    job: BatchJob, tasks: Iterable[Task], on: Pool, advance: Callable[[float], None]
) -> Iterator[Outcome]:
    """Yield each task's outcome. `advance` hears what share of a long record is done."""
    for task, first in _answers(job, ((task, 0) for task in tasks), on):
        if first.piece is None:
            yield Outcome(first.error, first.warnings, first.files, first.chunks.__iter__)
        else:
            yield from _long_record(job, task, first, first.piece, on, advance)


def _long_record(
    job: BatchJob,
    task: Task,
    first: Answer,
    start: PieceResult,
    on: Pool,
    advance: Callable[[float], None],
) -> Iterator[Outcome]:
    """Share out the other pieces. Rows wait in a file, since a late piece may fail the record."""
    from mobiwave.batch import encode

    def pieces() -> Iterator[PieceResult]:
        yield start
        rest = _answers(job, ((task, index) for index in range(1, start.n_pieces)), on)
        for done, (_, answer) in enumerate(rest, 2):
            first.warnings.extend(text for text in answer.warnings if text not in first.warnings)
            if answer.piece is None:
                raise InputError(answer.error)
            advance(done / start.n_pieces)
            yield answer.piece

    def replay() -> Iterator[Chunk]:
        spool.seek(0)
        return (pickle.load(spool) for _ in range(count))

    count, error = 0, None
    with tempfile.TemporaryFile() as spool:
        try:
            with collecting(first.warnings):
                for chunk in encode.chunks(job, task, pieces()):
                    pickle.dump(chunk, spool)
                    count += 1
        except InputError as failure:
            error = str(failure)
        yield Outcome(error, first.warnings, first.files, replay)

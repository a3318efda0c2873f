"""Process many records in order, with a bounded amount of work in flight."""

import contextlib
import itertools
import pickle
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from mobiwave.errors import InputError
from mobiwave.io.store import Chunk
from mobiwave.jobs import pool
from mobiwave.jobs.answers import Answer, collecting
from mobiwave.jobs.job import Job, Piece, Stamp, Task
from mobiwave.jobs.pool import Pool


class Outcome(NamedTuple):
    """A whole record. Its chunks can be read until the next outcome is asked for."""

    error: str | None
    warnings: list[str]
    files: list[Stamp]
    chunks: Callable[[], Iterable[Chunk]]


def workers(job: Job) -> contextlib.AbstractContextManager[Pool]:
    if job.settings.scheduler:
        from mobiwave.jobs import cluster

        return cluster.connect(job.settings.scheduler)
    return pool.local(job.settings.jobs)


def _answers(
    job: Job, requests: Iterable[tuple[Task, int]], on: Pool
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
    job: Job, tasks: Iterable[Task], on: Pool, advance: Callable[[float], None]
) -> Iterator[Outcome]:
    """Yield each task's outcome. `advance` hears what share of a long record is done."""
    for task, first in _answers(job, ((task, 0) for task in tasks), on):
        if first.piece is None:
            yield Outcome(first.error, first.warnings, first.files, first.chunks.__iter__)
        else:
            yield from _long_record(job, task, first, first.piece, on, advance)


def _long_record(
    job: Job, task: Task, first: Answer, start: Piece, on: Pool, advance: Callable[[float], None]
) -> Iterator[Outcome]:
    """Share out the other pieces. Rows wait in a file, since a late piece may fail the record."""
    from mobiwave.jobs import record

    def pieces() -> Iterator[Piece]:
        yield start
        rest = _answers(job, ((task, index) for index in range(1, start.of)), on)
        for done, (_, answer) in enumerate(rest, 2):
            first.warnings.extend(text for text in answer.warnings if text not in first.warnings)
            if answer.piece is None:
                raise InputError(answer.error)
            advance(done / start.of)
            yield answer.piece

    def replay() -> Iterator[Chunk]:
        spool.seek(0)
        return (pickle.load(spool) for _ in range(count))

    count, error = 0, None
    with tempfile.TemporaryFile() as spool:
        try:
            with collecting(first.warnings):
                for chunk in record.chunks(job, task, pieces()):
                    pickle.dump(chunk, spool)
                    count += 1
        except InputError as failure:
            error = str(failure)
        yield Outcome(error, first.warnings, first.files, replay)

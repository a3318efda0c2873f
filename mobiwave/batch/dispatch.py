"""Hand records to workers and take their results in order, with bounded work in flight.

Short records go out in groups, and a long record in chunks.
"""

import contextlib
import itertools
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import IO, TYPE_CHECKING

from mobiwave.batch.local import LocalWorkers
from mobiwave.batch.progress import Progress, add_once, cause_of, collecting
from mobiwave.batch.request import EncodedRows, Encoding, RecordResult, Reply, Request, Workers
from mobiwave.errors import InputError, SettingsError
from mobiwave.io import writing
from mobiwave.pipeline.job import Job, Task
from mobiwave.settings.declared import Settings

if TYPE_CHECKING:
    from mobiwave.pipeline.chunks import ChunkResult

QUEUED_PER_WORKER = 3
"""Enough requests that a slow one does not leave the other workers idle."""
LARGEST_GROUP = 256
"""At this many records, the cost of a request no longer shows even in the smallest."""
GROWTH = 4
"""A group has at most this many times the records of the one whose time it is planned by."""

Finished = tuple[Task, RecordResult]


def start_workers(
    settings: Settings, progress: Progress
) -> contextlib.AbstractContextManager[Workers]:
    """Connect to the cluster that the settings name, or else use this machine's cores."""
    if not settings.scheduler:
        return contextlib.closing(LocalWorkers(settings.jobs))
    try:
        from mobiwave.batch.cluster import ClusterWorkers
    except ImportError:
        raise SettingsError(
            "--scheduler needs Dask: install mobiwave with the extra [cluster]"
        ) from None
    return contextlib.closing(ClusterWorkers(settings.scheduler, settings.timeout, progress.warn))


class Dispatcher:
    """Runs a job on workers. It sizes each group by the time that the last one took."""

    def __init__(self, job: Job, encoding: Encoding, workers: Workers, progress: Progress) -> None:
        self._job = job
        self._encoding = encoding
        self._workers = workers
        self._progress = progress
        self._group_size = 1

    def results(self, tasks: Iterable[Task]) -> Iterator[Finished]:
        """Yield each task with its result, whose rows can be read until the next is asked for."""
        return itertools.chain.from_iterable(self.groups(tasks))

    def groups(self, tasks: Iterable[Task], alone: bool = False) -> Iterator[list[Finished]]:
        """Yield the same, in lists of those that arrive together. `alone` forbids groups."""
        for request, reply in self._in_order(self._requests(iter(tasks), alone)):
            n_done = len(reply.results)
            if reply.compute_s:
                size = n_done * min(request.group_s / reply.compute_s, GROWTH)
                self._group_size = min(max(round(size), 1), LARGEST_GROUP)
            finished: list[Finished] = []
            for task, result in zip(request.tasks, reply.results, strict=False):
                if isinstance(result, RecordResult):
                    finished.append((task, result))
                    continue
                yield finished
                finished = []
                with writing.temporary_file() as spool:
                    yield [(task, self._long_record(task, result, spool))]
            yield finished
            # The rest of a group that ran late, or all of one that crashed or hung.
            yield from self.groups(request.tasks[n_done:], alone=n_done == 0)

    def _requests(self, tasks: Iterator[Task], alone: bool) -> Iterator[Request]:
        while group := tuple(itertools.islice(tasks, 1 if alone else self._group_size)):
            yield Request(job=self._job, tasks=group, encoding=self._encoding)

    def _in_order(self, requests: Iterable[Request]) -> Iterator[tuple[Request, Reply]]:
        in_flight: deque[tuple[Request, Callable[[], Reply]]] = deque()

        def oldest() -> tuple[Request, Reply]:
            request, wait = in_flight.popleft()
            return request, wait()

        for request in requests:
            in_flight.append((request, self._workers.submit(request)))
            while len(in_flight) >= QUEUED_PER_WORKER * self._workers.count():
                yield oldest()
        while in_flight:
            yield oldest()

    def _long_record(self, task: Task, first: "ChunkResult", spool: IO[bytes]) -> RecordResult:
        """Share out the other chunks. Rows wait in `spool`, as a late chunk may fail the record."""
        from mobiwave.batch.compute import encoded_rows

        warnings = list(first.warnings)
        others = (
            Request(job=self._job, tasks=(task,), encoding=self._encoding, chunk_index=index)
            for index in range(1, first.n_chunks)
        )

        def chunks() -> Iterator["ChunkResult"]:
            yield first
            for request, reply in self._in_order(others):
                [result] = reply.results
                for text in result.warnings:
                    add_once(warnings, text)
                if isinstance(result, RecordResult):
                    raise InputError(result.error)
                self._progress.advance((request.chunk_index + 1) / first.n_chunks, first.record_s)
                yield result

        try:
            with collecting(warnings):
                for rows in encoded_rows(self._job, task, self._encoding, chunks()):
                    pickle.dump(rows, spool)
        except OSError:  # of a disk or the cluster, so the next record would fare no better
            raise
        except Exception as error:
            return RecordResult(error=cause_of(error), warnings=warnings)
        return RecordResult(rows=_SpooledRows(spool), warnings=warnings, files=first.files)


class _SpooledRows:
    """Rows that were pickled into a file. They can be read more than once."""

    def __init__(self, spool: IO[bytes]) -> None:
        self._spool = spool
        self._end = spool.tell()

    def __iter__(self) -> Iterator[EncodedRows]:
        self._spool.seek(0)
        while self._spool.tell() < self._end:
            yield pickle.load(self._spool)

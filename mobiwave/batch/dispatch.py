"""Hand records to workers and take their results in order, with bounded work in flight."""

import contextlib
import dataclasses
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import IO, TYPE_CHECKING

from mobiwave.batch.local import LocalWorkers
from mobiwave.batch.progress import Progress, add_once, cause_of, collecting
from mobiwave.batch.request import EncodedRows, Encoding, RecordResult, Request, Result, Workers
from mobiwave.errors import InputError, SettingsError
from mobiwave.io import writing
from mobiwave.pipeline.job import Job, Task
from mobiwave.settings.declared import Settings

if TYPE_CHECKING:
    from mobiwave.pipeline.chunks import ChunkResult

QUEUED_PER_WORKER = 6
"""Enough that a slow record does not leave the other workers idle."""


def start_workers(
    settings: Settings, progress: Progress
) -> contextlib.AbstractContextManager[Workers]:
    """Those of the cluster that the settings name, or else those of this machine."""
    if not settings.scheduler:
        return contextlib.closing(LocalWorkers(settings.jobs))
    try:
        from mobiwave.batch.cluster import ClusterWorkers
    except ImportError:
        raise SettingsError(
            "--scheduler needs Dask: install mobiwave with the extra [cluster]"
        ) from None
    return contextlib.closing(ClusterWorkers(settings.scheduler, settings.timeout, progress.warn))


def record_results(
    job: Job, tasks: Iterable[Task], encoding: Encoding, workers: Workers, progress: Progress
) -> Iterator[RecordResult]:
    """Yield each task's result. Its rows can be read until the next one is asked for."""
    requests = (Request(job=job, task=task, encoding=encoding) for task in tasks)
    for request, result in _in_order(requests, workers):
        if isinstance(result, RecordResult):
            yield result
        else:
            with writing.temporary_file() as spool:
                yield _long_record(request, result, workers, progress, spool)


def _in_order(requests: Iterable[Request], workers: Workers) -> Iterator[tuple[Request, Result]]:
    in_flight: deque[tuple[Request, Callable[[], Result]]] = deque()

    def oldest() -> tuple[Request, Result]:
        request, wait = in_flight.popleft()
        return request, wait()

    for request in requests:
        in_flight.append((request, workers.submit(request)))
        while len(in_flight) >= QUEUED_PER_WORKER * workers.count():
            yield oldest()
    while in_flight:
        yield oldest()


def _long_record(
    request: Request, first: "ChunkResult", workers: Workers, progress: Progress, spool: IO[bytes]
) -> RecordResult:
    """Share out the other chunks. Rows wait in `spool`, since a late chunk may fail the record."""
    from mobiwave.batch.compute import encoded_rows

    warnings = list(first.warnings)

    def chunks() -> Iterator["ChunkResult"]:
        yield first
        others = (dataclasses.replace(request, chunk_index=i) for i in range(1, first.n_chunks))
        for other, result in _in_order(others, workers):
            for text in result.warnings:
                add_once(warnings, text)
            if isinstance(result, RecordResult):
                raise InputError(result.error)
            progress.advance((other.chunk_index + 1) / first.n_chunks, first.record_s)
            yield result

    try:
        with collecting(warnings):
            for rows in encoded_rows(request, chunks()):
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

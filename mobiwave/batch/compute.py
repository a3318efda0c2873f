"""What a worker does with a request. This module imports NumPy, Polars and the kernels."""

import functools
import itertools
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import zstandard

from mobiwave.batch.progress import cause_of, collecting
from mobiwave.batch.request import EncodedRows, Encoding, RecordResult, Reply, Request, Result
from mobiwave.errors import SettingsError
from mobiwave.io.records import Source
from mobiwave.io.stamps import Stamp, stamp_or_absent
from mobiwave.io.tables import frames
from mobiwave.pipeline import steps
from mobiwave.pipeline.chunks import ChunkResult
from mobiwave.pipeline.job import Job, Task
from mobiwave.version import __version__

ZSTD = zstandard.ZstdCompressionParameters.from_level(1, min_match=7, hash_log=12, window_log=15)
"""Digits seldom repeat, so a short search for matches is a quarter faster and no larger."""
OVERRUN = 2
"""A group that takes this many times its due is cut short, which bounds the rows in memory."""
WAITING_WEIGHT = 0.1
"""The weight of time on the clock. Groups then shrink on a slow disk, but not on a busy core."""


class _KeptOpen(NamedTuple):
    job: Job
    task: Task
    source: Source
    files: list[Stamp]


_kept: list[_KeptOpen] = []
"""The long record of the last chunk, if any. Opening it for each chunk would cost length²."""


class CallingProcess:
    """In place of workers: computes each request when its reply is asked for."""

    def count(self) -> int:
        return 1

    def submit(self, request: Request) -> Callable[[], Reply]:
        return functools.partial(compute, request)

    def close(self) -> None:
        _kept.clear()


def compute(request: Request) -> Reply:
    """Compute the records in turn, and encode their rows together. No record's failure escapes."""
    if request.version != __version__:
        return request.failed(f"the worker has mobiwave {__version__}, not {request.version}")
    elapsed_s = stopwatch()
    results: list[Result] = []
    tables: dict[str, list[tuple[int, frames.Rows]]] = defaultdict(list)
    for position, task in enumerate(request.tasks):
        result, named_rows = _compute_record(request, task)
        results.append(result)
        for table, rows in named_rows:
            tables[table].append((position, rows))
        if elapsed_s() > OVERRUN * request.group_s:
            break

    encoded: list[list[EncodedRows]] = [[] for _ in results]
    try:
        for table in filter(tables.get, request.job.tables):
            positions, parts = zip(*tables[table], strict=True)
            for position, data in zip(positions, _encoded(parts, request.encoding), strict=True):
                encoded[position].append((table, data))
    except Exception as error:
        return request.failed(cause_of(error))
    for result, own_rows in zip(results, encoded, strict=True):
        if isinstance(result, RecordResult):
            result.rows = own_rows
    return Reply(results, elapsed_s())


def stopwatch() -> Callable[[], float]:
    """Start to count CPU time, or the weighted time on the clock where that is more."""
    cpu_s, clock_s = time.process_time(), time.monotonic()
    return lambda: max(time.process_time() - cpu_s, WAITING_WEIGHT * (time.monotonic() - clock_s))


def _compute_record(request: Request, task: Task) -> tuple[Result, list[steps.NamedRows]]:
    """Compute the requested chunk. If that is the whole record, return its rows too.

    A record in memory is always computed whole, or it would be sent again for each chunk.
    """
    job, index = request.job, request.chunk_index
    warnings: list[str] = []
    try:
        with collecting(warnings):
            source = _take_kept_source(job, task, index) or steps.open_record(job, task)
            chunk = steps.compute_chunk(job, task, source, index)
            if (chunk.n_chunks == 1 and index == 0) or not isinstance(task.source, str):
                rest = (steps.compute_chunk(job, task, source, i) for i in range(1, chunk.n_chunks))
                named_rows = list(steps.join_chunks(job, task, itertools.chain([chunk], rest)))
                return RecordResult(warnings=warnings, files=chunk.files), named_rows
    except Exception as error:
        failure = RecordResult(error=cause_of(error), warnings=warnings)
        failure.is_settings_error = isinstance(error, SettingsError)
        return failure, []
    _kept.append(_KeptOpen(job, task, source, chunk.files))
    chunk.warnings = warnings
    return chunk, []


def _take_kept_source(job: Job, task: Task, index: int) -> Source | None:
    if not _kept:
        return None
    kept = _kept.pop()
    if index == 0 or (kept.job, kept.task) != (job, task):
        return None
    # On a cluster, a worker may outlive the run that it opened the record for.
    if any(stamp_or_absent(each[0]) != each for each in kept.files):
        return None
    return kept.source


def encoded_rows(
    job: Job, task: Task, encoding: Encoding, chunks: Iterable[ChunkResult]
) -> Iterator[EncodedRows]:
    """Join the chunks of a long record, and encode its rows as they come."""
    for table, rows in steps.join_chunks(job, task, chunks):
        yield table, _encoded([rows], encoding)[0]


def _encoded(parts: Sequence[frames.Rows], encoding: Encoding) -> list[bytes]:
    encoded = frames.encode_each(parts, encoding.form)
    if encoding.compressed:
        return list(map(zstandard.ZstdCompressor(compression_params=ZSTD).compress, encoded))
    return encoded

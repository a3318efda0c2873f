"""The steps of a batch that need the pipeline, and with it NumPy, Polars and the kernels."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import zstandard

from mobiwave import __version__
from mobiwave.batch.progress import cause_of, collecting
from mobiwave.batch.request import EncodedRows, RecordResult, Request, Result
from mobiwave.io.records import Source
from mobiwave.io.stamps import Stamp, stamps
from mobiwave.io.tables.frames import encode
from mobiwave.pipeline import trip
from mobiwave.pipeline.chunks import ChunkResult
from mobiwave.pipeline.job import Job, Task

ZSTD_LEVEL = 1
"""The quickest. Digits gain little from higher ones."""


class _KeptOpen(NamedTuple):
    job: Job
    task: Task
    source: Source
    files: list[Stamp]


_kept: list[_KeptOpen] = []
"""The long record of the last chunk, if any. Opening it for each chunk would cost length²."""


def compute(request: Request) -> Result:
    """Compute a chunk. No failure of a record goes further than this."""
    if request.version != __version__:
        return RecordResult(error=f"the worker has mobiwave {__version__}, not {request.version}")
    warnings: list[str] = []
    try:
        with collecting(warnings):
            chunk = _compute_chunk(request)
            if chunk.n_chunks == 1 and request.chunk_index == 0:
                rows = list(encoded_rows(request, [chunk]))
                return RecordResult(rows=rows, warnings=warnings, files=chunk.files)
    except Exception as error:
        return RecordResult(error=cause_of(error), warnings=warnings)
    chunk.warnings = warnings
    return chunk


def _compute_chunk(request: Request) -> ChunkResult:
    job, task = request.job, request.task
    source = _take_kept_source(request) or trip.open_record(job, task)
    chunk = trip.compute_chunk(job, task, source, request.chunk_index)
    if chunk.n_chunks > 1:
        _kept.append(_KeptOpen(job, task, source, chunk.files))
    return chunk


def _take_kept_source(request: Request) -> Source | None:
    if not _kept:
        return None
    kept = _kept.pop()
    if request.chunk_index == 0 or (kept.job, kept.task) != (request.job, request.task):
        return None
    # On a cluster, a worker may outlive the run that it opened the record for.
    if stamps(path for path, _, _ in kept.files) != kept.files:
        return None
    return kept.source


def encoded_rows(request: Request, chunks: Iterable[ChunkResult]) -> Iterator[EncodedRows]:
    """Join the chunks of the requested record, and encode its rows."""
    for table, rows in trip.join_chunks(request.job, request.task, chunks):
        data = encode(rows, request.encoding.form)
        if request.encoding.compressed:
            data = zstandard.compress(data, ZSTD_LEVEL)
        yield table, data

"""The steps of a batch that need the pipeline, and with it NumPy, Polars and the kernels."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import zstandard

from mobiwave import __version__
from mobiwave.batch.faults import cause_of, collecting
from mobiwave.batch.request import EncodedRows, RecordResult, Request, Result
from mobiwave.io.records import Source
from mobiwave.io.stamps import Stamp, stamps
from mobiwave.pipeline import trip
from mobiwave.pipeline.job import Job, PieceResult, Task
from mobiwave.pipeline.tables.encoding import encode

ZSTD_LEVEL = 1
"""The quickest. Digits gain little from higher ones."""


class _KeptOpen(NamedTuple):
    job: Job
    task: Task
    source: Source
    files: list[Stamp]


_kept: list[_KeptOpen] = []
"""The long record of the last piece, if any. Opening it for each piece would cost length²."""


def compute(request: Request) -> Result:
    """Compute a piece. No failure of a record goes further than this."""
    if request.version != __version__:
        return RecordResult(error=f"the worker has mobiwave {__version__}, not {request.version}")
    warnings: list[str] = []
    try:
        with collecting(warnings):
            piece = _compute_piece(request)
            if piece.n_pieces == 1 and request.piece_index == 0:
                rows = list(encoded_rows(request, [piece]))
                return RecordResult(rows=rows, warnings=warnings, files=piece.files)
    except Exception as error:
        return RecordResult(error=cause_of(error), warnings=warnings)
    piece.warnings = warnings
    return piece


def _compute_piece(request: Request) -> PieceResult:
    job, task = request.job, request.task
    source = _take_kept_source(request) or trip.open_record(job, task)
    piece = trip.compute_piece(job, task, source, request.piece_index)
    if piece.n_pieces > 1:
        _kept.append(_KeptOpen(job, task, source, piece.files))
    return piece


def _take_kept_source(request: Request) -> Source | None:
    if not _kept:
        return None
    kept = _kept.pop()
    if request.piece_index == 0 or (kept.job, kept.task) != (request.job, request.task):
        return None
    # On a cluster, a worker may outlive the run that it opened the record for.
    if stamps(path for path, _, _ in kept.files) != kept.files:
        return None
    return kept.source


def encoded_rows(request: Request, pieces: Iterable[PieceResult]) -> Iterator[EncodedRows]:
    """Join the pieces of the requested record, and encode its rows."""
    for table, rows in trip.join_pieces(request.job, request.task, pieces):
        data = encode(rows, request.encoding.form)
        if request.encoding.compressed:
            data = zstandard.compress(data, ZSTD_LEVEL)
        yield table, data

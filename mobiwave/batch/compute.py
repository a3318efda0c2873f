"""The steps of a batch that need the pipeline, and with it NumPy, Polars and the kernels."""

from collections.abc import Iterable, Iterator

import zstandard

from mobiwave import __version__
from mobiwave.batch.faults import cause_of, collecting
from mobiwave.batch.request import EncodedRows, RecordResult, Request, Result
from mobiwave.io.tables import frames
from mobiwave.pipeline import trip
from mobiwave.pipeline.job import PieceResult

ZSTD_LEVEL = 1
"""The quickest. Digits gain little from higher ones."""


def compute(request: Request) -> Result:
    """Compute a piece. No failure of a record goes further than this."""
    if request.version != __version__:
        return RecordResult(error=f"the worker has mobiwave {__version__}, not {request.version}")
    warnings: list[str] = []
    try:
        with collecting(warnings):
            source = trip.open_record(request.job, request.task)
            piece = trip.compute_piece(request.job, request.task, source, request.piece_index)
            if piece.n_pieces == 1 and request.piece_index == 0:
                rows = list(encoded_rows(request, [piece]))
                return RecordResult(rows=rows, warnings=warnings, files=piece.files)
    except Exception as error:
        return RecordResult(error=cause_of(error), warnings=warnings)
    piece.warnings = warnings
    return piece


def encoded_rows(request: Request, pieces: Iterable[PieceResult]) -> Iterator[EncodedRows]:
    """Join the pieces of the requested record, and encode its rows."""
    for table, rows in trip.join_pieces(request.job, request.task, pieces):
        data = frames.encode(rows, request.encoding.form)
        if request.encoding.compressed:
            data = zstandard.compress(data, ZSTD_LEVEL)
        yield table, data

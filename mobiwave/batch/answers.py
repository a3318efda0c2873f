"""What a worker says about a piece of a record. No failure of a record goes further than this."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field

from mobiwave.batch.job import BatchJob
from mobiwave.batch.store import Chunk
from mobiwave.errors import MobiwaveError, MobiwaveWarning
from mobiwave.io.stamps import Stamp
from mobiwave.pipeline.job import PieceResult, Task


@dataclass
class Answer:
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    files: list[Stamp] = field(default_factory=list)
    chunks: list[Chunk] = field(default_factory=list)
    """The finished rows, if the record is one piece."""
    piece: PieceResult | None = None
    """Otherwise the piece, to be joined to the others."""


def cause_of(error: BaseException) -> str:
    if isinstance(error, MobiwaveError):
        return str(error)
    if isinstance(error, OSError):
        cause = error.strerror or str(error)
        return (f"{error.filename}: " if error.filename else "") + cause[:1].lower() + cause[1:]
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    return f"internal error, please report it: {type(error).__name__}: {error}"


@contextlib.contextmanager
def collecting(messages: list[str]) -> Iterator[None]:
    """Gather our own warnings, each once. Those of libraries are not for users."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", MobiwaveWarning)
        try:
            yield
        finally:
            messages[:] = dict.fromkeys([*messages, *(str(each.message) for each in caught)])


def answer(job: BatchJob, task: Task, index: int) -> Answer:
    from mobiwave import __version__
    from mobiwave.batch import encode
    from mobiwave.pipeline import trip

    if job.version != __version__:
        return Answer(f"the worker has mobiwave {__version__}, not {job.version}")
    result = Answer()
    try:
        with collecting(result.warnings):
            piece = trip.compute_piece(job, task, trip.open_record(job, task), index)
            result.files = piece.files
            if piece.n_pieces == 1 and index == 0:
                result.chunks = list(encode.chunks(job, task, [piece]))
            else:
                result.piece = piece
    except Exception as error:
        result.error = cause_of(error)
    return result

"""What workers are asked, and what they give back. All of it can be pickled."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol, Union

from mobiwave import __version__
from mobiwave.io.stamps import Stamp
from mobiwave.io.tables.schema import Format
from mobiwave.pipeline.job import Job, Task

if TYPE_CHECKING:
    from mobiwave.pipeline.chunks import ChunkResult

EncodedRows = tuple[str, bytes]
"""A table's name, and its next rows as the bytes that a `Sink` takes."""


class Encoding(NamedTuple):
    """How rows become bytes."""

    form: Format
    compressed: bool = False
    """With zstd, as an output folder's state keeps them."""


@dataclass(frozen=True, kw_only=True)
class Request:
    """Asks a worker for one chunk of a record."""

    job: Job
    task: Task
    encoding: Encoding
    chunk_index: int = 0
    version: str = __version__
    """Of the process that asks. A worker on another machine may have another."""


@dataclass(kw_only=True)
class RecordResult:
    """What a whole record gives: its rows, or the error that it failed with."""

    error: str | None = None
    rows: Iterable[EncodedRows] = ()
    warnings: list[str] = field(default_factory=list)
    files: list[Stamp] = field(default_factory=list)


Result = Union[RecordResult, "ChunkResult"]
"""A record that has one chunk, or that fails, is finished by its worker."""


class Workers(Protocol):
    """Processes that compute chunks, on this machine or on a cluster."""

    def count(self) -> int:
        """How many chunks they compute at once."""

    def submit(self, request: Request) -> Callable[[], Result]:
        """Queue a request, and return the function that waits for its result."""

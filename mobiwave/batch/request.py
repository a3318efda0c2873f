"""The requests that workers take, and their replies. All of it can be pickled."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol, Union

from mobiwave.io.stamps import Stamp
from mobiwave.io.tables.schema import Format
from mobiwave.pipeline.job import Job, Task
from mobiwave.version import __version__

if TYPE_CHECKING:
    from mobiwave.pipeline.chunks import ChunkResult

GROUP_S = 0.4
"""The CPU time of a group of short records. Longer ones save little, and hold more rows."""

EncodedRows = tuple[str, bytes]
"""A table's name, and its next rows as the bytes that a `Sink` takes."""


class Encoding(NamedTuple):
    """How rows become bytes."""

    form: Format
    compressed: bool = False
    """Whether to compress them with zstd, as an output folder's state stores them."""


@dataclass(frozen=True, kw_only=True)
class Request:
    """Asks a worker for the first chunk of each record of a group, or a later chunk of one."""

    job: Job
    tasks: tuple[Task, ...]
    encoding: Encoding
    chunk_index: int = 0
    version: str = __version__
    """The version of the process that asks. A worker on another machine may have another."""

    @property
    def group_s(self) -> float:
        """How long a group should take. It must stay well within one record's time limit."""
        return min(GROUP_S, self.job.settings.timeout / 50)

    def failed(self, error: str) -> "Reply":
        """Blame a lone record. Of a group, no record is blamed before it has been tried alone."""
        return Reply([RecordResult(error=error)] if len(self.tasks) == 1 else [])


@dataclass(kw_only=True)
class RecordResult:
    """What a whole record gives: its rows, or the error that it failed with."""

    error: str | None = None
    is_settings_error: bool = False
    """Whether the fault lies with the settings, though only a record brought it out."""
    rows: Iterable[EncodedRows] = ()
    warnings: list[str] = field(default_factory=list)
    files: list[Stamp] = field(default_factory=list)


Result = Union[RecordResult, "ChunkResult"]
"""A record that has one chunk, or that fails, is finished by its worker."""


class Reply(NamedTuple):
    """The results of a request's first tasks: of all, unless the group ran late or failed."""

    results: list[Result]
    compute_s: float = 0.0
    """What they cost, by `compute.stopwatch`."""


class Workers(Protocol):
    """Processes that answer requests, on this machine or on a cluster."""

    def count(self) -> int:
        """Return how many requests they compute at once."""

    def submit(self, request: Request) -> Callable[[], Reply]:
        """Queue a request, and return the function that waits for its reply."""

    def close(self) -> None:
        """Stop them. This may be called again."""

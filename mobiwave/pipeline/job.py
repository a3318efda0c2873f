"""What is asked of a record, and what one piece of it gives. All of it can be pickled."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from mobiwave.io.stamps import Stamp
from mobiwave.io.tables import schema
from mobiwave.io.tables.schema import Schema
from mobiwave.settings.declared import Command, Settings

if TYPE_CHECKING:
    from mobiwave.io.tables.frames import Rows
    from mobiwave.pipeline.ecg import Carried
    from mobiwave.plots.content import Picture


@dataclass(frozen=True, kw_only=True)
class Job:
    """What to do with every record."""

    command: Command
    settings: Settings
    tables: tuple[str, ...]
    """The names of the tables to build."""
    poles: tuple[complex, ...] | None = None
    """The contents of the file that `settings.poles` names."""
    keeps_picture: bool = False
    """Whether to gather what a plot shows, even if no plot file is asked for."""

    def schema(self, table: str) -> Schema:
        return schema.of(self.command, table, with_intervals=self.settings.confidence is not None)


class Task(NamedTuple):
    """One record, and where its side files go. Paths are absolute, so any machine can take it."""

    name: str
    source: Any
    """A path, or in the Python API a record in memory."""
    plot: str | None = None
    annotations: str | None = None


@dataclass(kw_only=True)
class PieceResult:
    """What one piece of a record gives. Its segments count from 0."""

    n_pieces: int
    """How many pieces the whole record has."""
    n_segments: int = 0
    tables: dict[str, "Rows"] = field(default_factory=dict)
    fault: str | None = None
    """Why the piece holds nothing usable. The record fails if every piece has a fault."""
    carried: "Carried | None" = None
    """What the piece adds to the outputs that cover a whole ECG."""
    picture: "Picture | None" = None
    """What a plot of a `fit-*` record shows. Only the first piece has it."""
    files: list[Stamp] = field(default_factory=list)
    """The record's files as they were before it was read. Only the first piece has them."""
    fingerprint: str = ""
    """Differs between two pieces if the files changed in between."""
    record_s: float | None = None
    """The length of the whole record's chosen span, if its rate is known."""
    warnings: list[str] = field(default_factory=list)
    """What computing the piece warned of, where a worker gathered that."""

"""What is asked of a record. All of it can be pickled."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from mobiwave.io.tables import schema
from mobiwave.io.tables.schema import Schema
from mobiwave.settings.declared import Command, Settings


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

    @property
    def side_files(self) -> list[str]:
        return [path for path in (self.plot, self.annotations) if path]

"""What a run asks of every record, and what comes back. All of it can be sent to a worker."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from mobiwave import __version__
from mobiwave.io import schema
from mobiwave.io.schema import Format, Schema
from mobiwave.jobs.settings import Command, Settings

if TYPE_CHECKING:
    from mobiwave.core.arrays import Floats
    from mobiwave.io.frames import Rows
    from mobiwave.jobs.summary import Features

Stamp = tuple[str, int, int]
"""A file's path, size and time of last change."""

_SCHEMAS = {
    "coefficients": schema.COEFFICIENTS,
    "segments": schema.SEGMENTS,
    "fiducials": schema.FIDUCIALS,
    "beats": schema.BEATS,
    "summary": schema.SUMMARY,
}


@dataclass(frozen=True)
class Job:
    command: Command
    settings: Settings
    tables: tuple[str, ...]
    form: Format = "csv"
    compress: bool = False
    poles: tuple[complex, ...] | None = None
    version: str = __version__

    def schema(self, table: str) -> Schema:
        if table != "waves":
            return _SCHEMAS[table]
        if self.command == "ecg-waves":
            return schema.LABELLED_WAVES
        return schema.WAVES | (schema.CONFIDENCE if self.settings.confidence else {})


class Task(NamedTuple):
    """One record. Paths are absolute, since a worker may be on another machine."""

    name: str
    source: Any
    """A path, or in the Python API a record."""
    plot: str | None = None
    annotations: str | None = None


@dataclass
class Piece:
    """The results of up to ten minutes of a record. Its segments count from 0."""

    of: int
    """How many pieces the record has."""
    segments: int = 0
    tables: dict[str, "Rows"] = field(default_factory=dict)
    fault: str | None = None
    """Why it holds nothing usable. The record fails if no piece does."""
    features: "Features | None" = None
    marks: "Floats | None" = None
    fs: float = 0.0
    files: list[Stamp] = field(default_factory=list)


def stamps(paths: Iterable[str]) -> list[Stamp]:
    return [(path, (s := os.stat(path)).st_size, s.st_mtime_ns) for path in paths]  # noqa: PTH116

"""What one chunk of a record gives, and the outputs that cover all of its chunks."""

import contextlib
import pickle
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, TYPE_CHECKING, NamedTuple

from mobiwave import plots
from mobiwave.core.arrays import Bools
from mobiwave.core.ecg.episodes import Episode
from mobiwave.io import writing
from mobiwave.io.annotations import MarkWriter, Samples
from mobiwave.io.records import Source
from mobiwave.io.stamps import Stamp
from mobiwave.io.tables.frames import Rows
from mobiwave.pipeline.job import Job, Task
from mobiwave.pipeline.tables import features
from mobiwave.pipeline.tables.ecg import Provenance
from mobiwave.pipeline.tables.overview import Overview, OverviewPart

if TYPE_CHECKING:
    from mobiwave.plots.ecg import EcgPicture, EcgPictureBuilder

SPOOL_BYTES = 2**22
"""The values behind a record's medians move from memory to a temporary file at this size."""


class AnnotatedWaves(NamedTuple):
    """A chunk's part of the annotation file, in samples of the record."""

    marks: Samples
    ventricular: Bools
    blocked: Samples
    atrial: Bools


@dataclass(kw_only=True)
class PartialAggregates:
    """What a chunk adds to the outputs that cover its whole record."""

    provenance: Provenance
    annotated: AnnotatedWaves | None = None
    picture_builder: "EcgPictureBuilder | None" = None
    overview: OverviewPart | None = None
    overview_tables: dict[str, Rows] = field(default_factory=dict)
    episodes: list[Episode] = field(default_factory=list)
    """Both in place of `overview`, from the one chunk of a median beat, which saw every beat."""


@dataclass(kw_only=True)
class ChunkResult:
    """What one chunk of a record gives. Its segments count from 0."""

    n_chunks: int
    """How many chunks the whole record has."""
    n_segments: int = 0
    tables: dict[str, Rows] = field(default_factory=dict)
    fault: str | None = None
    """Why the chunk holds nothing usable. The record fails if every chunk has a fault."""
    aggregates: PartialAggregates | None = None
    """What the chunk adds to the outputs that cover a whole ECG."""
    picture: plots.Picture | None = None
    """What a plot of a `fit-*` record shows. Only the first chunk has it."""
    files: list[Stamp] = field(default_factory=list)
    """The record's files as they were before it was read. Only the first chunk has them."""
    fingerprint: str = ""
    """Differs between two chunks if the files changed in between."""
    record_s: float | None = None
    """The length of the whole record's chosen span, if its rate is known."""
    warnings: list[str] = field(default_factory=list)
    """What computing the chunk warned of, where a worker gathered that."""


def spooled_file() -> "tempfile.SpooledTemporaryFile[bytes]":
    return tempfile.SpooledTemporaryFile(SPOOL_BYTES)


class WholeRecord(contextlib.ExitStack):
    """Gathers a record's overview, picture and annotations, chunk by chunk.

    `finish` sets `picture`, which is what a plot of the record shows, if the job asks for one.
    """

    def __init__(self, job: Job, task: Task, open_record: Callable[[], Source]) -> None:
        super().__init__()
        self.picture: EcgPicture | None = None
        self._job = job
        self._task = task
        self._open_record = open_record
        self._overview: Overview | None = None
        self._last: PartialAggregates | None = None
        self._picture_builder: EcgPictureBuilder | None = None
        self._annotated: IO[bytes] | None = None
        """The chunks' marks wait here for the episodes, which only the next chunks can settle."""

    def add(self, aggregates: PartialAggregates) -> None:
        """Take in the next chunk."""
        self._last = aggregates
        if aggregates.overview:
            self._add_overview(aggregates.overview)
        if aggregates.annotated:
            self._annotated = self._annotated or self.enter_context(spooled_file())
            with writing.naming("$TMPDIR"):
                pickle.dump(aggregates.annotated, self._annotated)
        if self._picture_builder is None:
            self._picture_builder = aggregates.picture_builder
        elif aggregates.picture_builder:
            self._picture_builder.extend(aggregates.picture_builder)

    def finish(self) -> Iterator[tuple[str, Rows]]:
        """End the side files, and yield the tables of the whole record by name."""
        if self._last is None:
            return
        tables, episodes = self._last.overview_tables, self._last.episodes
        if self._overview:
            tables = self._overview.tables()
            episodes = self._overview.episodes
        if self._task.annotations:
            self._annotate(Path(self._task.annotations), episodes, self._last.provenance)
        if self._picture_builder:
            frames = {name: rows.frame() for name, rows in tables.items()}
            with warnings.catch_warnings(action="ignore"):  # the first reading gave them
                self.picture = self._picture_builder.finish(frames, self._open_record)
            if self._task.plot:
                plots.save(self.picture, self._task.plot)
        if "features" in self._job.tables:
            tables["features"] = features.table(tables["summary"].columns)
        for name, rows in tables.items():
            if name in self._job.tables:
                yield name, rows

    def _add_overview(self, part: OverviewPart) -> None:
        if self._overview is None:
            spool = self.enter_context(spooled_file())
            self._overview = Overview(part.provenance, part.wanted, self._job.settings, spool)
        self._overview.add(part)

    def _annotate(self, path: Path, episodes: list[Episode], provenance: Provenance) -> None:
        start_s, fs = provenance.start_s, provenance.fs
        spans = [((start_s + e.start_s) * fs, (start_s + e.stop_s) * fs, e.kind) for e in episodes]
        with writing.replacing(path) as file:
            writer = MarkWriter(file, fs, spans)
            for waves in _unpickled(self._annotated) if self._annotated else ():
                writer.write(*waves)
            writer.close()


def _unpickled(spool: IO[bytes]) -> Iterator[AnnotatedWaves]:
    end = spool.tell()
    spool.seek(0)
    while spool.tell() < end:
        yield pickle.load(spool)

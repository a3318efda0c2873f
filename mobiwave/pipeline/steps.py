"""The steps for one record: source → chunks → segments → fits → tables.

`run` takes them all in this process. A batch takes the same ones, but shares
`compute_chunk` out among its workers.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import polars as pl

from mobiwave.errors import InputError
from mobiwave.io import annotations
from mobiwave.io.records import Source, open_source
from mobiwave.io.records.stored import FROM_FIRST_SAMPLE
from mobiwave.io.stamps import stamp_or_absent
from mobiwave.io.tables.frames import Rows
from mobiwave.pipeline import ecg
from mobiwave.pipeline.chunks import ChunkResult, WholeRecord
from mobiwave.pipeline.job import Job, Task
from mobiwave.plots import Picture
from mobiwave.settings.declared import Settings

NamedRows = tuple[str, Rows]
"""A table's name, and its next rows."""


class RecordTables(NamedTuple):
    """The results of one record."""

    tables: dict[str, pl.DataFrame]
    picture: Picture | None
    """What a plot of the record shows, if the job keeps that."""
    source: Source


def run(job: Job, task: Task) -> RecordTables:
    """Take all the steps, holding one chunk of the signal at a time."""
    source = open_record(job, task)
    chunks = _all_chunks(job, task, source)
    parts: dict[str, list[pl.DataFrame]] = {name: [] for name in job.tables}
    pictures: list[Picture] = []
    for name, rows in join_chunks(job, task, chunks, pictures):
        parts[name].append(rows.frame())
    tables = {name: concatenated(job, name, frames) for name, frames in parts.items()}
    return RecordTables(tables, pictures[0] if pictures else None, source)


def concatenated(job: Job, table: str, frames: list[pl.DataFrame]) -> pl.DataFrame:
    """Join the parts of a table into one, which has its columns even if there are none."""
    return pl.concat(frames) if frames else Rows(job.schema(table), (0,), {}).frame()


def _all_chunks(job: Job, task: Task, source: Source) -> Iterator[ChunkResult]:
    first = compute_chunk(job, task, source, 0)
    yield first
    for index in range(1, first.n_chunks):
        yield compute_chunk(job, task, source, index)


def open_record(job: Job, task: Task) -> Source:
    """Step 1: choose the record's channels and span of time."""
    settings = job.settings
    is_ecg = job.command == "ecg-waves"
    record = task.source
    if not is_ecg:
        from mobiwave.pipeline import epochs  # an ECG needs nothing of the fitting commands

        record = epochs.end_to_end(record)
    with warnings.catch_warnings():
        if settings.origin is not None:
            warnings.filterwarnings("ignore", FROM_FIRST_SAMPLE)
        source = opener(settings, record, is_ecg)()
    n_channels = len(source.channels)
    if isinstance(settings.weights, tuple) and len(settings.weights) != n_channels:
        raise InputError(f"there are {len(settings.weights)} weights for {n_channels} channels")
    return source


def opener(settings: Settings, record: object, is_ecg: bool) -> Callable[[], Source]:
    """Return a function that opens the record. It can be pickled, and holds plain values."""
    return partial(
        open_source,
        record,
        channels=settings.channels,
        prefer=("ecg",) if is_ecg else ("eeg", "ecg"),
        fs=settings.fs,
        unit=settings.unit,
        start=settings.start,
        stop=settings.stop,
        events=settings.events,
        hints=settings.hints,
    )


def compute_chunk(job: Job, task: Task, source: Source, index: int) -> ChunkResult:
    """Step 2: read one chunk, cut it into segments, fit them and build their rows."""
    beat_file = annotations.beat_file(source, job.settings.qrs)
    beat_stamps = [stamp_or_absent(beat_file)] if beat_file else []
    if job.command == "ecg-waves":
        result = ecg.compute_chunk(job, task, source, index)
    else:
        from mobiwave.pipeline import fits

        result = fits.compute_chunk(job, task, source, index)
    result.fingerprint = f"{source.fingerprint} {beat_stamps}"
    if index == 0:
        result.files = [*source.stamps, *beat_stamps]
    result.record_s = source.n_samples / source.fs if source.fs else None
    return result


def join_chunks(
    job: Job, task: Task, chunks: Iterable[ChunkResult], pictures: list[Picture] | None = None
) -> Iterator[NamedRows]:
    """Step 3: number the segments through the record, and add what covers the whole of it.

    The record's picture, if it has one, is added to `pictures`.
    """
    picture = None
    faults = []
    first_segment = 0
    with WholeRecord(job, task, partial(open_record, job, task)) as whole:
        for chunk in _of_unchanged_files(chunks):
            for name, rows in chunk.tables.items():
                yield name, _numbered_from(first_segment, rows)
            first_segment += chunk.n_segments
            faults.append(chunk.fault)
            picture = picture or chunk.picture
            if chunk.aggregates:
                whole.add(chunk.aggregates)
        if all(faults):
            raise InputError(str(faults[0]))
        yield from whole.finish()
        picture = picture or whole.picture
    if picture and pictures is not None:
        pictures.append(picture)


def _of_unchanged_files(chunks: Iterable[ChunkResult]) -> Iterator[ChunkResult]:
    fingerprints = set()
    for chunk in chunks:
        fingerprints.add(chunk.fingerprint)
        if len(fingerprints) > 1:
            raise InputError("the record changed while it was being read")
        yield chunk


def _numbered_from(first_segment: int, rows: Rows) -> Rows:
    segments = rows.columns.get("segment", 0) + first_segment
    return rows._replace(columns={**rows.columns, "segment": segments})

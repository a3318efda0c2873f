"""Go back to the records of an output folder, with the settings of its run."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np
import polars as pl

from mobiwave.batch.progress import cause_of
from mobiwave.batch.state import record_paths
from mobiwave.errors import InputError, MobiwaveError
from mobiwave.pipeline import trip
from mobiwave.pipeline.job import Job, Task
from mobiwave.pipeline.stored_models import read_poles
from mobiwave.plots.content import Picture, Tracing, paper_seconds
from mobiwave.report.folder import FolderTables
from mobiwave.settings import configure
from mobiwave.settings.declared import AFFECT_RESULTS, Settings, declarations


class OutOfReachError(InputError):
    """A record cannot be read as it was for the tables. The report goes on without its picture."""


class RecordFile:
    """One of the records behind a folder's tables."""

    def __init__(self, folder: FolderTables, name: str) -> None:
        self._run = folder.run
        self._name = name
        self._path = record_paths(folder.path, [name]).get(name)

    def picture(self, **changes: Any) -> Picture:
        """What `--plot` would show, with some settings changed."""
        with self._opening(changes) as (job, task):
            picture = trip.run(job, task).picture
        if picture is None:
            raise OutOfReachError("no segment at its start could be fitted")
        return picture

    def beats(self, start_s: float, stop_s: float) -> pl.DataFrame:
        """The `beats` table of a part of an ECG."""
        changes = {"start": start_s, "stop": stop_s, "beats": "all"}
        with self._opening(changes, tables=("beats",)) as (job, task):
            return trip.run(job, task).tables["beats"]

    def tracing(self, centre_s: float, beats: pl.DataFrame) -> Tracing:
        """A line of the file's own samples around a time, with those of `beats` that lie in it."""
        with self._opening({}) as (job, task):
            source = trip.open_record(job, task)
            fs = source.fs or np.nan
            n_line = min(round(paper_seconds(job.settings.time_scale) * fs), source.n_samples)
            first = round((centre_s - source.start_s) * fs) - n_line // 2
            first = min(max(first, 0), source.n_samples - n_line)
            samples = source.read(first, first + n_line)
            levels = np.nanmedian(samples, axis=1, keepdims=True)
        start_s = source.start_s + first / fs
        shown = beats.filter(pl.col("qrs_s").is_between(start_s, start_s + n_line / fs))
        return Tracing(
            labels=source.channels,
            units=source.units,
            start_s=start_s,
            fs=fs,
            leads=samples - levels,
            qrs_s=shown["qrs_s"].to_numpy(),
            beat_flags=tuple(shown["flags"].fill_null("")),
            time_scale=job.settings.time_scale,
            note="unfiltered",
        )

    @contextlib.contextmanager
    def _opening(
        self, changes: dict[str, Any], tables: tuple[str, ...] = ()
    ) -> Iterator[tuple[Job, Task]]:
        """The run has already given the record's warnings, so they are not repeated."""
        if self._path is None:
            raise OutOfReachError("the record has moved or changed since the run")
        try:
            with warnings.catch_warnings(action="ignore"):
                yield self._job(changes, tables), Task(self._name, self._path)
        except (MobiwaveError, OSError, msgspec.ValidationError) as error:
            raise OutOfReachError(cause_of(error)) from None

    def _job(self, changes: dict[str, Any], tables: tuple[str, ...]) -> Job:
        stored = {
            name: self._run.settings[name]
            for name, setting in declarations().items()
            if setting.group in AFFECT_RESULTS and name in self._run.settings
        }
        command = self._run.command
        settings = configure.for_command(msgspec.convert(stored | changes, Settings), command)
        poles = None
        if settings.poles:
            poles = read_poles(settings.poles, io.BytesIO(), distinct=command == "fit-fmm")
        return Job(
            command=command, settings=settings, tables=tables, poles=poles, keeps_picture=True
        )

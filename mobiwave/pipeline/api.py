"""`read` and `ecg_waves`: the trip of one record, for Python callers."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np
import polars as pl

from mobiwave.errors import InputError, SettingsError
from mobiwave.io.inputs import record_name
from mobiwave.io.records import Record, open_source
from mobiwave.io.tables import cells
from mobiwave.pipeline import trip
from mobiwave.pipeline.job import Job, Task
from mobiwave.pipeline.results import EcgResult
from mobiwave.settings import configure
from mobiwave.settings.declared import TABLES

Channels = str | Sequence[str | int] | None


@contextlib.contextmanager
def _naming(source: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not isinstance(source, str | os.PathLike):
            raise
        raise InputError(f"{os.fsdecode(source)}: {error}") from None


def read(
    source: Any,
    channels: Channels = None,
    *,
    fs: float | None = None,
    unit: str | None = None,
    start: float | None = None,
    stop: float | None = None,
) -> Record:
    """Read a record, with ECG in mV and EEG in uV.

    Args:
        source: the path of a WFDB, EDF, BDF or CSV record, an `mne.io.Raw` or a `wfdb.Record`.
        channels: names in any case, indices from 0, "ecg" or "eeg". By default, all.
        fs: the sampling rate in Hz, where the file lacks it or is wrong.
        unit: the unit of the file's values, likewise.
        start: the first second to read.
        stop: the second before which to end.
    """
    with _naming(source):
        return open_source(
            source, channels=channels, fs=fs, unit=unit, start=start, stop=stop
        ).load()


def ecg_waves(
    record: Any,
    channels: Channels = None,
    *,
    fs: float | None = None,
    unit: str | None = None,
    start: float | None = None,
    stop: float | None = None,
    beats: Literal["all", "median"] = "all",
    qrs: str | None = None,
    weights: Literal["equal", "variance", "noise"] | Sequence[float] = "variance",
    per_channel: bool = False,
    penalty: float = 0.01,
) -> EcgResult:
    """Find the beats of an ECG, fit and label their five waves, and measure them.

    `record` is a `Record`, anything that `read` takes, or an array (leads, samples) with its `fs`.
    A long record that is given by its path is read in pieces. The other arguments are the
    command's settings of the same names.
    """
    reading = {"channels": channels, "fs": fs, "unit": unit, "start": start, "stop": stop}
    model = {"beats": beats, "weights": weights, "per_channel": per_channel, "penalty": penalty}
    settings = configure.load(None, {**reading, **model, "qrs": qrs})
    job = Job(
        command="ecg-waves",
        settings=configure.for_command(settings, "ecg-waves"),
        tables=TABLES["ecg-waves"],
    )
    if isinstance(record, np.ndarray | list | tuple):
        record = _as_record(record, fs)
    task = Task(cells.name_as_text(_name_of(record)), record)
    parts: dict[str, list[pl.DataFrame]] = {table: [] for table in job.tables}
    with _naming(record):
        for table, rows in trip.run(job, task):
            parts[table].append(rows.frame())
    return EcgResult({table: pl.concat(rows) for table, rows in parts.items()})


def _name_of(record: Any) -> str:
    if isinstance(record, str | os.PathLike):
        return record_name(os.fsdecode(record))
    return str(getattr(record, "name", None) or getattr(record, "record_name", None) or "record")


def _as_record(samples: Any, fs: float | None) -> Record:
    if fs is None:
        raise SettingsError("an array needs its sampling rate: give fs")
    signals = np.atleast_2d(samples)
    if len(signals) > signals.shape[-1]:
        raise InputError(f"an array is (leads, samples), and this one is {signals.shape}")
    labels = tuple(f"ECG{lead + 1}" for lead in range(len(signals)))
    return Record(signals, fs, labels, ("a.u.",) * len(signals))

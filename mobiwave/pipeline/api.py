"""`read` and `ecg_waves`: the trip of one record, for Python callers."""

from collections.abc import Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from mobiwave.errors import SettingsError
from mobiwave.io.records import Record, open_source
from mobiwave.io.tables import cells
from mobiwave.pipeline import given, trip
from mobiwave.pipeline.job import Job, Task
from mobiwave.pipeline.results import EcgResult
from mobiwave.settings import configure, parsers
from mobiwave.settings.declared import TABLES

Channels = str | Sequence[str | int] | None


def read(
    source: Any,
    channels: Channels = None,
    *,
    fs: float | None = None,
    unit: str | None = None,
    start: float | str | None = None,
    stop: float | str | None = None,
) -> Record:
    """Read a record, with ECG in mV and EEG in uV.

    Args:
        source: the path of a record in any format that the commands read, a pandas or Polars
            data frame or series, an `mne.io.Raw` or a `wfdb.Record`.
        channels: names in any case, indices from 0, "ecg" or "eeg". By default, all.
        fs: the sampling rate in Hz, where the file lacks it or is wrong.
        unit: the unit of the file's values, likewise.
        start: where to begin, in seconds or as a time such as "10:00" or "90min".
        stop: the time before which to end.
    """
    start_s, stop_s = parsers.time(start), parsers.time(stop)
    with given.naming(source):
        return open_source(
            source, channels=channels, fs=fs, unit=unit, start=start_s, stop=stop_s
        ).load()


def ecg_waves(
    record: Any,
    channels: Channels = None,
    *,
    leads: given.Leads = None,
    fs: float | None = None,
    unit: str | None = None,
    start: float | str | None = None,
    stop: float | str | None = None,
    beats: Literal["all", "median"] = "all",
    qrs: str | ArrayLike | None = None,
    time_scale: float = 1.0,
    trend_window: float | str = 300.0,
    weights: Literal["equal", "variance", "noise"] | Sequence[float] = "variance",
    per_channel: bool = False,
    penalty: float = 0.01,
    confidence: float | None = None,
    autocorrelated: bool | None = None,
) -> EcgResult:
    """Find the beats of an ECG, fit and label their five waves, and measure them.

    Args:
        record: a `Record`, anything that `read` takes, or an array (leads, samples) with its `fs`.
            A long record that is given by its path is read in chunks.
        leads: the names of an array's rows or of a frame's columns, such as ["I", "II"]. Where
            the record has channels of these names already, it chooses them.
        qrs: the sample numbers of the beats, or the extension of an annotation file.

    The other arguments are the command's settings of the same names.
    """
    if given.are_own_labels(record, leads):
        if channels is not None:
            raise SettingsError("give channels or leads, not both")
        channels, leads = leads, None
    flags = {
        "channels": channels,
        "fs": fs,
        "unit": unit,
        "start": start,
        "stop": stop,
        "beats": beats,
        "qrs": qrs,
        "time_scale": time_scale,
        "trend_window": trend_window,
        "weights": weights,
        "per_channel": per_channel,
        "penalty": penalty,
        "confidence": confidence,
        "autocorrelated": autocorrelated,
    }
    settings = configure.for_command(configure.load(None, flags), "ecg-waves")
    job = Job(
        command="ecg-waves", settings=settings, tables=TABLES["ecg-waves"], keeps_picture=True
    )
    task = Task(cells.name_as_text(given.name_of(record)), given.as_ecg(record, settings.fs, leads))
    with given.naming(record):
        whole = trip.run(job, task)
    return EcgResult(whole.tables, whole.picture)

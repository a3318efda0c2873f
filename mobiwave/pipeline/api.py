"""`read` and `ecg_waves`: one record, for Python callers."""

from __future__ import annotations  # so that help() shows the types as they are written

from collections.abc import Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from mobiwave.io.records import Record, open_source
from mobiwave.io.tables import cells
from mobiwave.pipeline import given, steps
from mobiwave.pipeline.excerpts import RecordHandle
from mobiwave.pipeline.job import Job, Task
from mobiwave.pipeline.results import EcgResult
from mobiwave.plots.ecg import EcgPicture
from mobiwave.settings import configure, parsers
from mobiwave.settings.declared import FOLDER_TABLES


def read(
    source: Any,
    channels: str | Sequence[str | int] | None = None,
    *,
    fs: float | None = None,
    unit: str | None = None,
    start: float | str | None = None,
    stop: float | str | None = None,
    leads: given.Leads = None,
    rows: bool | None = None,
    id_columns: str | Sequence[str | int] | None = None,
    variable: str | None = None,
) -> Record:
    """Read a record into memory, with ECG in mV and EEG in uV.

    Parameters
    ----------
    source : str, path, data frame, series, mne.io.Raw or wfdb.Record
        A record in any format that the commands read, or an object of pandas, Polars, MNE or wfdb.
        One of several records in a file is "FILE#N", from 0, or "FILE#ID".
    channels : str or sequence of str or int, optional
        Channels by name in any case, by index from 0, by kind ("ecg", "eeg"), or as a pair such
        as "Fp1-F7". By default, all but those that the source marks as bad.
    fs : float, optional
        The sampling rate in Hz, where the source lacks it or is wrong.
    unit : str, optional
        The unit of the source's values, such as "uV", where it is missing or wrong.
    start, stop : float or str, optional
        The span to read, in seconds from the start of the record, or as a time such as "10:00"
        or "90min". `stop` is not included. By default, the whole record.
    leads : str, sequence of str, or 12, optional
        The names of channels that have no labels, in order; 12 stands for the standard twelve.
        If the source has labels, it chooses them.
    rows : bool, optional
        True if each row of a table or a 2-D array in a file is a record, and False if none is.
    id_columns : str or sequence of str or int, optional
        With `rows`, the columns that are not samples, by name or index. -1 is the last.
    variable : str, optional
        The array of signals, in an .npz, .mat or HDF5 file that has several.

    Returns
    -------
    Record
        The samples as (channels, samples), with NaN for those that are missing.

    Raises
    ------
    InputError
        If the source cannot be read, or lacks a channel or the span that was asked for.
    SettingsError
        If an argument is not valid.

    Examples
    --------
    >>> import mobiwave
    >>> record = mobiwave.read("sample_records/synthetic_ecg", ["I", "II"], stop=4)
    >>> record.signals.shape, record.fs, record.units
    ((2, 2000), 500.0, ('mV', 'mV'))
    """
    start_s, stop_s = parsers.time(start), parsers.time(stop)
    flags = {"leads": leads, "rows": rows, "id_columns": id_columns, "variable": variable}
    hints = configure.load(None, flags).hints
    with given.naming(source):
        return open_source(
            source, channels=channels, fs=fs, unit=unit, start=start_s, stop=stop_s, hints=hints
        ).load()


def ecg_waves(
    record: Any,
    channels: str | Sequence[str | int] | None = None,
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
    rows: bool | None = None,
    id_columns: str | Sequence[str | int] | None = None,
    variable: str | None = None,
) -> EcgResult:
    """Find the beats of an ECG, fit and label their five waves, and measure them.

    Each beat is modelled as x(t) = M + Σ A cos(β + 2 atan(ω tan((t − α) / 2))), the paper's
    multichannel FMM model, with a wave for each of P, Q, R, S and T. The leads share α and ω.

    Parameters
    ----------
    record : Record, array, or anything that `read` takes
        An array is (leads, samples), and needs `fs`. A long record that is given by its path is
        read in chunks, and never held whole.
    channels : str or sequence of str or int, optional
        The channels to analyse, as in `read`. By default, the ECG channels.
    leads : str, sequence of str, or 12, optional
        The names of an array's rows or of a frame's columns, such as ["I", "II"]; 12 stands for
        the standard twelve. If the record has labels, it chooses them. Axes need the leads' names.
    fs : float, optional
        The sampling rate in Hz, where the record lacks it or is wrong.
    unit : str, optional
        The unit of the record's values, such as "uV", where it is missing or wrong.
    start, stop : float or str, optional
        The span to analyse, in seconds or as a time such as "10:00". By default, the whole record.
    beats : {"all", "median"}, default "all"
        Fit every beat, or one median beat.
    qrs : str or array of int, optional
        Take the beats from these sample indices, which count from the record's first sample, or
        from the annotation file with this extension. By default they are detected.
    time_scale : float, default 1.0
        How many times as fast as an adult human's the heart runs: about 8 for a mouse. Results
        are in true time.
    trend_window : float or str, default 300.0
        The span of a row of the `trend` table, in seconds or as a time such as "1h".
    weights : {"equal", "variance", "noise"} or sequence of float, default "variance"
        How much each lead counts towards the shared α and ω: all the same, inversely to its
        variance, inversely to its noise's variance, or by a number for each lead.
    per_channel : bool, default False
        Give each lead its own α and ω.
    penalty : float, default 0.01
        The ridge penalty that keeps waves from cancelling each other, from 0 (none) to 1.
    confidence : float, optional
        Add standard errors and intervals at this level, such as 0.95, to the `waves` table.
    autocorrelated : bool, optional
        Whether those intervals allow for autocorrelated residuals, misfit and the penalty. By
        default they do. False gives the plain formula for white noise.
    rows : bool, optional
        True if each row of a table or a 2-D array in a file is a record, and False if none is.
    id_columns : str or sequence of str or int, optional
        With `rows`, the columns that are not samples, by name or index. -1 is the last.
    variable : str, optional
        The array of signals, in an .npz, .mat or HDF5 file that has several.

    Returns
    -------
    EcgResult
        The tables of the command `ecg-waves`, and its plot.

    Raises
    ------
    InputError
        If the record cannot be read, or no beats are found in it.
    SettingsError
        If an argument is not valid, or two conflict.

    Warns
    -----
    MobiwaveWarning
        If the result stands but needs care, as when the leads have no names.

    Examples
    --------
    >>> import mobiwave
    >>> result = mobiwave.ecg_waves("sample_records/synthetic_ecg")
    >>> len(result.beats), round(result.summary["heart_rate_bpm"].item())
    (11, 68)
    >>> result.waves.filter(segment=0, channel="II")["wave"].to_list()
    ['P', 'Q', 'R', 'S', 'T']
    """
    channels, names = given.channels_and_names(record, channels, leads)
    flags = {
        "channels": channels,
        "leads": leads if given.is_path(record) else None,
        "rows": rows,
        "id_columns": id_columns,
        "variable": variable,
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
        command="ecg-waves",
        settings=settings,
        tables=FOLDER_TABLES["ecg-waves"],
        keeps_picture=True,
    )
    task = Task(cells.name_as_text(given.name_of(record)), given.as_ecg(record, settings.fs, names))
    with given.naming(record):
        whole = steps.run(job, task)
    assert isinstance(whole.picture, EcgPicture)
    handle = RecordHandle.unless_kept(whole.picture, whole.source, settings, task.source)
    return EcgResult(whole.tables, whole.picture, handle)
